"""A site's state space: what a track estimates, how that moves, and how a reading depends on it.

The state is x, y and their velocities; the height, where readings depend on it; its velocity, where the
sensors are not level; the kinds' terms; and the error that paired readings share from their other sensor.
"""

import math

import numpy as np

from gossipopt.arrays import Array
from gossipopt.errors import require
from gossipopt.learners.tracker.frame import Frame
from gossipopt.learners.tracker.kernel.gaussian import MOST_STATES, Gaussian, zeros
from gossipopt.learners.tracker.kernel.measurements import COMPILED, Measurement, Range, Reading
from gossipopt.learners.tracker.kernel.multilateration import MOMENTS, Multilateration
from gossipopt.learners.tracker.kernel.tuning import Tuning

X, Y, VX, VY, Z, VZ = range(6)


class StateSpace:
    """All the tracks of one host share it, and its scratch space.

    A message holds three models' information; the log odds of the second and the third; the scans so far; the
    errors' correlation from one reading to the next; each kind's log noise; the fix's moments; and the age.
    """

    def __init__(self, frame: Frame, tuning: Tuning) -> None:
        model, known = frame.model, frame.model.surface.height
        self.tuning, self.tick, self.sensors = tuning, frame.tick, frame.size
        self.laziness, self.theta = frame.laziness, frame.theta
        self.span, self.centre = frame.span, [*frame.centre, 0.0][:3]
        self.top, self.curvature, self.known_height = (
            model.surface.top.tolist(),
            model.surface.curvature,
            known or 0.0,
        )
        self.climbs, self.is_level = model.rank == 3, model.rank == 2 and known is None
        self.has_height = self.climbs or (self.is_level and any(kind.sees_depth for kind in model.kinds))
        middle, core = frame.likely(tuning.core).tolist()
        self.middle, self.core = middle, core
        self.walls = frame.walls(self.has_height)
        self.side = (np.zeros(2) if frame.side is None else frame.side[:2]).tolist()
        self.across = (
            np.zeros(2) if frame.across is None or frame.side is not None else frame.across[:2]
        ).tolist()

        # Each state's mean, deviation and ridge.
        priors = [(0.0, 0.5, 0.0)] * 2 + [(0.0, tuning.speed_deviation, 0.0)] * 2
        priors += [(frame.upward * tuning.first_height, tuning.height_deviation, 0.0)] * self.has_height
        priors += [(0.0, tuning.speed_deviation * math.sqrt(tuning.vertical), 0.0)] * self.climbs
        self.first_term, self.offset, self.shared, self.measurements = len(priors), 0, 0, {}
        for index, kind in enumerate(model.kinds):
            noise = kind.noise * (tuning.first_paired_noise if kind.paired else tuning.first_noise)
            measurement = COMPILED.get(type(kind), Measurement)(
                kind, index, len(priors), frame.span, noise * noise
            )
            self.measurements[kind.code] = measurement
            if isinstance(measurement, Range):
                self.ranges, self.offset = measurement, len(priors)
            priors += [
                (t.mean, tuning.term_deviation * t.deviation, tuning.term_ridge * t.evidence)
                for t in kind.terms
            ]
        if any(kind.paired for kind in model.kinds):
            self.shared, priors = len(priors), [*priors, (0.0, 1.0, 0.0)]
        self.size, self.kinds = len(priors), list(self.measurements.values())
        require(
            self.size <= MOST_STATES, "the kinds of reading have too many terms; pick some with `reading`"
        )
        means, deviations, ridges = np.pad(priors, ((0, MOST_STATES - self.size), (0, 0))).T.tolist()
        self.means, self.deviations, self.ridges = means, deviations, ridges

        self.packed = self.size * (self.size + 3) // 2
        self.odds_at = 3 * self.packed
        self.scans_at, self.lasting_at, self.noise_at = self.odds_at + 2, self.odds_at + 3, self.odds_at + 4
        self.moments_at = self.noise_at + len(model.kinds)
        self.width = self.moments_at + MOMENTS + 1
        self.slopes, self.point, self.numbers = zeros(MOST_STATES), zeros(3), np.zeros(self.width)
        self.scratch, self.fix = Gaussian(self.size), Multilateration()

    def linearize(self, reading: Reading, state: Gaussian) -> float:
        """Return the innovation. Leave its gradient in `slopes`, and the squared distance in `square`.

        `bending` is the variance of the linearization's error, and `other_bending` the other sensor's part.
        """
        measurement, mean, lead = reading.measurement, state.vector, reading.lead
        for i in range(self.size):
            self.slopes[i] = 0.0
        for term in range(measurement.term_count):
            measurement.terms[term] = mean[measurement.first_term + term]
        self.point[0], self.point[1] = mean[X] + lead * mean[VX], mean[Y] + lead * mean[VY]
        self.point[2] = (
            mean[Z] if self.has_height else self.known_height - self.drop(self.point[0], self.point[1])
        )
        self.point[2] += lead * mean[VZ] if self.climbs else 0.0
        blur = 0.0
        for axis in range(2):
            speed = VX + axis
            blur += state.matrix[axis][axis] + lead * (
                2 * state.matrix[axis][speed] + lead * state.matrix[speed][speed]
            )
        self.bending = predicted = 0.0
        if measurement.paired:
            predicted = self._predict(measurement, reading.other, max(blur, 0.0), -1.0)
        self.other_bending = self.bending
        predicted += self._predict(measurement, reading.sensor, max(blur, 0.0), 1.0)
        self.slopes[VX], self.slopes[VY] = lead * self.slopes[X], lead * self.slopes[Y]
        if self.climbs:
            self.slopes[VZ] = lead * self.slopes[Z]
        return measurement.difference(reading.value, predicted)

    def _predict(self, measurement: Measurement, sensor: list[float], blur: float, sign: float) -> float:
        x, y, z = self.point[0] - sensor[0], self.point[1] - sensor[1], self.point[2] - sensor[2]
        self.square = x * x + y * y + z * z + 1e-8
        if self.curvature and measurement.is_angle:  # each sensor has a horizon of its own
            east, north = (
                self.curvature * (sensor[0] - self.top[0]),
                self.curvature * (sensor[1] - self.top[1]),
            )
            x, y, z = x - east * z, y - north * z, z + east * x + north * y
        predicted, slopes = measurement.predict(x, y, z, blur), measurement.slopes
        for axis in range(2):
            tilt = 0.0 if self.has_height else self.curvature * (self.point[axis] - self.top[axis])
            self.slopes[axis] += sign * (slopes[axis] - tilt * slopes[2])
        if self.has_height:
            self.slopes[Z] += sign * slopes[2]
        for term in range(measurement.term_count):
            self.slopes[measurement.first_term + term] += sign * measurement.by_terms[term]
        steepness = slopes[0] * slopes[0] + slopes[1] * slopes[1]
        self.bending += self.tuning.curvature * steepness * blur * blur / (self.square + blur)
        return sign * predicted

    def move(self, state: Gaussian, density: float, reach: float, seconds: float) -> None:
        """White noise of that density drives the velocity, which fades in the time to cross `reach`."""
        if self.shared:  # each round's pings have an error of their own
            for i in range(self.size):
                state.matrix[i][self.shared] = state.matrix[self.shared][i] = 0.0
            state.vector[self.shared], state.matrix[self.shared][self.shared] = 0.0, 1.0
        if state.matrix[X][X] + state.matrix[Y][Y] > 16 * reach * reach:  # it could be anywhere already
            return
        fading = math.exp(math.log(2 * density / (reach * reach)) / 3)
        lost = math.expm1(min(-fading * seconds, 1.0))
        coasting, lasting = -lost / fading, min(max(seconds, 0.0), 2 / fading)
        kick = density * max(coasting, 0.0)  # a step back in time adds no noise
        state.accelerate(X, VX, coasting, 1 + lost, kick, lasting)
        state.accelerate(Y, VY, coasting, 1 + lost, kick, lasting)
        if self.climbs:
            state.accelerate(Z, VZ, coasting, 1 + lost, self.tuning.vertical * kick, lasting)
        elif self.has_height:
            # Only an agile height may wander, or it would take up the terms' part in every range.
            share = min(density / self.tuning.agile_density, 1.0)
            state.matrix[Z][Z] += (
                self.tuning.height_walk * self.tuning.agile_density * share * share * lasting
            )

    def confine(self, state: Gaussian) -> None:
        """Keep the mean within the area, and on the side, that the scenario gives."""
        for wall in range(self.walls.shape[0]):
            for i in range(self.size):
                self.slopes[i] = 0.0
            self.slopes[X], self.slopes[Y] = self.walls[wall, 0], self.walls[wall, 1]
            self.slopes[Z] = self.walls[wall, 2]
            edge = self.walls[wall, 3] - self.slopes[Z] * self.drop(state.vector[X], state.vector[Y])
            if edge > state.mean_of(self.slopes):
                state.shift(self.slopes, edge - state.mean_of(self.slopes))

    def could_hold(self, messages: Array) -> bool:
        """Whether sound tracks could have sent these."""
        for row in range(messages.shape[0]):
            numbers = messages[row]
            for k in range(3):
                self.scratch.unpack(numbers, k * self.packed, 1.0)
                for i in range(self.size):
                    self.scratch.hold(i, 0.0, 1e-6 * self.scratch.matrix[i][i])  # for rounding to float32
                if not self.scratch.invert():
                    return False
            for i in range(self.odds_at, self.width - 1):
                if abs(numbers[i]) > (1e15 if i < self.lasting_at or i >= self.moments_at else 1e4):
                    return False
            if min(numbers[self.scans_at], numbers[self.moments_at]) < -1e-6:
                return False
        return True

    def drop(self, x: float, y: float) -> float:
        """How far the ground has fallen away, as the Earth does."""
        x, y = x - self.top[0], y - self.top[1]
        return self.curvature / 2 * (x * x + y * y)
