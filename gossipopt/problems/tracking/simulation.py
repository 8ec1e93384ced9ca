"""A seeded field of sensors and a manoeuvring target. Any round can be made without those before it."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from gossipopt.arrays import Array, IntArray, row_norms
from gossipopt.problems.tracking.settings import TrackingSettings
from gossipopt.sensing import KINDS, Conditions, Law

HEIGHT = 0.4  # of a 3-D field, in sides
PAGE_NUMBERS = 2**12  # drawn at once from one seed
SWERVE_SECONDS, DRIFT_SECONDS, WALL_SECONDS = 2.0, 2.0, 10.0
SPLINE_DEVIATION = math.sqrt(11 / 60)  # of `_spline`
LAYOUT, BIASES, WAYPOINTS, SWERVES, NOISE, OFFSETS, DRIFTS, WALLS = range(8)  # independent streams of a seed


def lay_out(settings: TrackingSettings, size: int, seed: int) -> Array:
    """Sensor positions in a square with one corner at the origin."""
    generator, index = np.random.default_rng([seed, LAYOUT]), np.arange(size)
    if settings.layout == "perimeter":
        along, corners = 4 * index / size, [0, 1, 1, 0, 0, 1]
        places = np.column_stack(
            [np.interp(along, range(5), side) for side in (corners[:5], [0, *corners[:4]])]
        )
    elif settings.layout == "grid":
        columns = math.ceil(math.sqrt(size))
        cells = np.column_stack([index % columns, index // columns])
        places = cells / np.maximum(cells.max(axis=0), 1)
    else:
        places = generator.random((size, 2))
    places = places * [1, settings.aspect]
    if settings.dimension == 3:
        places = np.column_stack([places, HEIGHT * (index % 2 + generator.uniform(0, 0.25, size)) / 1.25])
    positions: Array = settings.field * places
    return positions


class Simulation:
    """The target follows a spline through random waypoints among the sensors, and swerves as it goes."""

    def __init__(self, settings: TrackingSettings, sensors: Array, seed: int) -> None:
        self.settings, self.sensors, self.kind = settings, sensors, KINDS[settings.reading or "range"]()
        self.kinds = [self.kind.name]
        self._side = side = float(np.ptp(sensors, axis=0).max()) or settings.field
        self._centre = (sensors.min(axis=0) + sensors.max(axis=0)) / 2
        self._roam = 0.45 * np.ptp(sensors, axis=0)
        self._roam[:2] = settings.roam * np.maximum(self._roam[:2], 0.1 * side)
        speed = side / 10 if settings.speed is None else settings.speed
        # A spline through uniform points in ±a, one a second, moves at about 0.55·‖a‖ a second.
        self._waypoint_rate = speed / (0.55 * float(np.linalg.norm(self._roam)))
        self._swerve = min(0.5 * speed * SWERVE_SECONDS, 0.05 * side) * self._roam / self._roam.max()
        usual_noise = self.kind.scale(side) / (1 / self.kind.noise)
        self._noise = usual_noise if settings.noise is None else settings.noise
        self._biases = settings.bias * np.random.default_rng([seed, BIASES]).uniform(0.75, 1.25, len(sensors))
        self._biases += settings.offsets * np.random.default_rng([seed, OFFSETS]).normal(size=len(sensors))
        self._drifts, self._walls = (
            _Draws(seed, DRIFTS, (len(sensors),)),
            _Draws(seed, WALLS, (len(sensors),)),
        )
        self._waypoints = _Draws(seed, WAYPOINTS, (sensors.shape[1],))
        self._swerves = _Draws(seed, SWERVES, (sensors.shape[1],))
        self._chances = _Draws(seed, NOISE, (len(sensors), 4))

    def path(self, start: int, stop: int) -> Array:
        """Where the target is in the middle of each round."""
        seconds: np.ndarray = (np.arange(start, stop) + 0.5) * self.settings.tick
        course = self._roam * _spline(self._waypoints, seconds * self._waypoint_rate)
        path: Array = self._centre + course + self._swerve * _spline(self._swerves, seconds / SWERVE_SECONDS)
        return path

    def readings(self, start: int, stop: int) -> tuple[Array, IntArray, Array]:
        """The values, kinds and offsets of a stack of rounds."""
        settings, rounds, size = self.settings, np.arange(start, stop), len(self.sensors)
        away = self.path(start, stop)[:, None] - self.sensors
        if settings.depth:
            away = np.pad(away, ((0, 0), (0, 0), (0, 3 - away.shape[2]))) - [0, 0, settings.depth]
        radius, turn, chance, stray = np.moveaxis(self._chances(rounds), -1, 0)
        errors = self._biases + self._noise * np.sqrt(-2 * np.log1p(-radius)) * np.cos(math.tau * turn)
        if settings.drift:
            drifts = _spline(self._drifts, rounds * settings.tick / DRIFT_SECONDS)
            errors += settings.drift / SPLINE_DEVIATION * drifts
        law = Law(settings.reference_power, settings.path_loss_exponent)
        conditions = Conditions(errors.ravel(), self._thickness(rounds).ravel(), self._side, law)
        away = away.reshape(errors.size, -1)
        values = self.kind.simulate(away, conditions)
        if settings.outliers:
            strays = self.kind.stray(away, stray.ravel(), conditions)
            values = np.where(chance.ravel() < settings.outliers, strays, values)
        heard = ((rounds[:, None] - np.arange(size) * settings.period // size) % settings.period == 0).ravel()
        heard = (heard & (row_norms(away) <= (settings.sensing_range or math.inf)))[:, None]
        return np.where(heard, values[:, None], 0.0), heard * self.kind.code, heard * 0.5

    def _thickness(self, rounds: IntArray) -> Array:
        """Of the wall before each sensor in each round, from 0 to 1. Walls change at different times."""
        size, blocked = len(self.sensors), self.settings.blocked
        if not blocked:
            return np.zeros((len(rounds), size))
        whole, part = np.divmod(rounds * self.settings.tick / WALL_SECONDS % 2**53, 1)
        now, later = self._walls(whole.astype(np.int64) + np.arange(2)[:, None])
        draws: Array = np.where(part[:, None] + np.arange(size) / size < 1, now, later)
        return np.maximum(1 - draws / blocked, 0)


class _Draws:
    """An endless table of uniform numbers, made a page at a time."""

    def __init__(self, seed: int, stream: int, shape: tuple[int, ...]) -> None:
        self._shape, self._rows = shape, max(PAGE_NUMBERS // math.prod(shape), 1)
        self._page = lru_cache(4)(
            lambda page: np.random.default_rng([seed, stream, page]).random((self._rows, *shape))
        )

    def __call__(self, rows: IntArray) -> Array:
        pages, within = np.divmod(rows, self._rows)
        draws = np.empty((*rows.shape, *self._shape))
        for page in np.unique(pages).tolist():
            draws[pages == page] = self._page(page)[within[pages == page]]
        return draws


def _spline(knots: Callable[[IntArray], Array], times: np.ndarray) -> Array:
    """A quadratic B-spline within ±1. Its acceleration jumps at each whole time."""
    whole, part = np.divmod(times % 2**53, 1)
    basis = np.stack([(1 - part) ** 2 / 2, 0.5 + part * (1 - part), part**2 / 2])
    points = 2 * knots(whole.astype(np.int64) + np.arange(3)[:, None]) - 1
    curve: Array = (basis[..., None] * points).sum(axis=0)
    return curve
