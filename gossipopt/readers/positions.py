"""Read the names and places of nodes."""

from pathlib import Path

import numpy as np

from gossipopt.arrays import Array
from gossipopt.errors import InputError, require
from gossipopt.limits import MAX_LEARNERS
from gossipopt.readers.tables import Table, TableFormat, read_table

__all__ = ["flatten_globe", "read_positions"]

EARTH_RADIUS_KM = 6371.0
_NAMES = ("name", "node", "sensor", "mote", "anchor", "station", "label", "id")
_ALIASES = {
    axis: (*(f"{axis}{end}" for end in ("location", "position", "pos", "coord", "m")), f"pos{axis}", *others)
    for axis, *others in (("x", "east", "easting"), ("y", "north", "northing"), ("z", "height"))
}


def read_positions(
    path: Path, format: TableFormat | None = None, warnings: list[str] | None = None
) -> tuple[list[str], Array]:
    """Names and `(n, 2 or 3)` positions, from the columns x, y and z, or longitude and latitude.

    Without a header the columns are x and y, or a name and then x, y and perhaps z. `warnings` gains
    the reader's.
    """
    table = read_table(path, format, expected=(*_NAMES, *_ALIASES))
    require(len(table) <= MAX_LEARNERS, f"{path}: {len(table):,} nodes exceed the limit of {MAX_LEARNERS:,}")
    globe = [table.find("longitude", "lon", "lng", "long"), table.find("latitude", "lat")]
    on_globe = None not in globe and table.find("x", *_ALIASES["x"]) is None
    axes: list[int | None]
    if table.has_header or table.format.columns:
        name = table.find(*_NAMES, *(f"{name}id" for name in _NAMES))
        axes = globe if on_globe else [table.column(axis, *_ALIASES[axis]) for axis in "xy"]
        axes.append(None if on_globe else table.find("z", *_ALIASES["z"]))
    else:
        name, axes = _unnamed_columns(table)
    columns = [axis for axis in axes if axis is not None]
    positions = np.column_stack([table.numbers(column, required=True) for column in columns])
    if on_globe:
        table.refuse(columns[1], np.abs(positions[:, 1]) > 90, "is not a latitude")
    if name is None and 0 not in columns and not table.is_numeric(0):
        name = 0
    names = [str(row) for row in range(len(table))] if name is None else _distinct_names(table, name)
    if warnings is not None:
        warnings += table.warnings
    return names, flatten_globe(positions) if on_globe else positions


def flatten_globe(degrees: Array) -> Array:
    """Kilometres east and north of the points' middle, from their longitudes and latitudes."""
    longitude, latitude = np.radians(degrees).T
    east = np.angle(np.exp(1j * longitude) / np.exp(1j * np.angle(np.exp(1j * longitude).sum())))
    return EARTH_RADIUS_KM * np.column_stack([east * np.cos(latitude.mean()), latitude - latitude.mean()])


def _unnamed_columns(table: Table) -> tuple[int | None, list[int | None]]:
    width = len(table.names)
    require(2 <= width <= 4, f"{table.path}: add a header that names the columns x and y")
    if width == 3 and table.is_numeric(0):
        first = table.numbers(0, required=True)
        if (first % 1).any():
            return None, [0, 1, 2]
        counted = (np.diff(np.sort(first)) == 1).all()
        require(counted, f"{table.path}: the columns may be name, x, y or x, y, z; add a header")
    return (None, [0, 1]) if width == 2 else (0, list(range(1, width)))


def _distinct_names(table: Table, column: int) -> list[str]:
    rows: dict[str, int] = {}
    for row, name in enumerate(table.texts(column)):
        require(name, f"{table.place(row)}: the node has no name")
        if rows.setdefault(name, row) != row:
            raise InputError(f"{table.place(row)}: {name!r} is on line {table.lines[rows[name]]} already")
    return list(rows)
