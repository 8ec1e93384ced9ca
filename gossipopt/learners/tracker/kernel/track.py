"""One sensor's estimate of one target: a round of the recursion that `Tracker` states."""

import math

import numpy as np

from gossipopt.arrays import Array
from gossipopt.learners.tracker.kernel.gaussian import Gaussian, zeros
from gossipopt.learners.tracker.kernel.imm import Models
from gossipopt.learners.tracker.kernel.measurements import Measurement, Reading
from gossipopt.learners.tracker.kernel.sensor import SensorErrors, surprise
from gossipopt.learners.tracker.kernel.space import StateSpace

X, Y, VX, VY, Z = range(5)
NEVER = float("inf")
LOADING = 5e-7  # of the information's diagonal: more than rounding to float32 can take from it
SETTLING = 8.0  # rounds with news, for which a track that was gone or astray may not yet be right
SEARCH_FADING = 0.8  # per round, of what a ping's earlier passes told
PASS_GROWTH = 10.0  # each pass gives a reading at least so many times its weight, up to what its noise allows


class Track:
    """`prior` is its message before this round's readings, and `message` with them.

    `previous` is the last message, carried into this round as `lagged`, for the momentum that `ramp` lets in.
    `agility` is the log process noise between the quiet and the agile model, and `slowness` scales all three.
    `reach` is the size of the target's ground, and `beyond` how far outside the layout its ranges put it.
    `age` is that of the newest reading, `gap` the usual seconds between two, and `seen` the position then.
    """

    def __init__(self, space: StateSpace, row: int, name: str) -> None:
        self.space, self.tuning, self.row, self.name = space, space.tuning, row, name
        self.models, self.blend, self.errors = Models(space), Gaussian(space.size), SensorErrors(space.tuning)
        self.lagged = Models(space) if space.theta else None
        self.prior, self.message, self.previous = np.zeros((3, space.width))
        self.expected, self.densities, self.seen = list(space.means), zeros(3), zeros(3)
        self.age, self.gap, self.ramp, self.news_at, self.rests_since = NEVER, 0.0, 1.0, 0.0, NEVER
        self.held: Reading | None = None
        self.settling = 0.0
        self.has_news = self.has_read = self.has_ranged = False
        # Off the middle and off any line of sensors, where no reading says which way to go.
        self.start(
            space.middle[0] + space.across[0] / 10 + 0.011,
            space.middle[1] + space.across[1] / 10 + 0.007,
            0.5,
        )

    def start(self, x: float, y: float, deviation: float) -> None:
        """Forget the track, and what was learnt from its errors."""
        space, blend = self.space, self.blend
        self.reach = max(math.sqrt(x * x + y * y), 1.0)
        for i in range(space.size):
            for j in range(space.size):
                blend.matrix[i][j] = 0.0
            spread = (deviation if i <= Y else space.deviations[i]) * (self.reach if i <= VY else 1.0)
            blend.vector[i], blend.matrix[i][i] = self.expected[i], spread * spread
        blend.vector[X], blend.vector[Y] = x, y
        space.confine(blend)
        for i in range(space.scans_at, space.moments_at):
            self.prior[i] = 0.0
        self.prior[space.lasting_at] = 1.0  # until errors prove to be independent
        self.agility, self.slowness = math.log(self.tuning.first_density * self.reach * self.reach), 1.0
        self.beyond = self.reach - 1
        self.errors.forget()
        self.take_blend()

    def take_blend(self) -> None:
        """Begin all the models from it."""
        self.models.reset(self.blend)
        if self.lagged is not None:
            self.lagged.reset(self.blend)
        self._set_densities()
        self._note_seen()
        self.prepare()

    def lasting(self) -> float:
        """The share of the errors' variance that lasts from one reading to the next."""
        correlation: float = self.prior[self.space.lasting_at]
        return min(max(correlation, 0.0), 1.0)

    def noise(self, kind: Measurement) -> float:
        """The network's usual variance; or 0 for a kind that it has not heard."""
        level = self.prior[self.space.noise_at + kind.index]
        return kind.first_noise * math.exp(level) if level else 0.0

    def patience(self) -> float:
        """The age at which an answer is stale."""
        return max(1.0, 5 * self.space.tick, 3 * self.gap)

    def is_gone(self, age: float) -> bool:
        """Whether its last position is a better guess than its course. Rare pings stretch the wait."""
        patience = self.patience()
        return age > patience and age * age * age * self.slowness > patience * patience * patience

    def hear_of(self, age: float) -> None:
        if age < self.age - self.space.tick / 2:  # the same reading is heard of again and again
            self.has_news = True
            if self.prior[self.space.scans_at] >= 3:  # one absence says little of the usual gap
                self.gap += (min(self.age, self.patience()) - self.gap) / 4
            elif self.age < NEVER:
                self.gap += (min(self.age, 60.0) - self.gap) / (2 if self.gap else 1)
        self.age = min(self.age, age)

    def observe(self, reading: Reading) -> None:
        """Add a reading to the message. One that is sharper than the prediction is `held` for more passes.

        Each pass is linearized around the newest estimate, and adds only the weight that the earlier ones
        could not: an iterated update, spread over rounds.
        """
        space, tuning, kind = self.space, self.tuning, reading.measurement
        error = space.linearize(reading, self.blend) - self.errors.biases[kind.index]
        usual = (self.noise(kind) or kind.first_noise) * kind.spread(space.square) + reading.stated
        noise, unsure = usual * self.errors.inflation(), self.blend.variance_of(space.slopes)
        square, tails = error * error / (noise + unsure), tuning.tails
        if error * kind.through_walls > 0:  # a wall only makes a target seem farther, and does so for long
            tails *= tuning.wall_tails / max(self.lasting(), tuning.wall_tails)
        robust = noise * (1 + square / tails) - (noise / 2 if kind.paired else 0.0)
        variance, aim = robust + space.bending - space.other_bending, error + self.blend.mean_of(space.slopes)
        rate, pull = max(2 / (self.prior[space.scans_at] + 4), 1 / tuning.noise_memory), 0.0
        if reading.passes:
            variance = min(variance, max(1 / (PASS_GROWTH * reading.weight), robust))
            reading.weight *= 1 - SEARCH_FADING if self._is_searching() else 1.0
            left = 1 - reading.weight * unsure  # the share of its error that the fit has left
            lesson = left * surprise(error * error / (noise * left), 25.0) if left > 0.05 else 0.0
            self.message[space.noise_at + kind.index] += tuning.pass_rate * rate * lesson
        else:
            self._score(aim, noise, unsure)
            self._remember(reading)
            rate = rate * noise / (noise + unsure)  # the rest of the error is the track's
            self.message[space.noise_at + kind.index] += rate * surprise(square, 25.0)
            self._correlate(self.errors.learn(kind, error, usual, unsure, self.lasting()))
            pull = self._pull(reading) * noise / (noise + space.bending)
        if kind.paired:  # half of its noise is taken to be the other sensor's
            space.slopes[space.shared] = math.sqrt(noise / 2 + space.other_bending)
        weight = max(1 / variance - reading.weight, 0.0)
        self._add(kind, aim, weight, pull)
        is_sharp = reading.passes > 0 or unsure > noise
        reading.weight, reading.passes = reading.weight + weight, reading.passes + 1
        self.held = reading if is_sharp and reading.passes < tuning.passes else None

    def _correlate(self, product: float) -> None:
        """Keep the running mean of the products of a sensor's successive errors."""
        at, rate = self.space.lasting_at, max(1 / (self.prior[self.space.scans_at] + 10), 0.01)
        self.message[at] += rate * (product - self.prior[at])

    def _add(self, kind: Measurement, aim: float, weight: float, pull: float) -> None:
        """Add the information n times over, so that the network's average holds it once."""
        space, information = self.space, self.space.scratch
        slopes, mean = space.slopes, self.blend.vector
        gain = space.sensors * (1 - space.theta * self.ramp)
        for i in range(space.size):
            information.vector[i] = gain * weight * slopes[i] * aim
            for j in range(i, space.size):
                information.matrix[i][j] = gain * weight * slopes[i] * slopes[j]
        # Errors that last do not average out, so they must not outvote the priors: each counts them again.
        for i in range(space.first_term, space.size):
            information.hold(i, self.usual(i), gain * weight * space.ridges[i] * slopes[i] * slopes[i])
        for i in range(2):
            free = space.core[i] + self.beyond
            likely = min(max(mean[i], space.middle[i] - free), space.middle[i] + free)
            if likely != mean[i] or kind.unequal:  # whose biases need a steady track to be learnt against
                information.hold(i, likely, gain * pull)
        information.pack(space.numbers, 0)
        for k in range(3):
            for i in range(space.packed):
                self.message[k * space.packed + i] += space.numbers[i]

    def _pull(self, reading: Reading) -> float:
        x, y = self.blend.vector[X], self.blend.vector[Y]
        if reading.measurement.is_distance:
            x, y = reading.value - self.offset(), 0.0
        return 2 * self.lasting() * self.tuning.pull / (1 + x * x + y * y)

    def _score(self, aim: float, noise: float, unsure: float) -> None:
        """Add each model's log likelihood, under Student's t, to its odds."""
        space, tuning, quiet_variance, quiet_tail = self.space, self.tuning, 1.0, 1.0
        for k in range(3):
            model = self.models.model(k)
            miss = aim - model.mean_of(space.slopes)
            variance = noise + unsure + tuning.own_variance * (model.variance_of(space.slopes) - unsure)
            tail = 1 + miss * miss / (variance * tuning.tails)
            if k:
                cost = math.log(variance / quiet_variance) + (tuning.tails + 1) * math.log(tail / quiet_tail)
                self.message[space.odds_at + k - 1] -= space.sensors * tuning.evidence * cost / 2
            else:
                quiet_variance, quiet_tail = variance, tail

    def _remember(self, reading: Reading) -> None:
        """Count it, and add it to the fix. Other kinds enter as the ranges that the track predicts."""
        space, kind, point, slopes = self.space, reading.measurement, self.space.point, self.space.slopes
        self.message[space.scans_at] += 1
        self.hear_of(space.tick / 2 - reading.lead)
        if kind.is_distance:
            distance = self.errors.steadied(reading.value)
            space.fix.add(self.message, space.moments_at, reading.sensor[0], reading.sensor[1], distance)
        elif kind.is_angle:  # it tells as much as ranges from either side, and has no mirror image
            step = math.sqrt(space.square / (slopes[X] * slopes[X] + slopes[Y] * slopes[Y] + 1e-12))
            self._remember_place(point[0] + step * slopes[X], point[1] + step * slopes[Y], point[2])
            self._remember_place(point[0] - step * slopes[X], point[1] - step * slopes[Y], point[2])
        else:
            self._remember_place(reading.sensor[0], reading.sensor[1], reading.sensor[2])
            if kind.paired:
                self._remember_place(reading.other[0], reading.other[1], reading.other[2])

    def _remember_place(self, x: float, y: float, z: float) -> None:
        space, point = self.space, self.space.point
        east, north, up = point[0] - x, point[1] - y, point[2] - z
        distance = math.sqrt(east * east + north * north + up * up)
        space.fix.add(
            self.message,
            space.moments_at,
            x,
            y,
            distance + self.offset(),
        )

    def usual(self, i: int) -> float:
        """The value that a state is drawn to. An offset that the fix has found has none to return to."""
        return self.blend.vector[i] if i == self.space.offset and self.expected[i] else self.expected[i]

    def offset(self) -> float:
        """That which all ranges are taken to share."""
        return self.usual(self.space.offset) if self.space.offset else 0.0

    def update(self, mixed: Array) -> None:
        """Go from the mix of the neighbours' messages, which this changes, to the next round's prior."""
        space, tuning, weights = self.space, self.tuning, self.models.weights
        if space.laziness:
            for i in range(space.width - 1):
                mixed[i] = (mixed[i] - space.laziness * self.message[i]) / (1 - space.laziness)
        news = min(max(mixed[space.scans_at] - self.prior[space.scans_at], 0.0), 10.0)
        self.prior[space.scans_at], self.prior[space.lasting_at] = (
            mixed[space.scans_at],
            mixed[space.lasting_at],
        )
        for i in range(space.noise_at, space.moments_at):
            self.prior[i] = min(max(mixed[i], -22.0), 16.0)
        for i in range(space.moments_at, space.width - 1):
            self.prior[i] = mixed[i] * (1 - min(news, 1.0) / tuning.fix_memory)
        searching = self._is_searching()
        self._fuse(mixed, SEARCH_FADING if searching else news / tuning.term_memory, searching)

        drift = (
            weights[2] - weights[0] + tuning.density_return * (math.log(tuning.first_density) - self.agility)
        )
        least = math.log(tuning.quiet_density * tuning.density_ratio)
        self.agility = min(max(self.agility + min(news * tuning.density_rate, 3.0) * drift, least), 12.0)
        self._set_slowness()
        self._set_densities()
        self.settling = (
            SETTLING
            if self.is_gone(self.age) and self.age < NEVER
            else max(self.settling - self.has_news, 0.0)
        )
        last_x, last_y = self.blend.vector[X], self.blend.vector[Y]
        self.predict(space.tick, news)
        x, y = self.blend.vector[X], self.blend.vector[Y]
        self._note_correction(
            x - last_x - space.tick * self.blend.vector[VX], y - last_y - space.tick * self.blend.vector[VY]
        )
        self.reach = max(math.sqrt(x * x + y * y), 1.0)
        if news and space.offset and self.prior[space.scans_at] >= 2:
            self._reinitialize()
        if self.has_news or searching:
            self._note_seen()

    def _note_correction(self, x: float, y: float) -> None:
        """Over a step d, a range r bends by d² / 2r. If that exceeds its noise, the step has missed."""
        if not self.space.offset:  # it has no ranges
            return
        mean, ranges = self.blend.vector, self.space.ranges
        square, step = max(mean[X] * mean[X] + mean[Y] * mean[Y], 0.25), x * x + y * y
        if 0 < 4 * square * self.noise(ranges) * ranges.spread(square) < step * step:
            self.settling = SETTLING

    def _fuse(self, mixed: Array, fading: float, searching: bool) -> None:
        """Solve for each model's posterior. Momentum can overshoot, and leave next to no information."""
        space, lagged = self.space, self.lagged
        if lagged is not None:
            for i in range(space.odds_at):
                space.numbers[i] = mixed[i] + space.theta * self.ramp * (mixed[i] - self.previous[i])
            self.ramp += (1 - self.ramp) / 5
            lagged.weigh(mixed[space.odds_at], mixed[space.odds_at + 1])
        self.models.weigh(mixed[space.odds_at], mixed[space.odds_at + 1])
        for k in range(3):
            model = self.models.model(k)
            widest = 4 * (model.matrix[X][X] + model.matrix[Y][Y])
            is_solved = lagged is not None and self._solve(model, space.numbers, k, fading, searching)
            if not (is_solved and model.matrix[X][X] + model.matrix[Y][Y] < widest):
                is_solved = self._solve(model, mixed, k, fading, searching)
            if not is_solved:
                model.assign(self.blend)
            if lagged is not None and not self._solve(lagged.model(k), self.message, k, fading, searching):
                lagged.model(k).assign(model)

    def _solve(self, model: Gaussian, numbers: Array, k: int, fading: float, searching: bool) -> bool:
        """The share `fading` of the information gives way to the prior's, so that terms may drift."""
        space = self.space
        model.unpack(numbers, k * space.packed, 1 - fading)
        for i in range(space.size):
            mean, deviation = self.blend.vector[i], space.deviations[i] * (self.reach if i <= VY else 1.0)
            model.hold(i, mean, LOADING * model.matrix[i][i])
            if searching and VX <= i <= VY:
                deviation = self.tuning.search_speed
            is_term = i >= space.first_term or (i == Z and not searching)
            model.hold(i, self.usual(i) if is_term else mean, fading / (deviation * deviation))
        return model.invert()

    def _is_searching(self) -> bool:
        """Whether a first ping is being placed. Its passes forget earlier ones, and nothing moves."""
        if self.gap or not self.space.shared or self.age > self.tuning.passes * self.space.tick:
            return False
        for kind in self.space.kinds:  # noqa: SIM110 (a generator would not compile to a C loop)
            if kind.paired and self.noise(kind):
                return True
        return False

    def _set_slowness(self) -> None:
        """Readings that are rare and precise are of a target that is slow, or nobody could follow it."""
        gap, self.slowness = self.gap or min(self.age, 60.0), 1.0
        wander = self.tuning.agile_density * gap * gap * gap / self.tuning.tracking_index
        for kind in self.space.kinds:
            noise = self.noise(kind) if kind.is_length or kind.is_angle else 0.0
            if 0 < noise < wander * self.slowness:
                self.slowness = noise / wander

    def _set_densities(self) -> None:
        tuning, middle = self.tuning, math.exp(self.agility)
        quiet = middle / tuning.density_ratio
        agile = max(middle * tuning.density_ratio, tuning.agile_density * self.reach * self.reach)
        slowness = 1e-12 if self._is_searching() else self.slowness
        self.densities[0], self.densities[2] = slowness * quiet, slowness * agile
        self.densities[1] = slowness * math.sqrt(quiet * agile)

    def predict(self, seconds: float, news: float) -> None:
        """Models change with the scans, so that a long wait for a rare ping does not blur them."""
        switching = self.tuning.switching * min(news, 1.0)
        if self.is_gone(self.age):  # it may come back in any way
            switching = min(self.tuning.absent_switching * max(seconds, 0.0), 1.0)
        self.models.predict(switching, self.densities, self.reach, seconds)
        if self.lagged is not None:
            self.lagged.predict(switching, self.densities, self.reach, seconds)
        if self.held is not None:
            self.held.lead -= seconds
        self.prepare()

    def prepare(self) -> None:
        """Derive the blend and the messages from the models."""
        self.models.blend(self.blend)
        self.models.pack(self.prior)
        if self.lagged is not None:
            self.lagged.pack(self.previous)
        for i in range(self.space.width):
            self.message[i] = self.prior[i]

    def _reinitialize(self) -> None:
        """Doubt the track if a far-off fix fits the ranges better, and start from it once that is sure."""
        space, tuning, fix, mean = self.space, self.tuning, self.space.fix, self.blend.vector
        noise, offset = self.noise(space.ranges), self.offset()
        if not (noise and fix.load(self.prior, space.moments_at)):
            return
        self.beyond = max(math.sqrt(fix.mean_square(offset)) - 0.5, 0.0)
        fix.fit_offset()
        found, misfit = fix.offset, fix.misfit
        fix.fit(0.0)
        # An offset is told from a distance only among the sensors.
        is_plausible = abs(found) > space.ranges.tolerance and fix.mean_square(found) < 1
        if is_plausible and tuning.offset_gain * misfit < fix.misfit:
            if noise > space.ranges.tolerance * space.ranges.tolerance or abs(mean[space.offset]) > 1:
                fix.fit(found)
            if abs(found - mean[space.offset]) < 1:  # the filters can go the rest of the way
                self.expected[space.offset], offset = found, mean[space.offset]
        elif abs(offset) < 1 and tuning.offset_gain * fix.misfit < misfit:
            self.expected[space.offset] = 0.0
        x, y, z = fix.x - mean[X], fix.y - mean[Y], fix.offset - offset
        least = tuning.fix_distance * tuning.fix_distance * max(fix.x * fix.x + fix.y * fix.y, 1.0)
        if x * x + y * y + z * z < least:
            return
        own, noise = (
            fix.misfit_at(mean[X], mean[Y], offset),
            noise * space.ranges.spread(fix.mean_square(offset)),
        )
        if tuning.fix_gain * max(fix.misfit, space.ranges.tolerance * space.ranges.tolerance) < own:
            self.settling = SETTLING
        if tuning.fix_gain * fix.misfit < min(noise, own) and tuning.fix_gain * own > noise:
            self.expected[space.offset] = fix.offset
            self.start(fix.x, fix.y, tuning.fix_distance)

    def _note_seen(self) -> None:
        self.seen[0], self.seen[1], self.seen[2] = (
            self.blend.vector[X],
            self.blend.vector[Y],
            self.blend.vector[Z],
        )
