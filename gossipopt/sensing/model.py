"""A site's kinds of reading as one function of the target's position and the calibration."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gossipopt.arrays import Array, IntArray, row_dots
from gossipopt.sensing.base import Kind, Prediction, Term

#: The target's squared distance from a level layout. Unlike the height, it has no mirror image.
DEPTH = Term("depth", 0.0, 0.08, evidence=0.0003)
SHALLOW = 0.003  # a depth below this squared continues along the tangent, so that its slope stays finite


class Expansion(NamedTuple):
    """One entry per reading."""

    residuals: Array  # the reading less its prediction
    slopes: Array  # (N, rank): the prediction's gradient in the position
    by_terms: Array  # (N, terms): and in the calibration


class Taken(NamedTuple):
    """One entry per reading, in the model's units."""

    which: IntArray  # of the model's kinds
    values: Array
    sensors: Array  # (N, 3)
    others: Array  # (N, 3), for paired kinds


class Surface(NamedTuple):
    """The ground falls away from its `top` as the Earth does. A known `height` is above that ground."""

    top: Array
    curvature: float = 0.0
    height: float | None = None

    def drop(self, positions: Array) -> Array:
        return self.curvature / 2 * row_dots(positions[:, :2] - self.top, positions[:, :2] - self.top)

    def tilt(self, positions: Array) -> Array:
        """The x and y of the local vertical."""
        return self.curvature * (positions[:, :2] - self.top)


class Model:
    """Positions have `rank` coordinates, in spans. A calibration is the terms less their means."""

    def __init__(self, kinds: Sequence[Kind], rank: int, span: float, surface: Surface) -> None:
        self.kinds, self.rank, self.surface = kinds, rank, surface
        self.scales = np.array([kind.scale(span) for kind in kinds])
        self.terms: list[Term] = []
        self._columns, self._traits = [], dict[str, Array]()
        for kind in kinds:
            self._columns.append(slice(len(self.terms), len(self.terms) + len(kind.terms)))
            self.terms += kind.terms
        self._deep = rank == 2 and surface.height is None and any(kind.sees_depth for kind in kinds)
        self.terms += [DEPTH] * self._deep
        self.means = np.array([term.mean for term in self.terms])
        self.deviations = np.array([term.deviation for term in self.terms])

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
        if name not in self._traits:
            self._traits[name] = np.array([getattr(kind, name) for kind in self.kinds], dtype=np.float64)
            self._traits[name].flags.writeable = False
        return self._traits[name]

    def raised(self, positions: Array) -> Array:
        """With three coordinates: an unseen height is the known one, or else the sensors'."""
        points = np.zeros((len(positions), 3))
        points[:, : self.rank] = positions
        if self.surface.height is not None:
            points[:, 2] = self.surface.height - self.surface.drop(positions)
        return points

    def expand(self, taken: Taken, positions: Array, calibration: Array, blur: Array) -> Expansion:
        """To first order, around a position and a calibration for each reading."""
        count, terms, points = len(positions), self.means + calibration, self.raised(positions)
        if self._deep:
            points[:, 2] = -np.sqrt(np.maximum(terms[:, -1], SHALLOW**2))
        away = points - taken.sensors
        residuals, slopes, by_terms = np.empty(count), np.empty((count, 3)), np.zeros(terms.shape)
        for index in (present := np.bincount(taken.which).nonzero()[0].tolist()):
            kind, columns = self.kinds[index], self._columns[index]
            rows = np.flatnonzero(taken.which == index) if len(present) > 1 else slice(None)
            read, rest = taken.values[rows], (terms[rows, columns], blur[rows])
            prediction = self._predict(kind, away[rows], taken.sensors[rows], *rest)
            if kind.paired:
                from_other = points[rows] - taken.others[rows]
                prediction = prediction.less(self._predict(kind, from_other, taken.others[rows], *rest))
            if self._deep and kind.sees_depth and kind.quantity == "angle":
                read = -np.abs(read)  # a depth has no side
            predicted, slopes[rows], derivatives = prediction
            residuals[rows] = kind.difference(read, predicted)
            for column, derivative in enumerate(derivatives, columns.start):
                by_terms[rows, column] = derivative
        if self._deep:
            by_terms[:, -1] = slopes[:, 2] / (2 * points[:, 2])
            residuals -= by_terms[:, -1] * (terms[:, -1] - points[:, 2] ** 2)
        elif self.surface.height is not None:
            slopes[:, :2] -= slopes[:, 2:] * self.surface.tilt(positions)
        return Expansion(residuals, slopes[:, : self.rank], by_terms)

    def _predict(self, kind: Kind, away: Array, sensors: Array, terms: Array, blur: Array) -> Prediction:
        if self.surface.curvature and kind.quantity == "angle":  # each sensor has a horizon of its own
            tilt = self.surface.tilt(sensors)
            away = away + np.column_stack([-tilt * away[:, 2:], row_dots(tilt, away[:, :2])])
        return kind.predict(away, terms, blur)
