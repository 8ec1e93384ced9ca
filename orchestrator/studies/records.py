"""A study is plain JSON: a few settings and one flat row for each run."""

from collections.abc import Iterable
from operator import itemgetter
from typing import Any, TypeAlias

FORMAT = 1
Study: TypeAlias = dict[str, Any]
Row: TypeAlias = dict[str, Any]


def grouped(rows: Iterable[Row], *keys: str) -> dict[Any, list[Row]]:
    """The rows for each value of a column, or each tuple of several, in order of first appearance."""
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        groups.setdefault(itemgetter(*keys)(row), []).append(row)
    return groups


def known(rows: Iterable[Row], key: str) -> list[Any]:
    """A column's values, without the missing ones."""
    return [row[key] for row in rows if row.get(key) is not None]
