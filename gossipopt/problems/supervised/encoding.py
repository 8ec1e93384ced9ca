"""A table's columns as features."""

from typing import Any

import numpy as np
from scipy import sparse

from gossipopt.arrays import Array
from gossipopt.losses.rows import LARGEST_VALUE
from gossipopt.models.schema import Column, hash_words
from gossipopt.problems.supervised.dataset import mean_and_deviation
from gossipopt.readers.names import name_key
from gossipopt.readers.tables import Table
from gossipopt.readers.vocabulary import ROW_NUMBERS

MAX_LEVELS = 100  # of a text column that becomes features unasked
FAR = 50.0  # times the span of a column's other values


def far_values(values: Array) -> Any:
    """The places of the few that stand far from all the rest."""
    known, spared = np.sort(values[~np.isnan(values)]), 1 + len(values) // 500
    low, high = (known[spared], known[-spared - 1]) if len(known) >= 20 else (0, 0)
    return np.flatnonzero((high > low) & (np.maximum(low - values, values - high) > FAR * (high - low)))


def is_prose(table: Table, column: int) -> bool:
    distinct = table.categories(column)[0]
    words = float(np.mean([len(text.split()) for text in distinct[:500]]))
    return len(distinct) > min(MAX_LEVELS, len(table) / 2) and words >= 3


class Encoder:
    """Gathers `blocks` and their `columns`. If `raw`, a missing number stays NaN."""

    def __init__(self, table: Table, notes: dict[str, Any], standardize: bool, raw: bool) -> None:
        self._table, self._notes, self._standardize, self._raw = table, notes, standardize, raw
        self.blocks: list[sparse.csr_array] = []
        self.columns: list[Column] = []

    def add(self, index: int, asked: bool) -> None:
        """One feature for a numeric column, and one per category for text."""
        table, name = self._table, self._table.names[index]
        if (missing := table.missing(index)).all():
            return self.leave_out(index, "empty")
        if not asked and name_key(name) in ROW_NUMBERS and len(table.categories(index)[0]) == len(table):
            return self.leave_out(index, "row numbers")
        if table.is_numeric(index):
            return self._add_numbers(index)
        distinct, codes = table.words(index)
        levels, ranks = np.unique(codes[~missing], return_inverse=True)
        if not asked and len(levels) > MAX_LEVELS:
            return self.leave_out(
                index, f"{len(levels):,} different texts", "; list it in `text` to use its words"
            )
        self._notes["text_columns"][name] = len(levels)
        block = sparse.csr_array(
            (np.ones(len(ranks)), (np.flatnonzero(~missing), ranks)), (len(table), len(levels))
        )
        self._keep(
            index, block, Column(name, "categories", len(levels), categories=[distinct[at] for at in levels])
        )

    def add_words(self, index: int, buckets: int) -> None:
        table, name = self._table, self._table.names[index]
        texts = [
            None if gone else text
            for text, gone in zip(table.texts(index), table.missing(index), strict=True)
        ]
        self._notes.setdefault("hashed_columns", {})[name] = buckets
        self._keep(index, hash_words(texts, buckets), Column(name, "words", buckets))

    def leave_out(self, index: int, cause: str, hint: str = "") -> None:
        self._notes["unused_columns"][name := self._table.names[index]] = cause
        self._table.warn(f"the column {name!r} is not a feature ({cause}){hint}")

    def report_far_values(self, index: int, values: Array) -> None:
        if len(far := far_values(values)):
            self._notes.setdefault("wild_values", {})[name := self._table.names[index]] = len(far)
            others = f", and so do {len(far) - 1:,} more" * (len(far) > 1)
            self._table.warnings.append(
                f"{self._table.place(far[0])}: {values[far[0]]:g} in column {name!r} stands far from the "
                f"other values{others}; if it is a code for no value, list it in the format's `missing`"
            )

    def _add_numbers(self, index: int) -> None:
        values, name = self._table.bounded(index, LARGEST_VALUE), self._table.names[index]
        self.report_far_values(index, values)
        stand_in, deviation = mean_and_deviation(values)
        mean, deviation = (stand_in, deviation) if self._standardize else (0.0, 1.0)
        if self._standardize or self._raw:
            self._notes.setdefault("standardized", {})[name] = {"mean": mean, "deviation": deviation}
        if self._raw:
            stand_in = mean_and_deviation(np.delete(values, far_values(values)))[0]
        else:
            values[np.isnan(values)] = stand_in
        block = sparse.csr_array(((values - mean) / deviation)[:, None])
        self._keep(index, block, Column(name, "number", 1, mean, deviation, stand_in))

    def _keep(self, index: int, block: sparse.csr_array, column: Column) -> None:
        if missing := int(self._table.missing(index).sum()):
            self._notes["missing_values"][column.name] = missing
        self.blocks.append(block)
        self.columns.append(column)
