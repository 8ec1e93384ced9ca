"""CSV files that a spreadsheet opens without running anything."""

import csv
import io
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gossipopt.readers.spellings import escaped
from gossipopt.storage.files import write_atomically


def write_csv(path: Path, columns: Mapping[str, Iterable[Any]]) -> None:
    """Write equally long columns. `None` and NaN become empty cells."""
    text = io.StringIO()
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    write_atomically(path, text.getvalue())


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
