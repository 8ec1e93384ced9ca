"""How far a position lies from what a sensor read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple, Self

import numpy as np

from gossipopt.arrays import Array, IntArray, row_norms
from gossipopt.errors import require
from gossipopt.losses.base import Loss
from gossipopt.losses.hindsight import Optimum
from gossipopt.sensing import Kind, Law, kind_of
from gossipopt.sets import DecisionSet

NONE, RANGE, BEARING, RSSI = range(4)  # the codes that the protocol fixes
LARGEST = 1e30  # of a coordinate or a reading, so that its square is far from overflowing
CHUNK_NUMBERS = 2**16


class _Moments(NamedTuple):
    """Per loss, weighted sums over its readings. Spheres and lines enter the loss by these alone."""

    ranged: Array  # the weight of spheres
    distance: Array  # their mean radius
    scatter: Array  # their squared deviations from it
    aimed: Array  # the weight of lines, at angles θ
    cosine: Array  # cos 2θ
    sine: Array  # sin 2θ


@dataclass(frozen=True, eq=False)
class SensorReadings(Loss):
    """The mean over a sensor's readings of ½·(the distance from x to where the reading puts the target)².

    A range r puts it on a sphere around the sensor s, RSSI on the sphere that the path-loss model gives,
    and a bearing on a line. A range's loss is not convex, but at any point, with u the direction from s,
    ½‖x − (s + r·u)‖² lies above it and has the same value and gradient. No reading means no loss.
    A kind of reading that has no shape costs half its squared residual.

    >>> loss = SensorReadings(np.zeros((1, 2)), np.array([[3.0]]), np.array([[RANGE]]), np.array([[0.5]]))
    >>> loss.value(np.array([[3.0, 4.0]]))
    array([2.])
    """

    kind = "readings"

    sensors: Array  # (N, 2 or 3)
    values: Array  # (N, m), padded with 0
    kinds: IntArray  # (N, m), padded with NONE
    offsets: Array  # (N, m): when in its round a reading was taken, from 0 to 1
    reference_power: float = -60.0  # dBm at distance 1
    path_loss_exponent: float = 2.0
    weight: Array | float = 1.0  # how many losses a row stands for, after `merge`

    def value(self, points: Array) -> Array:
        value = _value(self._moments(), points - self.sensors)
        for kind, rows, values, shares in self._shapeless():
            residuals = kind.difference(values, kind.uncalibrated((points - self.sensors)[rows]).values)
            np.add.at(value, rows, shares * residuals**2 / 2)
        return value

    def gradient(self, points: Array) -> Array:
        gradient = _gradient(self._moments(), points - self.sensors)
        for kind, rows, values, shares in self._shapeless():
            predicted, slopes, _ = kind.uncalibrated((points - self.sensors)[rows])
            pulls = shares * kind.difference(values, predicted)
            np.subtract.at(gradient, rows, pulls[:, None] * slopes[:, : points.shape[1]])
        return gradient

    def total(self, points: Array) -> Array:
        return self.charge(points[None])[0]  # type: ignore[no-any-return]

    def charge(self, decisions: Array) -> Array:
        if any(self._shapeless()):
            stacks = zip(self.split(len(decisions)), decisions, strict=True)
            return np.array([Loss.total(stack, played) for stack, played in stacks])
        rounds, players, dimension = decisions.shape
        moments = _Moments(*(moment.reshape(rounds, 1, -1) for moment in self._moments()))
        sensors = self.sensors.reshape(rounds, 1, -1, dimension)
        step = max(CHUNK_NUMBERS // len(self), 1)
        chunks = [decisions[:, first : first + step, None] for first in range(0, players, step)]
        return np.concatenate([_value(moments, chunk - sensors).sum(axis=2) for chunk in chunks], axis=1)

    def minimize(self, decision_set: DecisionSet) -> Optimum:
        """The best of the local minima reached from a grid of starts. It has no certificate."""
        merged = self.merge([self])
        if decision_set.projection == "none" or any(merged._shapeless()):
            return replace(Loss.minimize(merged, decision_set), gap=None)
        moments = merged._moments()
        curvature = max(float((moments.ranged + moments.aimed).sum()), 1.0)
        grid = np.array(list(product((-0.5, -0.15, 0.05, 0.45), repeat=decision_set.dimension)))
        reach = min(
            decision_set.reach, 100 * float(np.ptp(merged.sensors, axis=0).max() + moments.distance.max())
        )
        points = decision_set.project(merged.sensors.mean(axis=0) + reach * grid)
        for _ in range(400):  # each step minimizes the quadratic upper bound
            slopes = _gradient(moments, points[:, None] - merged.sensors).sum(axis=1)
            points, before = decision_set.project(points - slopes / curvature), points
            if np.abs(points - before).max() <= 1e-9 * reach:
                break
        totals = merged.total(points)
        return Optimum(points[totals.argmin()], float(totals.min()), None)

    @classmethod
    def merge(cls, stacks: Sequence[Self]) -> Self:
        """Two ranges and two bearings for each sensor, with the moments of all its spheres and lines."""
        parts = _Moments(*map(np.concatenate, zip(*(stack._moments() for stack in stacks), strict=True)))
        sensors, owner = np.unique(np.concatenate([s.sensors for s in stacks]), axis=0, return_inverse=True)
        owner = owner.ravel()
        ranged, aimed, cosine, sine = (
            np.bincount(owner, part) for part in (parts.ranged, parts.aimed, parts.cosine, parts.sine)
        )
        distance = _ratio(np.bincount(owner, parts.ranged * parts.distance), ranged)
        scatter = np.bincount(owner, parts.scatter + parts.ranged * (parts.distance - distance[owner]) ** 2)
        fan = np.arccos(np.minimum(_ratio(np.hypot(cosine, sine), aimed), 1)) / 2
        middles = np.concatenate([distance, np.arctan2(sine, cosine) / 2])
        spreads = np.concatenate([np.sqrt(_ratio(scatter, ranged)), fan])
        values = middles[:, None] + spreads[:, None] * [-1, 1]
        codes = np.repeat([RANGE, BEARING], 2 * len(sensors)).reshape(-1, 2)
        pieces = [(np.concatenate([sensors, sensors]), values, codes, np.concatenate([ranged, aimed]))]
        pieces += [
            (stack.sensors[rows], np.outer(read, [1, 0]), np.tile([kind.code, NONE], (len(rows), 1)), shares)
            for stack in stacks
            for kind, rows, read, shares in stack._shapeless()
        ]
        sensors, values, codes, weight = map(np.concatenate, zip(*pieces, strict=True))
        offsets = np.zeros_like(values)
        return replace(stacks[0], sensors=sensors, values=values, kinds=codes, offsets=offsets, weight=weight)

    def check(self, dimension: int) -> None:
        for name in ("sensors", "values", "kinds", "offsets"):
            field, dtype = getattr(self, name), np.dtype(np.int64 if name == "kinds" else np.float64)
            is_table = isinstance(field, np.ndarray) and field.ndim == 2 and field.dtype == dtype
            require(is_table, f"{name} must be a table of {dtype} with one row per loss")
        for name in ("reference_power", "path_loss_exponent"):
            require(isinstance(getattr(self, name), int | float), f"{name} must be a number")
        require(isinstance(self.weight, int | float | np.ndarray), "weight must hold numbers")
        super().check(dimension)
        require(dimension in (2, 3), f"readings need decisions of 2 or 3 numbers, not {dimension}")
        require(self.sensors.shape[1] == dimension, f"sensors need {dimension} coordinates each")
        same_shape = self.values.shape == self.kinds.shape == self.offsets.shape
        require(same_shape, "values, kinds and offsets differ in shape")
        self._kinds()  # refuses an unknown code
        require(((self.offsets >= 0) & (self.offsets <= 1)).all(), "offsets must lie between 0 and 1")
        for name in ("sensors", "values", "reference_power", "weight"):
            require(np.all(np.abs(getattr(self, name)) <= LARGEST), f"{name} must not exceed {LARGEST:g}")
        require(self.path_loss_exponent >= 0.1, "path_loss_exponent must be at least 0.1")
        sound_weight = np.ndim(self.weight) <= 1 and np.all(np.greater_equal(self.weight, 0))
        require(sound_weight, "weight needs one number per loss, none of them negative")

    def _kinds(self) -> list[Kind]:
        return [kind_of(code) for code in np.unique(self.kinds).tolist() if code != NONE]

    def _share(self) -> Array:
        """Of each of a loss's readings."""
        return _ratio(np.asarray(self.weight), _row_sums(self.kinds != NONE))

    def _shapeless(self) -> Iterator[tuple[Kind, IntArray, Array, Array]]:
        """Each kind without a shape, and its readings' rows, values and shares."""
        if self.kinds.max(initial=NONE) > RSSI:
            for kind in self._kinds():
                if kind.shape is None:
                    rows, slots = np.nonzero(self.kinds == kind.code)
                    yield kind, rows, self.values[rows, slots], self._share()[rows]

    def _moments(self) -> _Moments:
        ranged, aimed = np.zeros((2, *self.kinds.shape), dtype=bool)
        loci, law, share = self.values, Law(self.reference_power, self.path_loss_exponent), self._share()
        for kind in self._kinds():
            if kind.shape:
                own = self.kinds == kind.code
                loci = np.where(own, kind.locus(self.values, law), loci)
                (ranged if kind.shape == "sphere" else aimed)[own] = True
        count = _row_sums(ranged)
        distance = _ratio(_row_sums(ranged * loci), count)
        scatter = _row_sums(ranged * (loci - distance[:, None]) ** 2)
        angles = [np.zeros(len(self))] * 3
        if aimed.any():
            angles = [share * _row_sums(aimed * f) for f in (1, np.cos(2 * loci), np.sin(2 * loci))]
        return _Moments(share * count, distance, share * scatter, *angles)


def _value(moments: _Moments, away: Array) -> Array:
    """The losses at points that lie `away` from their sensors."""
    value: Array = (moments.ranged * (row_norms(away) - moments.distance) ** 2 + moments.scatter) / 2
    if moments.aimed.any():
        x, y = away[..., 0], away[..., 1]
        across = (moments.aimed - moments.cosine) * x * x + (moments.aimed + moments.cosine) * y * y
        value += (across - 2 * moments.sine * x * y) / 4
    return value


def _gradient(moments: _Moments, away: Array) -> Array:
    lengths = row_norms(away)
    gradient: Array = (moments.ranged * _ratio(lengths - moments.distance, lengths))[..., None] * away
    x, y = away[..., 0], away[..., 1]
    gradient[..., 0] += ((moments.aimed - moments.cosine) * x - moments.sine * y) / 2
    gradient[..., 1] += ((moments.aimed + moments.cosine) * y - moments.sine * x) / 2
    return gradient


def _row_sums(table: np.ndarray) -> Array:
    """Sums from left to right. `sum` pairs terms up by the row's length, so padding would move last bits."""
    return np.cumsum(table, axis=1, dtype=np.float64)[:, -1] if table.shape[1] else np.zeros(len(table))


def _ratio(top: np.ndarray, bottom: np.ndarray) -> Array:
    """top / bottom, and 0 where `bottom` is."""
    ratio: Array = top / np.where(bottom > 0, bottom, np.inf)
    return ratio
