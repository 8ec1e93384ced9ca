"""Which columns of a recording, or keys of a fed line, hold the readings, their target and their time."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from gossipopt.readers.header import Header
from gossipopt.readers.names import known_unit, words_of
from gossipopt.readers.vocabulary import MAYBE_TARGET, NOT_READ
from gossipopt.sensing import KINDS, Kind


class Series(NamedTuple):
    """A column of readings."""

    kind: Kind
    column: int
    sensor: int | None = None  # if the column or the file is one sensor's
    sd: int | None = None


def long_series(header: Header, wanted: Sequence[str], loosely: bool = True) -> list[Series]:
    """The columns that are named after a kind of reading. A distance's may be named so `loosely`."""
    found = []
    for name in wanted:
        kind = KINDS[name]()
        if (column := header.find(name)) is None and kind.is_distance and loosely:
            column = header.guess(name, (name, *kind.aliases), NOT_READ)
            if column is not None:
                header.warn(f"the column {header.names[column]!r} was read as the {name}")
        if column is not None:
            found.append(Series(kind, column, sd=header.find(f"{name}_sd")))
    if found and (sd := header.find("sd")) is not None:
        # The deviation follows its reading.
        owner = max(found, key=lambda series: series.column if series.column < sd else -series.column - 1)
        found[found.index(owner)] = owner._replace(sd=sd)
        if len(found) > 1:
            header.warn(f"sd was taken for the {owner.kind.name}'s; name it as in {found[0].kind.name}_sd")
    return found


def target_column(header: Header, is_sensor: Callable[[int], bool]) -> int | None:
    """A column such as `device` is the target's, unless its values stand for the sensor."""
    if (column := header.find("target")) is None and not header.is_stated("target"):
        column = next((c for c in header.called(MAYBE_TARGET, header.unused()) if not is_sensor(c)), None)
    return header.take("target", column)


def fraction_columns(header: Header, time: int) -> list[int]:
    """Those that may hold the rest of a time in whole seconds, which ROS 2 keeps apart."""
    *stem, last = words_of(header.names[time]) or [""]
    words = {column: words_of(header.names[column]) or [""] for column in header.unused()}
    finer = ("ms", "us", "ns") if known_unit(last) == "s" else ()
    return [column for column, (*own, unit) in words.items() if own == stem and known_unit(unit) in finer]
