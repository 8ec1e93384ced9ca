"""CSV that a spreadsheet opens without running anything."""

import csv
import io
import math
import re
from collections import UserString
from collections.abc import Iterable
from typing import Any

import numpy as np

FORMULA = r"^('*\s*[-=+@])"


class Verbatim(UserString):
    """Text that is written as it is, such as a number that has been formatted already."""


def escaped(text: str) -> str:
    """A spreadsheet takes a cell that starts with an apostrophe for text, and never for a formula.

    >>> escaped("=1+1"), unescaped(escaped("=1+1")), escaped("it's")
    ("'=1+1", '=1+1', "it's")
    """
    return f"'{text}" if re.match(FORMULA, text) else text


def unescaped(text: str) -> str:
    return text[1:] if text.startswith("'") and re.match(FORMULA, text) else text


def csv_text(rows: Iterable[Iterable[Any]], line_end: str = "\n") -> str:
    """Text is escaped, and `None` and NaN become empty cells."""
    text = io.StringIO()
    csv.writer(text, lineterminator=line_end).writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    """
    >>> _cell("=1+1"), _cell(-1.5), _cell(2.0)
    ("'=1+1", -1.5, 2)
    """
    if isinstance(value, str):
        return escaped(value)
    if not isinstance(value, float | np.floating):
        return value
    number = float(value)
    if math.isnan(number):
        return None
    return int(number) if number.is_integer() and abs(number) < 2**53 else number
