"""How a row's columns become features, and a score becomes an answer."""

import json
import re
import unicodedata
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from functools import cache
from typing import Any, Literal, Self

import numpy as np
from scipy import sparse

from gossipopt.errors import InputError, require

_WORD = re.compile(r"\w+")


@dataclass(frozen=True)
class Column:
    """`count` features. `indices` stands for all the numbered features of a LIBSVM file or a matrix."""

    name: str
    encoding: Literal["number", "categories", "words", "indices"]
    count: int = 1
    mean: float = 0.0  # a number's feature is (value − mean) / deviation
    deviation: float = 1.0
    missing: float = 0.0  # the value that stands in for none
    categories: list[str] = field(default_factory=list)
    first: int = 0  # the index of the first feature, in a LIBSVM file
    divisors: list[float] = field(default_factory=list)  # of numbered features, if they were scaled

    def feature(self, index: int) -> str:
        if self.encoding == "categories":
            return f"{self.name}={self.categories[index]}"
        return {"number": self.name, "words": f"{self.name}#{index}"}.get(
            self.encoding, str(self.first + index)
        )


@dataclass(frozen=True)
class Schema:
    """A decision is `(features, outputs)`. Of two classes, one score speaks for the second."""

    columns: list[Column]
    intercept: bool
    loss: str
    label: Column
    classes: list[str] = field(default_factory=list)  # none for a regression

    @property
    def features(self) -> int:
        return sum(column.count for column in self.columns) + self.intercept

    @property
    def outputs(self) -> int:
        return len(self.classes) if len(self.classes) > 2 else 1

    def names(self, indices: Sequence[int]) -> Iterator[str]:
        """Of features."""
        starts = np.cumsum([0, *(column.count for column in self.columns)])
        for index, at in zip(indices, np.searchsorted(starts, indices, side="right") - 1, strict=True):
            yield self.columns[at].feature(index - starts[at]) if at < len(self.columns) else "(intercept)"

    def as_json(self) -> dict[str, Any]:
        """Without the keys that a column's encoding does not use."""
        usual = asdict(Column("", "number")) | {"name": None, "encoding": None}

        def brief(column: dict[str, Any]) -> dict[str, Any]:
            return {key: value for key, value in column.items() if value != usual[key]}

        whole = asdict(self)
        return whole | {"columns": [*map(brief, whole["columns"])], "label": brief(whole["label"])}

    @classmethod
    def from_json(cls, stored: Any) -> Self:
        try:
            stored = json.loads(stored) if isinstance(stored, str) else stored
            columns, label = [Column(**column) for column in stored["columns"]], Column(**stored["label"])
            schema = cls(
                columns, bool(stored["intercept"]), stored["loss"], label, [*map(str, stored["classes"])]
            )
            for column in (label, *columns):
                counts = {"number": 1, "categories": len(column.categories), "words": column.count}
                expected = counts.get(column.encoding, len(column.divisors) or column.count)
                numbers = np.array(
                    [column.mean, column.missing, 1 / column.deviation, *column.divisors], float
                )
                require(column.count == expected > 0 and np.isfinite(numbers).all(), f"see {column.name!r}")
        except (ValueError, LookupError, TypeError, ZeroDivisionError) as error:
            raise InputError(f"the model's description is malformed ({error})") from error
        return schema


def hash_words(texts: Sequence[str | None], buckets: int) -> sparse.csr_array:
    """1 for each word that a text holds, at the CRC-32 of its lower-case form.

    >>> hash_words(["A cat, a hat", None], 1000).sum(axis=1)
    array([3., 0.])
    """
    bucket = cache(lambda word: zlib.crc32(word.encode()) % buckets)
    rows = [
        sorted({*map(bucket, _WORD.findall(unicodedata.normalize("NFKC", text or "").casefold()))})
        for text in texts
    ]
    starts = np.cumsum([0, *map(len, rows)])
    columns = np.array([at for row in rows for at in row], dtype=np.int64)
    return sparse.csr_array((np.ones(len(columns)), columns, starts), (len(texts), buckets))
