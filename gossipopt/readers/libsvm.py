"""Read LIBSVM's format: on each line a label, then `index:value` pairs."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from scipy import sparse

from gossipopt.arrays import Array, IntArray
from gossipopt.errors import InputError, require
from gossipopt.limits import MAX_DIMENSION
from gossipopt.readers.vocabulary import MISSING

__all__ = ["SparseRows", "is_libsvm", "parse_libsvm"]

_ROW = re.compile(r"^[ \t]*[^\s:;#]+([ \t]+qid:\d+)?[ \t]+\d+:[^\s:]+([ \t]+\d+:|[ \t]*(#|$))", re.MULTILINE)
_DATE = re.compile(r"\d[-/.]\d+[-/.]\d")


@dataclass(frozen=True, eq=False)
class SparseRows:
    """NaN stands for a missing label or value."""

    features: sparse.csr_array
    labels: Array
    lines: IntArray
    first: int = 1  # the index of the first feature


def is_libsvm(text: str) -> bool:
    """
    >>> is_libsvm("+1 3:1 7:0.5"), is_libsvm("2024-01-31 12:00,7.5")
    (True, False)
    """
    lines = [line for line in text[:200_000].split("\n") if line.strip()[:1] not in ("", "#")][:20]
    rows = [line for line in lines if _ROW.match(line) and not _DATE.search(line.split()[0])]
    return bool(rows) and (_ROW.match(lines[0]) is not None or 2 * len(rows) >= len(lines))


def parse_libsvm(text: str, path: Path, first: int | None = None) -> SparseRows:
    """Indices count from `first`: by default 1, or 0 if the file uses 0. Comments and `qid` are not data."""
    words = pl.Series([text]).str.split("\n").explode().str.normalize("NFKC").str.replace("#.*|^```.*", "")
    words = words.str.replace(r"\sqid:\d+", "").str.replace_all("−", "-").str.extract_all(r"\S+")
    counts = words.list.len().to_numpy().astype(np.int64)
    lines, words = np.flatnonzero(counts) + 1, words.filter(counts > 0)
    counts = counts[counts > 0] - 1
    pairs, rows = words.list.slice(1).filter(counts > 0).explode(), np.repeat(np.arange(len(lines)), counts)

    def refuse(cells: pl.Series, wrong: pl.Series, places: IntArray, cause: str) -> None:
        for index in wrong.arg_true().head(1):
            raise InputError(f"{path}, line {places[index]}: {cells[index][:60]!r} {cause}")

    labels, bad_labels = _numbers(words.list.first())
    refuse(words.list.first(), bad_labels, lines, "is not a numeric label")
    index_cells, value_cells = pairs.str.splitn(":", 2).struct.unnest()
    indices, (values, bad_values) = index_cells.cast(pl.Int64, strict=False), _numbers(value_cells)
    wrong = (indices < 0).fill_null(True) | bad_values | (value_cells == "").fill_null(True)
    huge = (indices > MAX_DIMENSION).fill_null(index_cells.str.contains("^[0-9]+$"))
    refuse(pairs, huge, lines[rows], f"has an index over the limit of {MAX_DIMENSION:,} features")
    refuse(pairs, wrong, lines[rows], "is not an index:value pair of finite numbers")
    require(len(pairs), f"{path}: no row has a feature")
    first = int((indices > 0).all()) if first is None else first
    refuse(pairs, indices < first, lines[rows], f"has the index 0, and features count from {first} here")
    columns = indices.to_numpy() - first
    features = sparse.csr_array((values, (rows, columns)), shape=(len(lines), columns.max() + 1))
    if features.nnz < len(pairs):
        repeated = ~pl.Series(rows * features.shape[1] + columns).is_first_distinct()
        refuse(pairs, repeated, lines[rows], "repeats an index of its row")
    return SparseRows(features, labels, lines, first)


def _numbers(cells: pl.Series) -> tuple[Array, pl.Series]:
    """The numbers, and which cells are neither finite nor missing."""
    values = cells.cast(pl.Float64, strict=False)
    wrong = ~values.is_finite().fill_null(False)
    if wrong.any():
        wrong &= ~cells.str.to_lowercase().is_in(MISSING)
    return values.to_numpy(writable=True), wrong
