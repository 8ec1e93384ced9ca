"""Figures for each target of a tracking run, in memory that does not grow with its rounds."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gossipopt.arrays import Array, BoolArray, IntArray, State, TextArray
from gossipopt.readers.names import natural_order

STATES = ("ok", "weak", "stale", "none")
#: Errors are counted in bins that are this share apart, and so their quantiles are that exact.
FINENESS, BINS = 0.005, 2**15
SMALLEST = 1e-15


class Book:
    """`latest` holds the last batch's rows of the track, and `rows` counts all of them."""

    def __init__(self, learners: int) -> None:
        self.rows = 0
        self.latest: State = {}
        self._numbers: dict[str, int] = {}
        self._kept: State = {
            "spans": np.zeros((0, 2)),  # the first and the last time
            "states": np.zeros((0, len(STATES))),
            "squares": np.zeros((0, 2, learners)),  # their sum and count
            "bins": np.zeros(0, dtype=np.int64),  # of errors, as target · BINS + bin
            "tallies": np.zeros(0),
            "points": np.zeros((0, 4)),  # frame, target, x and y
        }

    def add_rows(self, rows: State, scored: BoolArray) -> None:
        self.latest, self.rows = rows, self.rows + len(rows["round"])
        numbers, kept = self._number(rows["target"]), self._kept
        np.fmin.at(kept["spans"][:, 0], numbers, rows["time"])
        np.fmax.at(kept["spans"][:, 1], numbers, rows["time"])
        np.add.at(kept["states"], numbers, rows["state"][:, None] == np.array(STATES))
        if "error" in rows:
            scored = scored & ~np.isnan(rows["error"])
            bins = np.log(np.maximum(rows["error"][scored] / SMALLEST, 1)) / FINENESS
            codes = numbers[scored] * BINS + np.minimum(bins, BINS - 1).astype(np.int64)
            kept["bins"], places = np.unique(np.append(kept["bins"], codes), return_inverse=True)
            kept["tallies"] = np.bincount(places, np.append(kept["tallies"], np.ones(len(codes))))

    def add_points(self, frames: IntArray, targets: TextArray, positions: Array) -> None:
        points = np.column_stack([frames, self._number(targets), positions])
        self._kept["points"] = np.vstack([self._kept["points"], points])

    def add_squares(self, targets: TextArray, squares: Array) -> None:
        """A row of squared errors, or NaN, for each of `targets`, with an entry for each scored learner."""
        numbers = self._number(targets)
        np.add.at(
            self._kept["squares"], numbers, np.stack([np.nan_to_num(squares), ~np.isnan(squares)], axis=1)
        )

    def summary(self) -> dict[str, Any]:
        kept = self._kept
        owners, bins = np.divmod(kept["bins"], BINS)
        targets = []
        for name in sorted(self._numbers, key=natural_order):
            number = self._numbers[name]
            own, (sums, counts) = _run_of(number, owners), kept["squares"][number]
            first, last = kept["spans"][number]
            worst = math.sqrt((sums / np.maximum(counts, 1)).max()) if counts.any() else None
            figures = _figures(bins[own], kept["tallies"][own], kept["states"][number])
            targets.append({"target": name or None, "first": first, "last": last, "rmse": worst, **figures})
        figures = _figures(bins, kept["tallies"], kept["states"].sum(axis=0))
        return {"rows": self.rows, **figures, "targets": targets}

    def paths(self) -> Iterator[tuple[str, IntArray, Array]]:
        """Each target that has points, with their frames and positions."""
        points = self._kept["points"]
        points = points[np.argsort(points[:, 1], kind="stable")]
        for name in sorted(self._numbers, key=natural_order):
            if len(own := points[_run_of(self._numbers[name], points[:, 1])]):
                yield name, own[:, 0].astype(np.int64), own[:, 2:]

    def state(self) -> State:
        names = np.array(list(self._numbers), dtype=np.str_)
        return {"rows": np.array(self.rows), "names": names} | {k: v.copy() for k, v in self._kept.items()}

    def restore(self, state: State) -> None:
        """A run that release 0.1.0 began has no book so far."""
        if state:
            self.rows, self._kept = int(state["rows"]), {name: state[name].copy() for name in self._kept}
            self._numbers = {name: number for number, name in enumerate(state["names"].tolist())}

    def _number(self, targets: TextArray) -> IntArray:
        names, places = np.unique(targets, return_inverse=True)
        numbers = [self._numbers.setdefault(name, len(self._numbers)) for name in names.tolist()]
        for name, blank in (("spans", np.nan), ("states", 0.0), ("squares", 0.0)):
            table = self._kept[name]
            if more := len(self._numbers) - len(table):
                self._kept[name] = np.concatenate([table, np.full((more, *table.shape[1:]), blank)])
        return np.array(numbers, dtype=np.int64)[places]


def _run_of(number: int, ascending: np.ndarray) -> slice:
    return slice(*np.searchsorted(ascending, [number, number + 1]))


def _figures(bins: IntArray, tallies: Array, states: Array) -> dict[str, Any]:
    figures: dict[str, Any] = {"median": None, "p95": None}
    if len(bins):
        found = np.quantile(bins, [0.5, 0.95], weights=tallies, method="inverted_cdf")
        figures = dict(zip(figures, SMALLEST * np.exp((found + 0.5) * FINENESS), strict=True))
    return figures | {
        "states": dict(zip(STATES, states / states.sum(), strict=True)) if states.any() else None
    }
