"""CSV files that a spreadsheet opens without running anything."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from gossipopt.spreadsheets import csv_text
from gossipopt.storage.files import write_atomically


def write_csv(path: Path, columns: Mapping[str, Iterable[Any]]) -> None:
    """Write equally long columns. `None` and NaN become empty cells."""
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    write_atomically(path, csv_text(rows, "\r\n"))
