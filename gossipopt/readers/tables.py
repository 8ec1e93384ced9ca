"""One reader for every table, however it was saved."""

from collections.abc import Collection
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from gossipopt.arrays import Array, BoolArray, IntArray
from gossipopt.errors import InputError
from gossipopt.losses.readings import LARGEST
from gossipopt.readers import numbers, times
from gossipopt.readers.cells import Cells, read_cells
from gossipopt.readers.format import TableFormat, TimeUnit
from gossipopt.readers.header import Header
from gossipopt.readers.layout import find_layout
from gossipopt.readers.names import epoch_unit, listing
from gossipopt.readers.spellings import usual_spellings
from gossipopt.readers.vocabulary import MISSING, Roles

__all__ = ["NO_TIME", "Column", "Table", "TableFormat", "read_table"]

#: A column's index from 0, or a role or name for `Table.column` to look up.
Column: TypeAlias = int | str
NO_TIME = np.iinfo(np.int64).min


def read_table(
    path: Path,
    format: TableFormat | None = None,
    *,
    expected: Collection[str] = (),
    roles: Roles | None = None,
) -> "Table":
    """Read delimited text or a workbook. `expected` column names help to find the header among titles."""
    format = format or TableFormat.model_validate({})
    return Table(read_cells(path, format), format, expected, roles)


class Table(Header):
    """Rows in the file's order. Cells stay text until a column is asked for as numbers or times.

    `lines` holds each row's line in the file. `warnings` tells of every guess and every line that was
    left out, and grows as columns are read. Without a header, the columns are named "1", "2" and so on.
    """

    def __init__(
        self, cells: Cells, format: TableFormat, expected: Collection[str] = (), roles: Roles | None = None
    ) -> None:
        named = [name for name in format.columns.values() if isinstance(name, str)]
        self._cells, self._layout = cells, find_layout(cells, format.header, [*expected, *named])
        names = self._layout.names or [str(index + 1) for index in range(self._layout.width)]
        super().__init__(cells.path, names, roles or {}, format.columns)
        self.format, self.warnings = format, list(cells.warnings)
        self.has_header = self._layout.names is not None
        self.lines: IntArray = cells.lines[self._layout.body]
        self._missing = [*MISSING, *(cell.strip().lower() for cell in format.missing)]
        self._last: dict[Column, pl.Series] = {}
        for what, lines in self._layout.skipped.items():
            self.warn(f"left out line{'s' * (len(lines) > 1)} {listing(lines, 5)} ({what})")

    def __len__(self) -> int:
        return len(self.lines)

    def notes(self) -> dict[str, Any]:
        """JSON for a summary: the rows of data, and the other lines by kind."""
        skipped = {what: len(lines) for what, lines in self._layout.skipped.items()}
        comments = {"comment": len(self._cells.comments)} if self._cells.comments else {}
        return {"rows": len(self), "other_lines": skipped | comments}

    def place(self, row: int) -> str:
        """The file and line of a row, to start a message with."""
        return f"{self.path}, line {self.lines[row]}"

    def missing(self, column: Column) -> BoolArray:
        return self._present(column).is_null().to_numpy()

    def texts(self, column: Column) -> list[str]:
        """The cells as written, trimmed. A whole number loses a spreadsheet's ".0"."""
        return self._texts(column).to_list()

    def categories(self, column: Column) -> tuple[list[str], IntArray]:
        """A column's distinct texts, numbers first and by value, and each row's index among them."""
        cells = self._texts(column)
        distinct = cells.unique().to_frame("text")
        order = distinct.sort(pl.col("text").cast(pl.Float64, strict=False), "text", nulls_last=True)["text"]
        return order.to_list(), cells.cast(pl.Enum(order)).to_physical().to_numpy().astype(np.int64)

    def words(self, column: Column) -> tuple[list[str], IntArray]:
        """As `categories`, but spellings of one word count as its commonest, with a warning."""
        distinct, codes = self.categories(column)
        usual = usual_spellings(dict(zip(distinct, np.bincount(codes).tolist(), strict=True)))
        if others := [text for text in distinct if usual[text] != text]:
            name, example = self.names[self._index(column)], others[0]
            self.warn(
                f"{len(others):,} spellings in column {name!r} were taken for others, "
                f"such as {example[:40]!r} for {usual[example][:40]!r}"
            )
        number = {text: code for code, text in enumerate(text for text in distinct if usual[text] == text)}
        return list(number), np.array([number[usual[text]] for text in distinct])[codes]

    def is_numeric(self, column: Column) -> bool:
        """Whether at least half of the cells that are not missing are numbers."""
        cells = numbers.without_unit(self._present(column))[0].drop_nulls()
        if not len(others := cells.filter(cells.cast(pl.Float64, strict=False).is_null())):
            return True
        others = numbers.tidy(others)
        return 2 * int((~numbers.fits(others, ".") & ~numbers.fits(others, ",")).sum()) <= len(cells)

    def is_time(self, column: Column) -> bool:
        """Whether most of the first cells that are not missing are dates or times of day."""
        cells = self._present(column).drop_nulls().head(100)
        if 2 * cells.cast(pl.Float64, strict=False).count() >= len(cells):  # dates take long to try
            return False
        return any(2 * times.from_dates(cells, order)[0].count() > len(cells) for order in (True, False))

    def numbers(self, column: Column, *, required: bool = False) -> Array:
        """Finite numbers, and NaN for a missing cell unless all are `required`. Anything else is refused."""
        values = self._plain(column).cast(pl.Float64)
        self.refuse(column, values.is_infinite(), "is not a finite number")
        if required:
            self.refuse(column, values.is_null(), "is missing")
        return values.to_numpy(writable=True)

    def bounded(self, column: Column, largest: float = LARGEST, *, required: bool = False) -> Array:
        """As `numbers`, for a column that is computed with."""
        values = self.numbers(column, required=required)
        self.refuse(column, np.abs(values) > largest, f"is too large to compute with; it exceeds {largest:g}")
        return values

    def nanoseconds(self, column: Column) -> IntArray:
        """Exact times from numbers or dates, `NO_TIME` where missing. A date without a zone is in UTC."""
        cells = self._present(column)
        if self.is_numeric(column):
            plain = self._plain(column)
            values = times.from_numbers(plain, self._time_unit(column, plain.cast(pl.Float64)))
        else:
            evident, ambiguous = times.evident_day_first(cells)
            day_first = evident if self.format.day_first is None else self.format.day_first
            if self.format.day_first is None:
                short = cells.str.contains(times.SHORT_YEAR)
                self.refuse(column, short, "has a year of two digits; if that stands last, set `day_first`")
            if day_first is None:
                self.refuse(column, ambiguous, "may start with the day or the month; set `day_first`")
            values, zoned = times.from_dates(cells, bool(day_first))
            if zoned.any():
                self.refuse(column, ~zoned & values.is_not_null(), "names no time zone, but other rows do")
        wrong = values.is_null() & cells.is_not_null()
        self.refuse(column, wrong, "is not a time; write seconds, or a date such as 2024-01-31T12:00:00")
        return values.fill_null(NO_TIME).to_numpy(writable=True)

    def stated_time_unit(self, column: Column) -> TimeUnit | None:
        unit = self.time_unit(self._index(column))
        return self.format.time_unit or next((known for known in times.NANOSECONDS if known == unit), None)

    def times(self, column: Column, origin: int = 0) -> Array:
        """Seconds since `origin`, which is in nanoseconds; NaN where missing."""
        exact = self.nanoseconds(column)
        known = exact != NO_TIME
        return np.where(known, (np.where(known, exact, origin) - origin) / 1e9, np.nan)

    def refuse(self, column: Column, wrong: "pl.Series | BoolArray", cause: str) -> None:
        """Raise `InputError` for the first cell that is `wrong`, with its place and `cause`."""
        for row in pl.Series(wrong).arg_true().head(1) if wrong.any() else ():
            cell, name = self._raw(column)[row], self.names[self._index(column)]
            value = f"{cell[:60]!r}" if cell else "the value"
            raise InputError(f"{self.place(row)}: {value} in column {name!r} {cause}")

    def warn_of_unused(self, words: Collection[str]) -> None:
        """Of columns with one of these `words` that vary; and of a column of units."""
        for column in self.with_words({"unit", "units", *words}):
            unused = f"the column {self.names[column]!r} is not used"
            if column in self.with_words({"unit", "units"}):
                self.warn(f"{unused}; state a unit in the header, as in 'range (cm)'")
            elif len(self.categories(column)[0]) > 1:
                self.warn(f"{unused}, though it may change what the rows mean")

    def _index(self, column: Column) -> int:
        return self.column(column) if isinstance(column, str) else column

    def _written_unit(self, column: int) -> str:
        """In every cell, or in a row below the header, or in brackets after the column's name."""
        units = self._layout.units
        named = "".join(units[column : column + 1]) if units else super()._written_unit(column)
        return numbers.without_unit(self._present(column))[1] or named

    def _raw(self, column: Column) -> pl.Series:
        return self._cells.column(self._index(column), self._layout.body)

    def _texts(self, column: Column) -> pl.Series:
        return self._raw(column).str.normalize("NFC").str.replace(r"^(-?[0-9]+)[.,]0$", "${1}")

    def _present(self, column: Column) -> pl.Series:
        """Null where a cell is missing. The last column is kept, as each is asked about several times."""
        if column not in self._last:
            cells = self._raw(column)
            missing = cells.str.to_lowercase().is_in(self._missing)
            self._last = {column: cells.set(missing, None) if missing.any() else cells}
        return self._last[column]

    def _plain(self, column: Column) -> pl.Series:
        """A column's numbers as a program writes them."""
        cells = numbers.without_unit(self._present(column))[0]
        usual = self.format.decimal == "." or (self.format.decimal is None and self._mark_in_file != ",")
        if usual and cells.cast(pl.Float64, strict=False).is_finite().sum() == cells.count():
            return cells
        cells = numbers.tidy(cells)
        mark = self.format.decimal or numbers.evident_mark(cells) or self._mark_in_file
        if mark is None and self._cells.separator == ";":
            mark = ","
            if cells.str.contains(",", literal=True).any():
                self.warn("commas were read as decimal marks (the format's `decimal`)")
        elif mark is None:
            ambiguous = cells.str.contains(",", literal=True) & numbers.fits(cells, ",")
            self.refuse(column, ambiguous, "may have a decimal comma or grouped thousands; set `decimal`")
        plain = numbers.plain(cells, mark or ".")
        other = plain.is_null() & numbers.fits(cells, numbers.OTHER_MARK[mark or "."])
        self.refuse(column, other, f"is not a number where the decimal mark is {mark!r}")
        self.refuse(column, plain.is_null() & cells.is_not_null(), "is not a finite number")
        return plain

    @cached_property
    def _mark_in_file(self) -> str | None:
        flat = self._cells.flat.slice(int(self._cells.starts[self._layout.body[0]]))
        if not flat.str.contains(",", literal=True).any():
            return "."
        return numbers.evident_mark(numbers.tidy(flat.filter(flat.str.contains("[.,]")).head(100_000)))

    def _time_unit(self, column: Column, values: pl.Series) -> TimeUnit:
        name = self.names[self._index(column)]
        if stated := self.stated_time_unit(column):
            return stated
        if values.count() and values.is_between(*times.SERIAL_DATES).all():
            self.warn(
                f"the column {name!r} was read as seconds; "
                "if it holds a spreadsheet's serial dates, set the format's time_unit = \"days\""
            )
        return epoch_unit(float(np.median(values.drop_nulls().abs())) if values.count() else 0.0)
