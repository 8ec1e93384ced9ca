"""Recorded tables of readings and truth, cut into rounds."""

import math
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np

from gossipopt.arrays import Array, BoolArray, IntArray
from gossipopt.errors import InputError, require, suggest
from gossipopt.limits import MAX_PENDING_SAMPLES
from gossipopt.losses.readings import LARGEST
from gossipopt.problems.tracking.settings import TrackingSettings
from gossipopt.readers.tables import NO_TIME, Table, read_table
from gossipopt.sensing import KINDS, Kind, kind_names

MAX_ROUNDS = 10**9
#: Times are rounded to this many nanoseconds. Epoch seconds that were once a float64 are no finer.
RESOLUTION = 1000
TIME = ("time", "timestamp", "datetime", "seconds", "t", "time_s", "time_ms", "time_us", "time_ns")
SENSOR = ("sensor", "anchor", "receiver", "node", "station", "name", "id", "sensor_id", "anchor_id")
METRES = {"mm": 0.001, "cm": 0.01, "m": 1.0, "km": 1000.0, "in": 0.0254, "ft": 0.3048}


class Recording:
    """`notes` counts what was read, reordered and left out; `warnings` says where."""

    def __init__(self, settings: TrackingSettings, names: list[str], sensors: Array) -> None:
        assert settings.sensors and settings.readings
        self.settings, self.sensors = settings, sensors
        self.notes: dict[str, Any] = {}
        self.warnings: list[str] = []
        self._metres = self._sensor_unit(settings.sensors)
        self._read_readings(settings.readings, names)
        self._truth = self._read_truth(settings.truth) if settings.truth else None

    def readings(self, start: int, stop: int) -> tuple[Array, IntArray, Array]:
        """The values, kinds and offsets of a stack of rounds."""
        size = len(self.sensors)
        part = slice(*np.searchsorted(self._rows, [start * size, stop * size]))
        cells = self._rows[part] - start * size, self._slots[part]
        shape = (stop - start) * size, int(cells[1].max(initial=0)) + 1
        values, kinds, offsets = np.zeros(shape), np.zeros(shape, dtype=np.int64), np.zeros(shape)
        values[cells], kinds[cells], offsets[cells] = (
            self._values[part],
            self._kinds[part],
            self._offsets[part],
        )
        return values, kinds, offsets

    def path(self, start: int, stop: int) -> Array | None:
        """The truth in the middle of each round: NaN outside the table's times and within its long gaps."""
        if self._truth is None:
            return None
        (times, places), tick = self._truth, self.settings.tick
        middles = (np.arange(start, stop) + 0.5) * tick
        path = np.column_stack([np.interp(middles, times, column) for column in places])
        later = np.searchsorted(times, middles)
        before, after = times[np.maximum(later - 1, 0)], times[np.minimum(later, len(times) - 1)]
        close = np.minimum(abs(middles - before), abs(after - middles)) <= tick
        bridged = (before < after) & (after - before <= self._longest_bridge)
        path[~(close | bridged)] = math.nan
        return path

    def _read_readings(self, path: Path, names: list[str]) -> None:
        table = read_table(path, self.settings.readings_format, expected=(*TIME, *SENSOR, *kind_names()))
        notes = self.notes["readings"] = table.notes()
        times, learners = table.nanoseconds(table.column(*TIME)), self._learners(table, names)
        values = self._measurements(table)
        kept = self._keep(table, notes, "without_time", times == NO_TIME)
        kept = self._keep(table, notes, "without_known_sensor", learners < 0, kept)
        kept = self._keep(table, notes, "without_value", np.all(np.isnan(values), axis=1), kept)
        for name, column in zip(self.kinds, values.T, strict=True):
            if KINDS[name].is_distance:  # radios report a failed ranging as 0 or −1
                self._keep(table, notes, f"with_{name}_not_positive", column <= 0, kept)
                column[column <= 0] = math.nan
        rows, columns = np.nonzero(kept[:, None] & ~np.isnan(values))
        require(len(rows), f"{path}: there is no usable reading")
        self._origin = int(times[rows].min())
        seconds = self._seconds(times[rows])
        notes |= {"used": len(rows), "out_of_order": int((np.diff(seconds) < 0).sum())}
        ticks = seconds / self.settings.tick
        require(
            ticks.max() < MAX_ROUNDS,
            f"{table.place(rows[ticks.argmax()])} is over {MAX_ROUNDS:,} rounds after line "
            f"{table.lines[rows[ticks.argmin()]]}; correct the times or raise tick",
        )
        rounds = np.floor(ticks * (1 + 1e-14)).astype(np.int64)  # 0.06 / 0.02 is just under 3
        self.rounds = int(rounds.max()) + 1
        stacked, kinds = (
            rounds * len(names) + learners[rows],
            np.array([KINDS[k].code for k in self.kinds])[columns],
        )
        order = np.lexsort((values[rows, columns], kinds, seconds, stacked))
        self._rows, self._kinds, self._values = stacked[order], kinds[order], values[rows, columns][order]
        self._offsets = np.clip(ticks - rounds, 0, 1)[order]
        self._slots = np.arange(len(order)) - np.searchsorted(self._rows, self._rows)
        require(
            self._slots.max() < MAX_PENDING_SAMPLES,
            f"{path}: a sensor has over {MAX_PENDING_SAMPLES:,} readings in one round; lower tick",
        )
        notes["longest_silence"] = float(np.diff(np.sort(seconds)).max(initial=0))
        notes["silent_sensors"] = [names[i] for i in np.setdiff1d(np.arange(len(names)), learners[rows])]
        self._warn_of_oddities(path, notes)
        self.warnings += table.warnings

    def _learners(self, table: Table, names: list[str]) -> IntArray:
        """Each row's learner; −1 where its sensor is missing, or is unknown and may be skipped."""
        column, number = table.column(*SENSOR), {name: learner for learner, name in enumerate(names)}
        texts, codes = table.categories(column)
        plain = {_plain(name): learner for name, learner in number.items()}
        plain = plain if len(plain) == len(number) else {}
        found = [number.get(text, plain.get(_plain(text), -1)) for text in texts]
        learners: IntArray = np.array(found, dtype=np.int64)[codes]
        unknown = (learners < 0) & ~table.missing(column)
        if unknown.any() and self.settings.unknown_sensors == "refuse":
            hint = suggest(texts[codes[unknown.argmax()]], [repr(name)[1:-1] for name in names[:60]])
            cause = f"is not in {self.settings.sensors}; {hint} (or set unknown_sensors = 'skip')"
            table.refuse(column, unknown, cause)
        return learners

    def _measurements(self, table: Table) -> Array:
        """One column for each of `kinds`, with lengths in the sensors' unit and angles in radians."""
        wanted = [KINDS[name] for name in self.settings.kinds]
        found = {
            kind: column for kind in wanted if (column := table.find(kind.name, *kind.aliases)) is not None
        }
        if not found:
            table.column(wanted[0].name)  # raises, with the table's columns and the way to name one
        self.kinds: list[str] = [kind.name for kind in found]
        return np.column_stack([self._converted(table, column, kind) for kind, column in found.items()])

    def _converted(self, table: Table, column: int, kind: type[Kind]) -> Array:
        values = self._numbers(table, column)
        if kind.quantity == "length":
            return values * self._to_sensor_unit(table, column)
        if kind.quantity == "angle":
            unit = self.settings.bearing_unit or table.unit(column).casefold()
            if unit.startswith(("deg", "°")):
                return np.radians(values)
            if not unit.startswith("rad"):
                cause = "is over a full turn in radians; set bearing_unit to 'degrees' or 'radians'"
                table.refuse(column, np.abs(values) > 7, cause)
        return values

    def _read_truth(self, path: Path) -> tuple[Array, Array]:
        table = read_table(path, self.settings.truth_format, expected=(*TIME, "x", "y"))
        notes = self.notes["truth"] = table.notes()
        times = table.nanoseconds(table.column(*TIME))
        axes = [table.column("x"), table.column("y"), table.find("z")][: self.sensors.shape[1]]
        places = np.tile(self.sensors.mean(axis=0), (len(table), 1))  # an unknown height is the sensors'
        for axis, column in enumerate(axes):
            if column is not None:
                read = self._numbers(table, column) * self._to_sensor_unit(table, column)
                places[:, axis] = np.where(np.isnan(read) & (axis == 2), places[:, axis], read)
        kept = self._keep(table, notes, "without_time", times == NO_TIME)
        kept = self._keep(table, notes, "without_value", np.isnan(places).any(axis=1), kept)
        require(kept.any(), f"{path}: there is no usable position")
        seconds = self._seconds(times[kept])
        notes |= {"used": int(kept.sum()), "out_of_order": int((np.diff(seconds) < 0).sum())}
        length = self.rounds * self.settings.tick
        require(
            seconds.min() <= length and seconds.max() >= 0,
            f"{path}: its times run from {seconds.min():g} to {seconds.max():g} s after the first reading, "
            f"and the readings last {length:g} s; put both tables on one clock",
        )
        distinct, moment = np.unique(seconds, return_inverse=True)
        steps = np.diff(distinct)
        self._longest_bridge = max(10 * float(np.median(steps)), 1.0) if len(steps) else 0.0
        self.warnings += table.warnings
        return distinct, np.array([np.bincount(moment, axis) for axis in places[kept].T]) / np.bincount(
            moment
        )

    def _seconds(self, nanoseconds: IntArray) -> Array:
        whole, rest = np.divmod(nanoseconds, RESOLUTION)  # a difference of nanoseconds could overflow
        steps = whole - self._origin // RESOLUTION + np.round((rest - self._origin % RESOLUTION) / RESOLUTION)
        seconds: Array = steps / (1e9 / RESOLUTION)
        return seconds

    def _numbers(self, table: Table, column: int) -> Array:
        values = table.numbers(column)
        table.refuse(column, np.abs(values) > LARGEST, f"exceeds {LARGEST:g}")
        return values

    def _keep(
        self, table: Table, notes: dict[str, Any], why: str, wrong: BoolArray, kept: BoolArray | bool = True
    ) -> BoolArray:
        """Count the rows that are newly left out, and return those that remain."""
        lost = np.flatnonzero(wrong & kept)
        notes[why] = len(lost)
        if len(lost):
            rows = f"{len(lost):,} row{'s' * (len(lost) > 1)} {why.replace('_', ' ')}"
            self.warnings.append(f"{table.path}: left out {rows}, first on line {table.lines[lost[0]]}")
        return ~wrong & kept

    def _sensor_unit(self, path: Path) -> float | None:
        """The metres in the unit that the sensors' table states, if it states one."""
        table = read_table(path, self.settings.sensors_format, expected=("sensor", "x", "y"))
        column = table.find("x")
        if column is None and table.find("latitude", "lat") is not None:
            raise InputError(f"{path}: give the sensors as x and y in the unit of the ranges, not in degrees")
        return None if column is None else METRES.get(table.unit(column).casefold())

    def _to_sensor_unit(self, table: Table, column: int) -> float:
        unit = table.unit(column).casefold()
        if unit in METRES and unit != "m" and self._metres is None:
            self.warnings.append(f"{table.path}: lengths are in {unit}, so the sensors' are taken to be too")
        return METRES[unit] / self._metres if unit in METRES and self._metres else 1.0

    def _warn_of_oddities(self, path: Path, notes: dict[str, Any]) -> None:
        if silent := notes["silent_sensors"]:
            self.warnings.append(
                f"{path}: there is no reading from {len(silent)} sensors, such as {silent[0]!r}"
            )
        if notes["longest_silence"] > max(0.9 * self.rounds, 1000) * self.settings.tick:
            self.warnings.append(
                f"{path}: there is a silence of {notes['longest_silence']:g} s; check the times"
            )


def _plain(name: str) -> str:
    """What two spellings of a name share, whatever their case and width."""
    return unicodedata.normalize("NFKC", name).casefold()
