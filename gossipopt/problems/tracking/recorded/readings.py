"""One table of readings, whatever its shape, as a flat list in the sensors' unit and in radians."""

import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from gossipopt.arrays import Array, BoolArray, IntArray, TextArray
from gossipopt.errors import InputError, require
from gossipopt.problems.tracking.recorded import columns, suspicions
from gossipopt.problems.tracking.recorded.columns import ONE_ROW_EACH
from gossipopt.problems.tracking.site import Site
from gossipopt.readers.measurements import Series, long_series
from gossipopt.readers.names import METRES, RADIANS, SECONDS, unit_ratio, words_of
from gossipopt.readers.tables import NO_TIME, Table, TableFormat, read_table
from gossipopt.readers.vocabulary import FACING, FLAGS, NO_READING, SENSOR, TIME, reading_roles
from gossipopt.sensing import Kind, kind_names


class Entries(NamedTuple):
    """One entry per reading."""

    rows: IntArray  # of the table
    times: IntArray  # nanoseconds
    sensors: IntArray
    kinds: IntArray
    values: Array
    deviations: Array
    others: IntArray
    targets: TextArray

    @classmethod
    def join(cls, parts: Iterable[Sequence[Any]]) -> "Entries":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def pick(self, chosen: Any) -> "Entries":
        return Entries._make(part[chosen] for part in self)


class Part(NamedTuple):
    """A column's readings as they are written. The sensors' unit may not be known until all are read."""

    kind: Kind
    unit: str
    entries: Entries


def leave_out(table: Table, notes: dict[str, Any], why: str, wrong: Any, kept: BoolArray) -> BoolArray:
    """Count the rows that are newly left out, and return those that remain."""
    lost = np.flatnonzero(wrong & kept)
    notes[why] = notes.get(why, 0) + len(lost)
    if len(lost):
        rows = f"{len(lost):,} row{'s' * (len(lost) > 1)} {why.replace('_', ' ')}"
        table.warn(f"left out {rows}, first on line {table.lines[lost[0]]}")
    return np.where(wrong, False, kept)


class ReadingsTable:
    """`notes` counts what was read and left out; the table's `warnings` say where."""

    def __init__(self, path: Path, site: Site) -> None:
        self._site, self._settings = site, site.settings
        format = self._settings.readings_format or TableFormat.model_validate({})
        format = format.model_copy(update={"missing": [*format.missing, *NO_READING]})
        expected = ("time", *TIME, "sensor", *SENSOR, *kind_names())
        try:
            self.table = table = read_table(path, format, expected=expected, roles=reading_roles())
        except InputError as error:
            ragged = "but the others have" in str(error)  # as in the logs of a radio's shell
            raise InputError(f"{error}; {ONE_ROW_EACH}" if ragged else str(error)) from error
        patterns = columns.without_patterns(table)
        named = table.has_header or table.format.columns
        require(
            named, f"{path}: it has no header; {ONE_ROW_EACH}, under a header or with readings_format.columns"
        )
        self.notes, self.angle_unit = table.notes(), ""
        self._times, self._time_column = columns.times_of(table)
        self.series, self._sensors = self._shape(patterns)
        self._targets = columns.targets_of(table, self._sensors)
        paired = any(series.kind.paired for series in self.series)
        self._others = self._sensor_numbers(table.column("other")) if paired else None
        self.parts = list(self._parts())
        require(self.parts, f"{path}: there is no usable reading")

    def convert(self) -> Entries:
        """Make `entries` of the `parts`: in the order of the rows, in the sensors' unit and in radians."""
        for kind, unit, own in self.parts:
            factor = self._site.factor(kind, unit, f"{self.table.path}: ")
            own.values[:] *= factor
            own.deviations[:] *= factor
        entries, self.parts = Entries.join(part.entries for part in self.parts), []
        self.entries = entries.pick(np.argsort(entries.rows, kind="stable"))
        return self.entries

    def suspect(self, seconds: Array) -> None:
        """Warn of whatever else may change the meaning. `seconds` are the entries' times."""
        table, entries = self.table, self.entries
        targets = np.unique(entries.targets, return_inverse=True)[1]
        labels = pl.DataFrame([entries.sensors, entries.kinds, entries.others, targets])
        series = labels.to_struct().rank("dense").to_numpy().astype(np.int64)
        suspicions.warn_of_restarts(table, entries.rows, series, seconds)
        suspicions.warn_of_coarse_clock(table, self._time_column, series, seconds, self._settings.tick)
        if self._targets is None and not table.is_stated("target"):
            suspicions.warn_of_hidden_targets(table, entries.rows, series, seconds, entries.values)
        table.warn_of_unused(FLAGS - {"tag", "target"} if self._targets is not None else FLAGS)
        for column in table.with_words(FACING - {"azimuth", "bearing", "angle"}) if self.angle_unit else ():
            unused = f"the column {table.names[column]!r} is not used"
            table.warn(f"{unused}; a sensor has one heading, in the sensors' table")
        self.notes["unused_columns"] = [self.table.names[column] for column in table.unused()][:100]

    def _shape(self, patterns: dict[str, str]) -> tuple[list[Series], IntArray | None]:
        """The columns of readings; and each row's sensor, unless a column or the file is one sensor's."""
        table, site, wanted = self.table, self._site, self._settings.kinds
        if patterns:
            return columns.wide_series(table, site, columns.patterned_columns(table, site, patterns)), None
        column, before = table.find("sensor"), dict(table.taken)
        if not any(map(table.is_stated, ("sensor", *wanted))) and (
            column is None or not self._names_any(column)
        ):
            series = columns.wide_series(table, site, columns.sensor_columns(table, site))
            if len({each.sensor for each in series}) > 1 or (series and column is None):
                table.taken.pop(-1 if column is None else column, None)
                return series, None
            table.taken = before
        series = long_series(table, wanted)
        own = columns.sensor_of_file(self.table.path, site) if len(self._settings.reading_files) > 1 else None
        if not series:
            self._require(wanted[0])
        if column is not None and (own is None or table.is_stated("sensor") or self._names_any(column)):
            return series, self._sensor_numbers(column)
        if own is None:
            self._require("sensor")
        table.taken.pop(-1 if column is None else column, None)
        return [each._replace(sensor=own) for each in series], None

    def _require(self, role: str) -> None:
        try:
            self.table.column(role)
        except InputError as error:
            many = ", or one file named after each sensor" * (role == "sensor")
            raise InputError(f"{error}. Or {ONE_ROW_EACH}{many}") from error

    def _names_any(self, column: int) -> bool:
        return any(self._site.number(name) >= 0 for name in self.table.categories(column)[0])

    def _sensor_numbers(self, column: int) -> IntArray:
        """Each row's learner; −1 where its sensor is missing, or is unknown and may be skipped."""
        texts, codes = self.table.categories(column)
        learners: IntArray = np.array([*map(self._site.number, texts)], dtype=np.int64)[codes]
        unknown = (learners < 0) & ~self.table.missing(column)
        if unknown.any() and self._settings.unknown_sensors == "refuse":
            hint = self._site.hint(texts[codes[unknown.argmax()]])
            cause = f"is not in {self._settings.sensors}; {hint} (or set unknown_sensors = 'skip')"
            self.table.refuse(column, unknown, cause)
        return learners

    def _parts(self) -> Iterator[Part]:
        table, notes, count = self.table, self.notes, len(self.table)
        values = np.column_stack([table.bounded(series.column) for series in self.series])
        kept = leave_out(table, notes, "without_time", self._times == NO_TIME, np.full(count, True))
        unknown = np.full(count, False) if self._sensors is None else self._sensors < 0
        kept = leave_out(table, notes, "without_known_sensor", unknown, kept)
        kept = leave_out(table, notes, "without_value", np.isnan(values).all(axis=1), kept)
        if self._targets is not None:
            kept = leave_out(table, notes, "without_target", self._targets == "", kept)
        for name in dict.fromkeys(series.kind.name for series in self.series):
            own = [index for index, series in enumerate(self.series) if series.kind.name == name]
            values[:, own] = self._without_codes(self.series[own[0]].kind, values[:, own], kept)
        targets = np.full(count, "") if self._targets is None else self._targets
        for series, read in zip(self.series, values.T, strict=True):
            sensors = np.full(count, series.sensor) if self._sensors is None else self._sensors
            others, usable = sensors, kept & ~np.isnan(read)
            if series.kind.paired and self._others is not None:
                others = self._others
                usable = leave_out(table, notes, "without_known_other", others < 0, usable)
                usable &= others != sensors
            unit, deviations = self._with_deviations(series, read)
            if series.kind.quantity == "angle":
                if not (unit := self._angle_unit(series, unit, read)):
                    continue
                self.angle_unit = self.angle_unit or unit
            elif series.kind.quantity == "length" and unit not in ("", *METRES, *SECONDS):
                table.warn(f"the unit {unit!r} is unknown, and was taken for that of the sensors")
                unit = ""
            kinds = np.full(count, series.kind.code)
            whole = Entries(np.arange(count), self._times, sensors, kinds, read, deviations, others, targets)
            yield Part(series.kind, unit, whole.pick(usable))

    def _without_codes(self, kind: Kind, values: Array, kept: BoolArray) -> Array:
        """NaN for whatever a radio writes when it has no reading."""
        flat = values.ravel().copy()
        if kind.is_distance:
            self._count(
                f"with_{kind.name}_not_positive", (values <= 0) & kept[:, None], "that are not positive"
            )
            flat[flat <= 0] = math.nan
        void = kind.is_void(flat)
        if kind.quantity != "angle" or np.nanmax(np.abs(flat), initial=0) > 360:
            void |= suspicions.apparent_codes(np.where(void, math.nan, flat))
        if void.any():
            listed = " or ".join(f"{code:.12g}" for code in np.unique(flat[void])[:3])
            wrong = void.reshape(values.shape) & kept[:, None]
            self._count(f"with_{kind.name}_code", wrong, f"of {listed}, a code for no reading")
        return np.where(void, math.nan, flat).reshape(values.shape)

    def _count(self, key: str, wrong: BoolArray, which: str) -> None:
        self.notes[key] = total = int(wrong.sum())
        if total:
            line, name = self.table.lines[wrong.any(axis=1).argmax()], key.split("_")[1]
            self.table.warn(
                f"left out {total:,} {name} reading{'s' * (total > 1)} {which}, first on line {line}"
            )

    def _with_deviations(self, series: Series, values: Array) -> tuple[str, Array]:
        """The unit of a column of readings, and their deviations in it."""
        table, unit = self.table, self.table.unit(series.column)
        if series.sd is None:
            return unit, np.zeros(len(values))
        deviations, own = np.nan_to_num(table.bounded(series.sd)), table.unit(series.sd)
        table.refuse(series.sd, (deviations < 0) & ~np.isnan(values), "is negative")
        if not unit and own not in ("", self._site.unit):
            table.warn(f"deviations are in {own}, so their readings were taken to be too")
            unit = own
        return unit, deviations * (unit_ratio(own, unit) or 1.0)

    def _angle_unit(self, series: Series, unit: str, values: Array) -> str:
        """Empty for a column that is not what it seems."""
        name, stated = self.table.names[series.column], self._settings.bearing_unit
        largest, is_elevation = np.nanmax(np.abs(values), initial=0), series.kind.name == "elevation"
        if is_elevation and (unit in METRES or largest > 180):
            self.table.warn(f"the column {name!r} holds no angles, and is not used")
            return ""
        if stated or unit in RADIANS:
            return self._settings.angle_unit if stated else unit
        if largest <= (math.pi if is_elevation else math.tau) + 1e-3:
            return self.angle_unit if is_elevation and self.angle_unit else "rad"
        if words_of(name)[-1:] in (["bearing"], ["angle"]):  # which are radians unless the scenario says
            cause = "is over a full turn in radians; for degrees, set bearing_unit = 'degrees'"
            self.table.refuse(series.column, np.abs(values) > math.tau + 1e-3, cause)
        self.table.warn(f"the column {name!r} goes up to {largest:g}, and was read as degrees (bearing_unit)")
        return "deg"
