"""Find the column for a role, under the names that loggers and exports give it."""

import re
from collections.abc import Collection, Mapping, Sequence

from gossipopt.arrays import Array
from gossipopt.errors import require
from gossipopt.losses.readings import LARGEST
from gossipopt.readers.names import BRACKETED, known_unit, name_key, split_unit, words_of
from gossipopt.readers.tables import Table

#: In a path such as field.pose.orientation.x, these say that the last word is not what it seems.
_OTHER_BRANCHES = {"orientation", "rotation", "angular", "linear", "twist", "velocity", "covariance"}


class Roles:
    """`roles` lists each role's other names. `taken` holds the columns that have been given one."""

    def __init__(self, table: Table, roles: Mapping[str, Sequence[str]]) -> None:
        self.table, self.roles = table, roles
        self.taken: dict[int, str] = {}
        stated = set(map(name_key, table.format.columns))
        table.require_roles(
            [*roles, *(n for names in roles.values() for n in names if name_key(n) in stated)]
        )

    def is_stated(self, role: str) -> bool:
        """Whether the format speaks of it."""
        return any(name_key(name) in map(name_key, self.table.format.columns) for name in self._names(role))

    def find(self, role: str) -> int | None:
        """By its plain name; or else without a unit such as _cm, and a path such as ROS's."""
        column = self.table.find(*self._names(role))
        if column is None and not self.is_stated(role):
            stems = {column: _stem(self.table.names[column]) for column in self.unused()}
            for name in self._names(role):
                if found := [column for column, stem in stems.items() if stem == name_key(name)]:
                    column = self._only(role, found)
                    break
        return self.take(role, column)

    def find_loosely(self, role: str, wanted: Collection[str], barred: Collection[str]) -> int | None:
        """As `find`; or else the one column that has a `wanted` word in its name, and no `barred` one."""
        if (column := self.find(role)) is not None or self.is_stated(role):
            return column
        words = {column: set(words_of(self.table.names[column])) for column in self.unused()}
        found = [column for column, own in words.items() if own & {*wanted} and not own & {*barred}]
        return self.take(role, found[0] if len(found) == 1 else None)

    def need(self, role: str) -> int:
        column = self.find(role)
        return self.table.column(role) if column is None else column  # which raises, and says what to do

    def take(self, role: str, column: int | None) -> int | None:
        if column is not None:
            self.taken[column] = role
        return column

    def unused(self) -> list[int]:
        named = set(map(self.table.match, self.table.format.columns.values()))
        return [
            index for index in range(len(self.table.names)) if index not in self.taken and index not in named
        ]

    def unit(self, column: int) -> str:
        """The short form of a unit that is known; otherwise whatever stands in its place."""
        stated = self.table.unit(column)
        return known_unit(stated) or split_unit(words_of(self.table.names[column]))[1] or stated

    def numbers(self, column: int, *, required: bool = False) -> Array:
        values = self.table.numbers(column, required=required)
        self.table.refuse(column, abs(values) > LARGEST, f"exceeds {LARGEST:g}")
        return values

    def warn(self, text: str) -> None:
        self.table.warn(f"{self.table.path}: {text}")

    def warn_of_unused(self, words: Collection[str]) -> None:
        """Of columns with one of these `words` that vary; and of a column of units."""
        for column in self.unused():
            own = set(words_of(name := self.table.names[column]))
            if own & {"unit", "units"}:
                self.warn(f"the column {name!r} is not used; state a unit in the header, as in 'range (cm)'")
            elif own & {*words} and len(self.table.categories(column)[0]) > 1:
                self.warn(f"the column {name!r} is not used, though it may change what the rows mean")

    def _names(self, role: str) -> tuple[str, ...]:
        return role, *self.roles[role]

    def _only(self, role: str, columns: list[int]) -> int:
        names = " and ".join(repr(self.table.names[column]) for column in columns[:2])
        advice = f'name one in the format: columns = {{ {role} = "NAME" }}'
        require(len(columns) == 1, f"{self.table.path}: both {names} may be the {role}; {advice}")
        return columns[0]


def _stem(name: str) -> str:
    """
    >>> _stem("%time"), _stem("field.range_cm"), _stem("field.pose.orientation.x")
    ('time', 'range', '')
    """
    *branches, leaf = re.split("[./]", BRACKETED.sub("", name))
    if known_unit(leaf) and name.endswith(f"/{leaf}"):  # as in "x/m"
        *branches, leaf = branches
    misleading = any(_OTHER_BRANCHES & set(words_of(branch)) for branch in branches)
    return "" if misleading else "".join(split_unit(words_of(leaf))[0])
