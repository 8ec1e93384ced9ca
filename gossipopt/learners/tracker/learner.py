"""The tracker's state machine."""

import math

import numpy as np

from gossipopt.arrays import Array, BoolArray, IntArray, State
from gossipopt.errors import InputError
from gossipopt.learners.base import Facts, Learner
from gossipopt.learners.tracker import rescue
from gossipopt.learners.tracker.common import Common
from gossipopt.learners.tracker.frame import Frame
from gossipopt.learners.tracker.habits import LOG_VARIANCE, TAILS, Habits
from gossipopt.learners.tracker.motion import MODELS, Motion
from gossipopt.learners.tracker.sensing import Sensing
from gossipopt.losses import Loss
from gossipopt.losses.readings import RANGE, RSSI, SensorReadings
from gossipopt.sets import DecisionSet

SCORE_MEMORY = 200.0  # rounds with a reading
SHARPNESS = 0.7  # under 1, since errors are not independent
WORST_SCORE = 12.0  # a model is never so far behind that it cannot soon take over
CAUTION = 0.2  # what agility costs where errors persist: an agile model predicts them by following them
CALIBRATION_MEMORY = 3000.0  # rounds with a reading
INDEPENDENT_READINGS = 60.0  # no number of real readings outweighs the calibration's prior by more
CENTRALITY = 1.0  # per signal strength and squared span
FENCE = 0.05  # spans
REVIEW_EVERY = 4  # rounds, for what changes slowly or seldom
DOUBT_RATE = 0.02  # per round with a reading
RSSI_DOUBT = 0.2  # most of a receiver's offset is its own gain, which the offset has then removed
#: The reported covariance weighs the filters' own, and the doubt, by these. They are fitted, not derived.
INFLATION, PERSISTENCE = 1.15, 3.0

_SLUGGISHNESS = np.arange(MODELS)
_MORE_AGILE = np.maximum(_SLUGGISHNESS - 1, 0)


class Tracker(Learner[Frame]):
    """Follows a moving target from sensor readings, with one message a round and no settings.

    For each model of motion a learner holds a quadratic S in the target's state. In a round it forms
    z = S + n·(1 − θ)·(the quadratic model of its own loss) and gossips it; then

        S ← advance((1 + θ)·Σⱼ Pᵢⱼ·zⱼ − θ·previous),   previous ← advance(z).

    The decision is the mean of the quadratics' minima, weighed by how well each has predicted the
    readings. On a complete graph θ = 0, and this is a bank of centralized Kalman filters.
    """

    Parameters = Frame
    saved = (
        *("numbers", "quadratics", "previous", "habits", "calibration", "fence", "roll_call", "calm"),
        *("last_read", "weights", "means", "mean", "covariance", "sensitivity"),
    )
    conserves_sum = False  # a lost message changes the weights of readings, and biases nothing

    @classmethod
    def derive(cls, facts: Facts) -> Frame:
        return Frame.of(facts)

    def __init__(self, parameters: Frame, decision_set: DecisionSet, learners: IntArray) -> None:
        super().__init__(parameters, decision_set, learners)
        self._sensing, self._habits = Sensing(parameters), Habits(parameters.kinds)
        k, terms, kinds = len(learners), len(self._sensing.column), len(parameters.kinds)
        self._motion = motion = Motion(parameters, terms)
        self._ranged = RANGE in self._sensing.kinds
        self._common = Common(k, kinds, terms, (motion.rank + 2) * self._ranged)
        self._badge = np.sin(1.0 + learners[:, None] ** 2.0)

        self.numbers = self._common.numbers
        self.quadratics = np.tile(motion.ignorance, (k, 1, 1))
        self.previous, self._sent = self.quadratics.copy(), self.quadratics
        self.habits = self._habits.fresh(k)
        self.calibration: np.ndarray = np.zeros((k, terms))
        self.fence = np.tile(parameters.field[:, None], (1, k, 1))  # what a silence may not lead out of
        self.roll_call, self.calm = np.zeros((k, 1)), np.ones((k, 1))

        self.last_read = np.full((k, 1), -np.inf)  # the round of each sensor's latest reading
        self.weights = np.full((k, 1, MODELS), 1 / MODELS)
        self.means, self.mean = np.zeros((k, MODELS, motion.width)), np.zeros((k, motion.width))
        self.covariance = np.tile(motion.prior[-1], (k, 1, 1))
        self.sensitivity = np.zeros((k, motion.width, terms))  # of the mean to the calibration, negated
        self.decision = self.set.project(np.tile(parameters.centre, (k, 1)))

    @property
    def message_width(self) -> int:
        return len(self.numbers[0]) + self._motion.ignorance.size

    def restore(self, state: State) -> None:
        super().restore(state)
        self._common.numbers[...], self.numbers = self.numbers, self._common.numbers

    def observe(self, loss: Loss) -> Array:
        if not isinstance(loss, SensorReadings):
            raise InputError(f"tracker needs sensor readings, not a {loss.kind} loss")
        common, members = self._common, loss.kinds[..., None] == self.parameters.kinds
        seen = members.any(axis=1)
        self._sent = self.quadratics + self._read(loss, members)[:, None] if seen.any() else self.quadratics
        common.activity[...] = 0.9 * common.activity + seen
        common.pooled_noise[...] = 0.9 * common.pooled_noise + seen * self.habits[LOG_VARIANCE]
        common.badge[...] = self._badge
        return np.concatenate([self.numbers, self._sent.reshape(len(seen), -1)], axis=1)

    def update(self, mixed: Array | None) -> None:
        assert mixed is not None
        frame, common, split = self.parameters, self._common, self.numbers.shape[1]
        self.numbers[...] = mixed[:, :split]
        np.minimum(common.scores - common.scores.min(axis=1, keepdims=True), WORST_SCORE, out=common.scores)
        self._call_roll(common.badge)
        self._advance(mixed[:, split:].reshape(self._sent.shape))
        active = common.activity.sum(axis=1) > 0.5 / frame.size
        if self.round % REVIEW_EVERY == 0 or self.round < 10 * REVIEW_EVERY:
            self._review(active)
        self._estimate()

        position = self.mean[:, : self._motion.rank]
        wider = np.array([np.minimum(position, frame.field[0]), np.maximum(position, frame.field[1])])
        np.copyto(self.fence, wider, where=active[:, None])
        if not active.all():
            position[...] = np.clip(position, self.fence[0] - FENCE, self.fence[1] + FENCE)
        self.decision = self.set.project(frame.centre + frame.outward(position))

    def details(self) -> dict[str, Array]:
        frame, rank = self.parameters, self._motion.rank
        apart = (self.means - self.mean[:, None])[..., :rank]
        # The slower the network mixes, the more a learner overweighs the sensors near it.
        unsure = INFLATION * (1 + frame.theta) / (1 - frame.theta) * self.covariance[:, :rank, :rank]
        unsure += PERSISTENCE * self._common.doubt[..., None] * np.eye(rank)
        unsure += (apart.swapaxes(1, 2) * self.weights) @ apart
        hidden = np.eye(len(frame.centre)) - frame.axes.T @ frame.axes
        return {
            "position": self.decision.copy(),
            "velocity": frame.outward(self.mean[:, rank : 2 * rank]) / frame.tick,
            "covariance": (frame.axes.T @ unsure @ frame.axes + hidden / 16) * frame.span**2,
        }

    def _read(self, loss: SensorReadings, members: BoolArray) -> Array:
        """Learn from this round's readings, and return their packed quadratic."""
        frame, common, rank = self.parameters, self._common, self._motion.rank
        sensors, present = frame.inward(loss.sensors), members.any(axis=2)
        term, rssi = self._sensing.terms(self.calibration), loss.kinds == RSSI
        errors, slopes, by_terms, bending = self._sensing.linearize(
            loss, sensors, self.mean, self.covariance[:, :rank, :rank], term
        )
        log_variance, offset = (members @ self.habits[:2, ..., None])[..., 0]
        errors, noise, lasting = present * (errors - offset), np.exp(log_variance), offset * offset
        total = noise + np.vecdot(slopes @ self.covariance, slopes) + bending
        trust = present * (TAILS + 1) / (TAILS + errors * errors / total)  # next to none in an outlier
        count = present.sum(axis=1, keepdims=True)
        share, some = present / np.maximum(count, 1), count > 0
        self.last_read[some] = self.round
        shares = members / np.maximum(members.sum(axis=1, keepdims=True), 1)

        misses = errors[..., None] - slopes @ (self.means - self.mean[:, None]).swapaxes(1, 2)
        # Offsets are measured against the next more agile model than the best, or they would hide its lag.
        unexplained = np.vecdot(misses.take(_MORE_AGILE, axis=2), self.weights)
        self._habits.learn(self.habits, shares, errors, unexplained, noise, total)

        misfits = (TAILS + 1) / 2 * np.log1p(misses * misses / (TAILS * total[..., None]))
        misfits -= (CAUTION * lasting / (lasting + total))[..., None] * _SLUGGISHNESS
        evidence = SHARPNESS * math.sqrt(frame.size) * (share[:, None] @ misfits)[:, 0]
        common.scores[...] = common.scores * (1 - some / SCORE_MEMORY) + evidence

        distances = np.where(rssi, RSSI_DOUBT, 1.0) * lasting / (np.vecdot(slopes, slopes) + 0.01)
        common.doubt += DOUBT_RATE * (np.vecdot(share, distances)[:, None] - some * common.doubt)
        # The calibration is fitted to the part of its effect that no shift of the track can explain.
        effects = by_terms - slopes @ self.sensitivity
        self._calibrate(effects, errors, share * trust / total, np.vecdot(share, rssi), some)
        if self._ranged:
            ranges = (loss.values / frame.span - term["bias"]) / np.maximum(1 + term["scale"], 0.5)
            common.grams[...] = rescue.remember(common.grams, sensors, ranges, shares[..., 0])

        gain = frame.size * (1 - frame.theta * self.calm) * trust / (noise + bending)
        aims = errors[..., None] + slopes @ self.mean[..., None] + by_terms @ self.calibration[..., None]
        rows = np.concatenate([slopes, aims, by_terms], axis=2)
        return self._motion.pack((slopes * gain[..., None]).swapaxes(1, 2) @ rows)

    def _calibrate(self, effects: Array, errors: Array, weights: Array, rssi: Array, some: BoolArray) -> None:
        """Blend this round into the normal equations. `rssi` is the share of signal strengths in it."""
        if rssi.any():
            # A louder target farther out fits them almost as well, so prefer a level that keeps it central.
            rank = self._motion.rank
            effects = np.concatenate([effects, self.sensitivity[:, :rank]], axis=1)
            errors = np.concatenate([errors, self.mean[:, :rank]], axis=1)
            weights = np.concatenate([weights, np.outer(rssi, np.full(rank, CENTRALITY))], axis=1)
        rows = np.concatenate([effects, errors[..., None] + effects @ self.calibration[..., None]], axis=2)
        latest = (effects * weights[..., None]).swapaxes(1, 2) @ rows
        common = self._common
        common.experience += some
        rate = some * np.maximum(2 / (common.experience + 2), 1 / CALIBRATION_MEMORY)  # early errors fade
        common.normal_equations += rate[..., None] * (latest - common.normal_equations)

    def _review(self, active: BoolArray) -> None:
        common, terms = self._common, self.calibration.shape[1]
        self._habits.borrow(self.habits, common.activity, common.pooled_noise)
        ridge = np.eye(terms) * (1 / INDEPENDENT_READINGS + 1 / (1 + common.experience[..., None]))
        equations = common.normal_equations
        self.calibration = np.linalg.solve(equations[..., :terms] + ridge, equations[..., terms:])[..., 0]
        if self._ranged:
            lost, rough = rescue.second_opinion(common.grams, self.mean[:, : self._motion.rank])
            # Far from the sensors that report, the ranges behind the rough position are long out of date.
            recent = self.round - self.last_read[:, 0] < max(50, 2 / self.parameters.tick)
            if (lost := lost & active & recent).any():
                self._restart(lost, rough[lost])

    def _call_roll(self, badges: Array) -> None:
        """The mix of fixed numbers changes when a link does. Momentum over such links would diverge."""
        steady = (np.abs(badges - self.roll_call) < 1e-6) | (self.round == 0)
        self.roll_call, self.calm = badges.copy(), steady * (self.calm + 0.2 * (1 - self.calm))

    def _advance(self, mixed: Array) -> None:
        motion, laziness = self._motion, self.parameters.laziness
        theta = self.parameters.theta * self.calm[..., None]
        mixed = (mixed - laziness * self._sent) / (1 - laziness)
        both = np.array([mixed + theta * (mixed - self.previous), self._sent])
        self.quadratics, self.previous = motion.advance(both, self.means)

    def _restart(self, lost: BoolArray, positions: Array) -> None:
        """Forget the track, and what was learnt from its errors."""
        motion = self._motion
        tables = np.tile(motion.unpack(motion.ignorance), (len(positions), 1, 1, 1))
        tables[..., : motion.rank, : motion.rank] += np.eye(motion.rank) / 0.1**2
        state = np.pad(positions, ((0, 0), (0, 2 * motion.rank)))
        tables[..., motion.width] = (tables[..., : motion.width] @ state[:, None, :, None])[..., 0]
        self.quadratics[lost] = self.previous[lost] = motion.pack(tables)
        self.habits[:, lost] = self._habits.fresh(1)
        self._common.scores[lost] = 0

    def _estimate(self) -> None:
        motion, width = self._motion, self._motion.width
        solved, sound = motion.solve(self.quadratics)
        # On an uneven graph momentum can overshoot, and leave a quadratic with no minimum.
        for fallback in (self.previous, motion.ignorance):
            if sound.all():
                break
            self.quadratics = np.where(sound[..., None], self.quadratics, fallback)
            solved, sound = motion.solve(self.quadratics)
        self.means = solved[..., width] - np.vecdot(solved[..., width + 1 :], self.calibration[:, None, None])
        likelihoods = np.exp(-self._common.scores)[:, None]
        self.weights = likelihoods / likelihoods.sum(axis=2, keepdims=True)
        blend = (self.weights @ solved.reshape(len(solved), MODELS, -1)).reshape(len(solved), width, -1)
        self.covariance, self.sensitivity = blend[..., :width].copy(), blend[..., width + 1 :].copy()
        self.mean = (self.weights @ self.means)[:, 0]
