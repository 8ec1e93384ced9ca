"""How far a position lies from what a sensor read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np

from gossipopt.arrays import Array, IntArray, TextArray, row_norms
from gossipopt.errors import require
from gossipopt.losses.base import Loss
from gossipopt.losses.hindsight import Optimum
from gossipopt.messages.labels import Labels
from gossipopt.messages.labels import require_name as require_name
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


class _Shapeless(NamedTuple):
    """The readings of a kind that has no shape."""

    kind: Kind
    rows: IntArray
    values: Array
    shares: Array
    sensors: Array
    others: Array | None

    def miss(self, points: Array) -> tuple[Array, Array]:
        """Residuals and gradients of the predictions, at `(..., readings, d)` points."""
        away = points - self.sensors
        from_other = None if self.others is None else (points - self.others).reshape(-1, away.shape[-1])
        predicted, slopes, _ = self.kind.uncalibrated(away.reshape(-1, away.shape[-1]), from_other)
        residuals = self.kind.difference(self.values, predicted.reshape(away.shape[:-1]))
        return residuals, slopes[:, : away.shape[-1]].reshape(away.shape)


@dataclass(frozen=True, eq=False)
class SensorReadings(Loss):
    """The mean over a sensor's readings of ½·(the distance from x to where the reading puts the target)².

    A range r puts it on a sphere around the sensor s, RSSI on the sphere that the path-loss model gives,
    and a bearing on a line. A range's loss is not convex, but at any point, with u the direction from s,
    ½‖x − (s + r·u)‖² lies above it and has the same value and gradient. No reading means no loss.
    A kind of reading that has no shape costs half its squared residual. Readings that name several targets
    are a loss for each of them: see `by_target`.

    >>> loss = SensorReadings(np.zeros((1, 2)), np.array([[3.0]]), np.array([[RANGE]]), np.array([[0.5]]))
    >>> loss.value(np.array([[3.0, 4.0]]))
    array([2.])
    """

    kind = "readings"

    sensors: Array  # (N, 2 or 3)
    values: Array  # (N, m), padded with 0
    kinds: IntArray  # (N, m), padded with NONE
    offsets: Array  # (N, m): when in its round a reading was taken, from 0 to 1; less if it came late
    reference_power: float = -60.0  # dBm at distance 1
    path_loss_exponent: float = 2.0
    weight: Array | float = 1.0  # how many losses a row stands for, after `merge`
    others: Array | None = None  # (N, m, 2 or 3): where the other sensor of a paired reading stands
    deviations: Array | None = None  # (N, m): those that came with the readings, or 0
    targets: IntArray | None = None  # (N, m): the line of `names` that each reading is of
    names: str | None = None

    def value(self, points: Array) -> Array:
        value = _value(self._moments(), points - self.sensors)
        for part in self._shapeless():
            residuals, _ = part.miss(points[..., part.rows, :])
            np.add.at(value.T, part.rows, (part.shares * residuals**2 / 2).T)
        return value

    def gradient(self, points: Array) -> Array:
        gradient = _gradient(self._moments(), points - self.sensors)
        for part in self._shapeless():
            residuals, slopes = part.miss(points[part.rows])
            np.subtract.at(gradient, part.rows, (part.shares * residuals)[:, None] * slopes)
        return gradient

    def total(self, points: Array) -> Array:
        return self.charge(points[None])[0]  # type: ignore[no-any-return]

    def charge(self, decisions: Array) -> Array:
        rounds, players, dimension = decisions.shape
        moments = _Moments(*(moment.reshape(rounds, 1, -1) for moment in self._moments()))
        sensors = self.sensors.reshape(rounds, 1, -1, dimension)
        step = max(CHUNK_NUMBERS // len(self), 1)
        chunks = [decisions[:, first : first + step, None] for first in range(0, players, step)]
        charges = np.concatenate([_value(moments, chunk - sensors).sum(axis=2) for chunk in chunks], axis=1)
        for part in self._shapeless():
            when = part.rows // (len(self) // rounds)
            for first in range(0, players, step):
                residuals, _ = part.miss(decisions[when, first : first + step].swapaxes(0, 1))
                np.add.at(charges[:, first : first + step], when, (part.shares * residuals**2 / 2).T)
        return charges

    def keys(self, cells: tuple[IntArray, ...]) -> TextArray:
        """The targets that some readings name; empty texts if none does."""
        if self.targets is None or self.names is None:
            return np.full(len(cells[0]), "")
        return _lines(self.names)[self.targets[cells]]

    def by_target(self) -> tuple[Self, Labels]:
        """A loss for each target that a row has readings of; and that row and that target."""
        cells = np.nonzero(self.kinds)
        labels, places = Labels.of(cells[0], self.keys(cells))
        order = np.argsort(places, kind="stable")
        places, cells = places[order], (cells[0][order], cells[1][order])
        slots = np.arange(len(places)) - np.searchsorted(places, places)
        parted = {}
        for name, field in self.arrays().items():
            if name in ("sensors", "weight"):
                parted[name] = field[labels.rows]
            else:
                parted[name] = np.zeros(
                    (len(labels), slots.max(initial=0) + 1, *field.shape[2:]), field.dtype
                )
                parted[name][places, slots] = field[cells]
        return replace(self, **parted | {"targets": None, "names": None}), labels  # type: ignore[arg-type]

    def minimize(self, decision_set: DecisionSet) -> Optimum:
        """The best of the local minima reached from a grid of starts. It has no certificate."""
        merged = self.merge([self])
        if decision_set.projection == "none":
            return replace(Loss.minimize(merged, decision_set), gap=None)
        if any(merged._shapeless()):
            return merged._descend(decision_set)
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

    def _descend(self, decision_set: DecisionSet) -> Optimum:
        """Without shapes there is no upper bound to minimize, so this descends from the sensors' middle."""
        from scipy import optimize

        middle, span = self.sensors.mean(axis=0), float(np.ptp(self.sensors, axis=0).max()) or 1.0

        def point(offset: Array) -> Array:
            return decision_set.project(middle + span * offset[None])

        def cost(offset: Array) -> tuple[float, Array]:
            return float(self.total(point(offset))[0]), span * self.total_gradient(point(offset)[0])

        found = optimize.minimize(cost, np.full(len(middle), 0.05), jac=True, method="L-BFGS-B")
        return Optimum(point(found.x)[0], float(found.fun), None)

    @classmethod
    def merge(cls, stacks: Sequence[Self]) -> Self:
        """Two ranges and two bearings for each sensor, with the moments of all its spheres and lines.

        Other kinds become two readings for each pair of sensors, with their mean and their variance.
        """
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
        sensors = np.concatenate([sensors, sensors])
        pieces = [(sensors, sensors, values, codes, np.concatenate([ranged, aimed]))]
        shapeless = [part for stack in stacks for part in stack._shapeless()]
        for code in sorted({part.kind.code for part in shapeless}):
            pieces.append(_summarize([part for part in shapeless if part.kind.code == code]))
        sensors, others, values, codes, weight = map(np.concatenate, zip(*pieces, strict=True))
        law = stacks[0].reference_power, stacks[0].path_loss_exponent
        return cls(sensors, values, codes, np.zeros_like(values), *law, weight, others[:, None].repeat(2, 1))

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
        paired = any(kind.paired for kind in self._kinds())  # refuses an unknown code
        require(self.others is not None or not paired, "a paired reading needs its other sensor")
        for name, shape in (("others", (dimension,)), ("deviations", ()), ("targets", ())):
            if (field := getattr(self, name)) is not None:
                fits = isinstance(field, np.ndarray) and field.shape == (*self.values.shape, *shape)
                require(fits and np.all(np.abs(field) <= LARGEST), f"{name} does not fit the values")
        if self.targets is not None:
            require(isinstance(self.names, str) and self.targets.dtype == np.int64, "targets needs names")
            lines = _lines(self.names)
            require(((self.targets >= 0) & (self.targets < len(lines))).all(), "a target has no name")
        require(((self.offsets >= -1e7) & (self.offsets <= 1)).all(), "offsets must lie between −1e7 and 1")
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

    def _shapeless(self) -> Iterator[_Shapeless]:
        if self.kinds.max(initial=NONE) > RSSI:
            for kind in self._kinds():
                if kind.shape is None:
                    rows, slots = np.nonzero(self.kinds == kind.code)
                    others = self.others[rows, slots] if kind.paired and self.others is not None else None
                    read = self.values[rows, slots], self._share()[rows]
                    yield _Shapeless(kind, rows, *read, self.sensors[rows], others)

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


@lru_cache(8)
def _lines(names: str) -> TextArray:
    lines = names.split("\n")
    for line in lines:
        require_name(line)
    return np.array(lines)


def _summarize(parts: Sequence[_Shapeless]) -> tuple[Any, ...]:
    """Sensors, others, values, kinds and weights. Angles that lie far apart keep no exact sum."""
    ends = [np.hstack([part.sensors, part.sensors if part.others is None else part.others]) for part in parts]
    pairs, owner = np.unique(np.concatenate(ends), axis=0, return_inverse=True)
    values, shares = (
        np.concatenate([getattr(part, name) for part in parts]) for name in ("values", "shares")
    )
    owner = owner.ravel()
    weights = np.bincount(owner, shares)
    means = _ratio(np.bincount(owner, shares * values), weights)
    spreads = np.sqrt(_ratio(np.bincount(owner, shares * (values - means[owner]) ** 2), weights))
    sensors, others = np.hsplit(pairs, 2)
    values = means[:, None] + spreads[:, None] * [-1, 1]
    return sensors, others, values, np.full(values.shape, parts[0].kind.code), weights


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
