"""Read a matrix of numbers."""

from pathlib import Path

import numpy as np

from gossipopt.arrays import Array
from gossipopt.readers.tables import TableFormat, read_table

__all__ = ["read_matrix"]


def read_matrix(path: Path, format: TableFormat | None = None, warnings: list[str] | None = None) -> Array:
    """Every cell must be a number. A header and a first column that labels the rows are left out.

    `warnings` gains the reader's.
    """
    table = read_table(path, format)
    width = len(table.names)
    labelled = width == len(table) + 1 and (
        not table.is_numeric(0) or (table.has_header and table.names[0] == "")
    )
    columns = [table.numbers(column, required=True) for column in range(labelled, width)]
    if warnings is not None:
        warnings += table.warnings
    return np.column_stack(columns)
