"""A schema and its weights."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from gossipopt.arrays import Array
from gossipopt.errors import InputError, require
from gossipopt.losses.rows.classes import log_shares
from gossipopt.models.schema import Column, Schema, hash_words
from gossipopt.readers.spellings import spelling_key


@dataclass(frozen=True, eq=False)
class Predictions:
    """A number or a class for each row. `notes` say what was done about missing and unseen values."""

    values: list[Any]
    probabilities: Array | None = None  # (rows, classes); the hinge loss gives none
    classes: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Model:
    schema: Schema
    weights: Array  # (features, outputs)

    def predict(self, rows: Any) -> Predictions:
        """For a file, a data frame, a dict of columns, a list of dicts, an array or a sparse matrix."""
        if sparse.issparse(rows) or isinstance(rows, np.ndarray):
            return self.from_matrix(sparse.csr_array(rows if sparse.issparse(rows) else np.atleast_2d(rows)))
        from gossipopt.models.inputs import cells_by_name, open_rows  # brings in the table readers

        if isinstance(table := open_rows(self.schema, rows), sparse.csr_array):
            return self.from_matrix(table)
        found = self.from_columns(cells_by_name(self.schema, table), len(table))
        return replace(found, notes=[*table.warnings, *found.notes])

    def from_columns(self, cells: Mapping[str, Sequence[Any]], count: int) -> Predictions:
        """`cells` holds numbers or texts by the schema's names, and `None` or NaN where there is none."""
        blocks, notes = [], list[str]()
        for column in self.schema.columns:
            require(column.encoding != "indices", "this model's features have numbers, and no names")
            blocks.append(_encode(column, cells.get(column.name, [None] * count), notes))
        return self._answer(sparse.hstack(blocks, format="csr"), notes)

    def from_matrix(self, rows: sparse.csr_array) -> Predictions:
        """Its columns are the features in their order, as they were read. NaN stands for a missing one."""
        columns, notes = self.schema.columns, list[str]()
        if columns[0].encoding != "indices":
            plain = all(column.encoding == "number" for column in columns) and len(columns) == rows.shape[1]
            require(plain, f"give the columns by name: {', '.join(column.name for column in columns[:20])}")
            cells = dict(zip((column.name for column in columns), rows.toarray().T.tolist(), strict=True))
            return self.from_columns(cells, rows.shape[0])
        count, rows = columns[0].count, sparse.csr_array(rows, dtype=np.float64, copy=True)
        if unseen := np.count_nonzero(rows.indices >= count):
            notes.append(f"{unseen:,} values of features that the model does not have were ignored")
        rows.resize(rows.shape[0], count)
        if missing := np.count_nonzero(np.isnan(rows.data)):
            notes.append(f"{missing:,} missing values count as 0")
        rows.data[np.isnan(rows.data)] = 0
        if columns[0].divisors:
            rows.data /= np.array(columns[0].divisors)[rows.indices]
        return self._answer(rows, notes)

    def _answer(self, features: sparse.csr_array, notes: list[str]) -> Predictions:
        schema = self.schema
        scores = features @ self.weights[: features.shape[1]] + self.weights[-1] * schema.intercept
        require(np.isfinite(scores).all(), "a value is infinite, or too large to compute with")
        if not schema.classes:
            return Predictions(
                (schema.label.mean + schema.label.deviation * scores[:, 0]).tolist(), notes=notes
            )
        scores = np.column_stack([0 * scores, scores]) if schema.outputs == 1 else scores
        shares = np.exp(log_shares(scores)) if schema.loss == "logistic" else None
        return Predictions(
            [schema.classes[at] for at in scores.argmax(axis=1)], shares, schema.classes, notes
        )


def _encode(column: Column, cells: Sequence[Any], notes: list[str]) -> sparse.csr_array:
    absent = np.array([cell is None or cell != cell or cell == "" for cell in cells], dtype=bool)
    if absent.any():
        stand_in = f"{column.missing:.6g}" if column.encoding == "number" else "nothing"
        notes.append(
            f"{column.name!r} is missing in {absent.sum():,} of {len(cells):,} rows, and counts as {stand_in}"
        )
    if column.encoding == "number":
        try:
            values = np.array(
                [column.missing if gone else c for c, gone in zip(cells, absent, strict=True)], float
            )
        except (ValueError, TypeError) as error:
            raise InputError(f"{column.name!r} must hold numbers ({error})") from error
        return sparse.csr_array(((values - column.mean) / column.deviation)[:, None])
    texts = [
        None if gone else f"{c:.15g}" if isinstance(c, float) else str(c)
        for c, gone in zip(cells, absent, strict=True)
    ]
    if column.encoding == "words":
        return hash_words(texts, column.count)
    known = {spelling_key(name): at for at, name in enumerate(column.categories)}
    places = np.array([known.get(spelling_key(text), -1) if text else -1 for text in texts], dtype=np.int64)
    if unseen := Counter(text for text, at in zip(texts, places, strict=True) if text and at < 0):
        listed = ", ".join(repr(text[:30]) for text, _ in unseen.most_common(3))
        where = f"in {unseen.total():,} rows, such as {listed}"
        notes.append(f"{column.name!r} has an unseen category {where}; it counts as nothing")
    rows = np.flatnonzero(places >= 0)
    return sparse.csr_array((np.ones(len(rows)), (rows, places[rows])), (len(cells), column.count))
