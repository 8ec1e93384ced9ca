"""Flat JSON objects, one a line or in one list, as the rows of a table."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gossipopt.errors import InputError, require

COMMENT_MARKS = ("#", "//", "```")
_COMMENT = f"({'|'.join(COMMENT_MARKS)}).*"
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)  # no digit is lost
_START = re.compile(rf'(\s*{_COMMENT}\n)*\s*(\[\s*)?\{{\s*"[^"\n]*"\s*:')
_BETWEEN = re.compile(rf"([\s,\[\]]|{_COMMENT})*")


def is_json(text: str) -> bool:
    return bool(_START.match(text))


def read_objects(text: str, path: Path, warnings: list[str]) -> tuple[list[list[str]], list[int]]:
    """A row of names and then the objects' rows, and the line of each."""
    columns: dict[str, int] = {}
    rows, lines = [], []
    for line, found in _objects(text, path, warnings):
        require(isinstance(found, dict), f"{path}, line {line}: the file is JSON, but this is no object")
        cells = {name: _cell(name, value, f"{path}, line {line}") for name, value in flatten(found)}
        for name in cells:
            columns.setdefault(name, len(columns))
        rows.append([cells.get(name, "") for name in columns])
        lines.append(line)
    return [list(columns), *(row + [""] * (len(columns) - len(row)) for row in rows)], [0, *lines]


def _objects(text: str, path: Path, warnings: list[str]) -> Iterator[tuple[int, Any]]:
    start, end, line = 0, 0, 1
    while (gap := _BETWEEN.match(text, end)) and gap.end() < len(text):
        line, start = line + text.count("\n", start, gap.end()), gap.end()
        try:
            found, end = _DECODER.raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            if end and "\n" not in text[start:].strip():  # a logger was stopped in the middle of it
                warnings.append(f"{path}: left out line {line}, the last, which is not whole")
                return
            raise InputError(
                f"{path}, line {line}: not valid JSON ({getattr(error, 'msg', error)})"
            ) from error
        yield line, found


def flatten(fields: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Inner objects get dotted names."""
    for name, value in fields.items():
        if isinstance(value, dict):
            yield from flatten(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _cell(name: str, value: Any, place: str) -> str:
    require(
        not isinstance(value, list),
        f"{place}: the file is JSON with a list under {name!r}, and a table is needed; "
        "write CSV, or JSON Lines with one flat object for each row",
    )
    return value if isinstance(value, str) else "" if value is None else json.dumps(value)
