"""A site's kinds of reading as one function of the target's position and the calibration."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gossipopt.arrays import Array, IntArray, row_dots
from gossipopt.sensing.base import Kind, Term

#: The target's squared distance from a level layout. Unlike the height, it has no mirror image.
DEPTH = Term("depth", 0.0, 0.08, evidence=0.0003)
SHALLOW = 0.003  # a depth below this squared continues along the tangent, so that its slope stays finite


class Expansion(NamedTuple):
    """One entry per reading."""

    residuals: Array  # the reading less its prediction
    slopes: Array  # (N, rank): the prediction's gradient in the position
    by_terms: Array  # (N, terms): and in the calibration
    spreads: Array  # see `Kind.spread`
    squares: Array  # of the distances


class Model:
    """Positions have `rank` coordinates, in spans. A calibration is the terms less their means."""

    def __init__(self, kinds: Sequence[Kind], rank: int, span: float) -> None:
        self.kinds, self.rank = kinds, rank
        self.scales = np.array([kind.scale(span) for kind in kinds])
        self.terms: list[Term] = []
        self._columns = []
        for kind in kinds:
            self._columns.append(slice(len(self.terms), len(self.terms) + len(kind.terms)))
            self.terms += kind.terms
        self._deep = rank == 2 and any(kind.is_distance for kind in kinds)
        self.terms += [DEPTH] * self._deep
        self.means, self.deviations, self.evidence = (
            np.array([term[1:] for term in self.terms]).reshape(-1, 3).T
        )

    @cached_property
    def limits(self) -> Array:
        """The least and the greatest plausible calibration."""
        bounds = [
            (0, math.inf) if term is DEPTH else (-5 * term.deviation, 5 * term.deviation)
            for term in self.terms
        ]
        return np.array(bounds).reshape(-1, 2).T

    def trait(self, name: str) -> Array:
        """An attribute of each kind."""
        return np.array([getattr(kind, name) for kind in self.kinds], dtype=np.float64)

    def expand(
        self, which: IntArray, values: Array, away: Array, calibration: Array, blur: Array
    ) -> Expansion:
        """To first order, for readings of the kinds numbered `which`, whose targets are `(N, rank)` away."""
        count, terms = len(values), self.means + calibration
        placed = np.zeros((count, 3))
        placed[:, : self.rank] = away
        if self._deep:
            placed[:, 2] = -np.sqrt(np.maximum(terms[:, -1], SHALLOW**2))
        squares = row_dots(placed, placed) + 1e-8
        residuals, spreads = np.empty((2, count))
        slopes, by_terms = np.empty((count, 3)), np.zeros(terms.shape)
        for index, (kind, columns) in enumerate(zip(self.kinds, self._columns, strict=True)):
            rows = np.flatnonzero(which == index) if len(self.kinds) > 1 else slice(None)
            if len(read := values[rows]):
                predicted, slopes[rows], derivatives = kind.predict(
                    placed[rows], terms[rows, columns], blur[rows]
                )
                residuals[rows], spreads[rows] = kind.difference(read, predicted), kind.spread(squares[rows])
                for column, derivative in enumerate(derivatives, columns.start):
                    by_terms[rows, column] = derivative
        if self._deep:
            by_terms[:, -1] = slopes[:, 2] / (2 * placed[:, 2])
            residuals -= by_terms[:, -1] * (terms[:, -1] - placed[:, 2] ** 2)
        return Expansion(residuals, slopes[:, : self.rank], by_terms, spreads, squares)
