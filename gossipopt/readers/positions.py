"""Read the names and places of nodes."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gossipopt.arrays import Array, IntArray
from gossipopt.errors import InputError, require
from gossipopt.limits import MAX_LEARNERS
from gossipopt.readers.names import METRES, RADIANS
from gossipopt.readers.tables import Table, TableFormat, read_table
from gossipopt.readers.vocabulary import AXES, NODE, PLACES

__all__ = ["flatten_globe", "read_positions"]

EARTH_RADIUS_KM = 6371.0


@dataclass(frozen=True, eq=False)
class Places:
    names: list[str]
    points: Array  # x, y and perhaps z; or, `on_globe`, latitude, longitude and perhaps metres of altitude
    on_globe: bool
    unit: str  # of x, y and z, if the table states one
    rows: IntArray  # of the table
    table: Table


def read_positions(
    path: Path, format: TableFormat | None = None, warnings: list[str] | None = None
) -> tuple[list[str], Array]:
    """Names and `(n, 2 or 3)` positions, from the columns x, y and z, or longitude and latitude.

    Without a header the columns are x and y, or a name and then x, y and perhaps z. `warnings` gains
    the reader's.
    """
    places = read_places(path, format)
    if warnings is not None:
        warnings += places.table.warnings
    return places.names, flatten_globe(places.points[:, 1::-1]) if places.on_globe else places.points


def read_places(path: Path, format: TableFormat | None = None) -> Places:
    table = read_table(path, format, expected=(*NODE, *AXES), roles=PLACES)
    require(len(table) <= MAX_LEARNERS, f"{path}: {len(table):,} nodes exceed the limit of {MAX_LEARNERS:,}")
    name = table.find("name")
    if table.has_header or any(map(table.is_stated, AXES)):
        axes, on_globe = find_axes(table)
    else:
        (name, axes), on_globe = _unnamed_columns(table, name), False
    points = np.column_stack([table.bounded(column, required=True) for column in axes])
    unit = "m" if on_globe else _common_unit(table, axes)
    convert_axes(table, axes, points, on_globe, unit)
    if name is None and 0 in table.unused() and not table.is_numeric(0):
        name = table.take("name", 0)
    names = [str(row) for row in range(len(table))] if name is None else table.texts(name)
    rows = _distinct_rows(table, names, points)
    return Places([names[row] for row in rows], points[rows], on_globe, unit, rows, table)


def find_axes(table: Table, prefer_globe: bool = False) -> tuple[list[int], bool]:
    """The columns of a position, and whether they begin with latitude and longitude."""
    has_x, has_globe = table.find("x") is not None, None not in map(table.find, ("latitude", "longitude"))
    on_globe = has_globe and (prefer_globe or not has_x or table.is_stated("latitude"))
    axes = [table.column(axis) for axis in (("latitude", "longitude") if on_globe else "xy")]
    heights = [
        table.find(role) for role in (("altitude", "z") if on_globe else ("z", "altitude")[: 2 - has_globe])
    ]
    return axes + [column for column in heights if column is not None][:1], on_globe


def convert_axes(table: Table, axes: list[int], points: Array, on_globe: bool, unit: str) -> None:
    """Bring angles to degrees, and lengths to `unit` if there is one, in place."""
    for axis, column in enumerate(axes):
        own = table.unit(column)
        if on_globe and axis < 2:
            points[:, axis] *= RADIANS[own] / RADIANS["deg"] if own in RADIANS else 1.0
            wrong = np.abs(points[:, axis]) > (90, 360)[axis]
            table.refuse(column, wrong, f"is not a {('latitude', 'longitude')[axis]} in degrees")
        elif unit and own in METRES:
            points[:, axis] *= METRES[own] / METRES[unit]


def flatten_globe(degrees: Array) -> Array:
    """Kilometres east and north of the points' middle, from their longitudes and latitudes."""
    longitude, latitude = np.radians(degrees).T
    east = np.angle(np.exp(1j * longitude) / np.exp(1j * np.angle(np.exp(1j * longitude).sum())))
    return EARTH_RADIUS_KM * np.column_stack([east * np.cos(latitude.mean()), latitude - latitude.mean()])


def _common_unit(table: Table, axes: list[int]) -> str:
    level, height = (
        [unit for unit in map(table.unit, part) if unit in METRES] for part in (axes[:2], axes[2:])
    )
    if height and not level and height != ["m"]:
        table.warn(f"heights are in {height[0]}, and x and y state no unit; they were taken to be in m")
    return level[0] if level else "m" if height else ""


def _unnamed_columns(table: Table, name: int | None) -> tuple[int | None, list[int]]:
    """Whatever the format leaves is x, y and perhaps z, after a name if there is room for one."""
    table.find("heading")
    rest = table.unused()
    require(
        2 <= len(rest) <= 4 - (name is not None), f"{table.path}: add a header that names the columns x and y"
    )
    if name is None and len(rest) == 3 and table.is_numeric(rest[0]):
        first = table.numbers(rest[0], required=True)
        name = None if (first % 1).any() else rest.pop(0)
        require(
            name is None or (np.diff(np.sort(first)) == 1).all(),
            f"{table.path}: the columns may be name, x, y or x, y, z; add a header",
        )
    elif name is None and len(rest) > 2:
        name = rest.pop(0)
    for role, column in zip(("name", *"xyz"), (name, *rest), strict=False):
        table.take(role, column)
    return name, rest


def _distinct_rows(table: Table, names: list[str], points: Array) -> IntArray:
    """A node may be listed again only in the same place."""
    firsts: dict[str, int] = {}
    for row, name in enumerate(names):
        require(re.search(r"\S", name), f"{table.place(row)}: the node has no name")
        if (first := firsts.setdefault(name, row)) != row and (points[first] != points[row]).any():
            raise InputError(
                f"{table.place(row)}: {name!r} is on line {table.lines[first]} already, in another place"
            )
    if len(firsts) < len(names):
        table.warn(f"{len(names) - len(firsts):,} rows repeat an earlier one's name and place")
    return np.array(list(firsts.values()))
