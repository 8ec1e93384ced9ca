"""The tracker's state machine."""

import math
from itertools import pairwise

import numpy as np

from gossipopt.arrays import Array, BoolArray, IntArray, row_dots
from gossipopt.errors import InputError
from gossipopt.learners.base import Facts, Learner
from gossipopt.learners.tracker import rescue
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
LOADING = 5e-7  # of each diagonal entry: more than rounding to float32 can take from a quadratic
FENCE = 0.05  # spans
RESCUE_EVERY = 4  # rounds
DOUBT_RATE = 0.02  # per round with a reading
#: The reported covariance weighs the filters' own, and the doubt, by these. They are fitted, not derived.
INFLATION, PERSISTENCE = 1.15, 3.0

_MORE_AGILE = np.maximum(np.arange(MODELS) - 1, 0)


class Tracker(Learner[Frame]):
    """Follows a moving target from sensor readings, with one message a round and no settings.

    For each model of motion a learner holds a quadratic S in the target's state. In a round it forms
    z = S + n·(1 − θ)·(the quadratic model of its own loss) and gossips it; then

        S ← advance((1 + θ)·Σⱼ Pᵢⱼ·zⱼ − θ·previous),   previous ← advance(z).

    The decision is the mean of the quadratics' minima, weighed by how well each has predicted the
    readings. On a complete graph θ = 0, and this is a bank of centralized Kalman filters.
    """

    Parameters = Frame
    #: Gossiped without momentum, in this order.
    averaged = ("scores", "activity", "pooled_noise", "normal_equations", "experience", "grams", "doubt")
    saved = (
        *averaged,
        *("quadratics", "previous", "habits", "calibration", "fence", "roll_call", "calm"),
        *("means", "mean", "covariance", "sensitivity"),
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

        self.scores = np.zeros((k, MODELS))  # each model's recent misfit, less the best one's
        self.activity = np.zeros((k, kinds))  # recent rounds with a reading, per sensor
        self.pooled_noise = np.zeros((k, kinds))  # the sum of their log variances
        self.normal_equations = np.zeros((k, terms, terms + 1))  # of the calibration, per reading
        self.experience = np.zeros((k, 1))  # rounds with a reading, per sensor
        self.grams = np.zeros((k, *[(motion.rank + 2) * self._ranged] * 2))
        self.doubt = np.zeros((k, 1))  # the sensors' persistent errors, as a squared distance

        self.quadratics = np.tile(motion.ignorance, (k, 1, 1))
        self.previous, self._sent = self.quadratics.copy(), self.quadratics
        self.habits = self._habits.fresh(k)
        self.calibration = np.zeros((k, terms))
        self.fence = np.tile(parameters.field[:, None], (1, k, 1))  # what a silence may not lead out of
        self.roll_call, self.calm = np.zeros((k, 1)), np.ones((k, 1))

        self.means, self.mean = np.zeros((k, MODELS, motion.width)), np.zeros((k, motion.width))
        self.covariance = np.tile(motion.prior[-1], (k, 1, 1))
        self.sensitivity = np.zeros((k, motion.width, terms))  # of the mean to the calibration, negated

        self._badge = np.sin(1.0 + learners[:, None] ** 2.0)
        sizes = [math.prod(getattr(self, name).shape[1:]) for name in self.averaged]
        self._parts = [slice(*ends) for ends in pairwise(np.cumsum([0, *sizes, 1, motion.ignorance.size]))]

    @property
    def message_width(self) -> int:
        return int(self._parts[-1].stop)

    def observe(self, loss: Loss) -> Array:
        if not isinstance(loss, SensorReadings):
            raise InputError(f"tracker needs sensor readings, not a {loss.kind} loss")
        members = loss.kinds[..., None] == self.parameters.kinds
        seen = members.any(axis=1)
        self._sent = self.quadratics + self._read(loss, members)[:, None] if seen.any() else self.quadratics
        self.activity = 0.9 * self.activity + seen
        self.pooled_noise = 0.9 * self.pooled_noise + seen * self.habits[LOG_VARIANCE]
        parts = [*(getattr(self, name) for name in self.averaged), self._badge, self._sent]
        return np.concatenate([part.reshape(len(seen), -1) for part in parts], axis=1)

    def update(self, mixed: Array | None) -> None:
        assert mixed is not None
        frame, rank = self.parameters, self._motion.rank
        for name, part in zip(self.averaged, self._parts, strict=False):
            setattr(self, name, mixed[:, part].reshape(getattr(self, name).shape).copy())
        self.scores = np.minimum(self.scores - self.scores.min(axis=1, keepdims=True), WORST_SCORE)
        self._habits.borrow(self.habits, self.activity, self.pooled_noise)
        terms = self.calibration.shape[1]
        ridge = np.eye(terms) * (1 / INDEPENDENT_READINGS + 1 / (1 + self.experience[..., None]))
        equations = self.normal_equations
        self.calibration = np.linalg.solve(equations[..., :terms] + ridge, equations[..., terms:])[..., 0]

        self._call_roll(mixed[:, self._parts[-2]])
        self._advance(mixed[:, self._parts[-1]].reshape(self._sent.shape))
        active = frame.size * self.activity.sum(axis=1) > 0.5
        if self._ranged and self.round % RESCUE_EVERY == 0:
            lost, rough = rescue.second_opinion(self.grams, self.mean[:, :rank])
            if (lost := lost & active).any():
                self._restart(lost, rough[lost])
        self._estimate()

        position = self.mean[:, :rank]
        wider = np.array([np.minimum(position, frame.field[0]), np.maximum(position, frame.field[1])])
        np.copyto(self.fence, wider, where=active[:, None])
        position[...] = np.minimum(np.maximum(position, self.fence[0] - FENCE), self.fence[1] + FENCE)
        self.decision = self.set.project(frame.centre + frame.outward(position))

    def details(self) -> dict[str, Array]:
        frame, rank = self.parameters, self._motion.rank
        apart = (self.means - self.mean[:, None])[..., :rank]
        # The slower the network mixes, the more a learner overweighs the sensors near it.
        unsure = INFLATION * (1 + frame.theta) / (1 - frame.theta) * self.covariance[:, :rank, :rank]
        unsure += PERSISTENCE * self.doubt[..., None] * np.eye(rank)
        unsure += (apart * self._weights()[..., None]).swapaxes(1, 2) @ apart
        hidden = np.eye(len(frame.centre)) - frame.axes.T @ frame.axes
        return {
            "position": self.decision.copy(),
            "velocity": frame.outward(self.mean[:, rank : 2 * rank]) / frame.tick,
            "covariance": (frame.axes.T @ unsure @ frame.axes + hidden / 16) * frame.span**2,
        }

    def _read(self, loss: SensorReadings, members: BoolArray) -> Array:
        """Learn from this round's readings, and return their packed quadratic."""
        frame, rank = self.parameters, self._motion.rank
        sensors, present = frame.inward(loss.sensors), members.any(axis=2)
        errors, slopes, by_terms, bending = self._sensing.linearize(
            loss, sensors, self.mean, self.covariance[:, :rank, :rank], self.calibration
        )
        log_variance, offset = (members @ self.habits[:2, ..., None])[..., 0]
        errors, noise, lasting = present * (errors - offset), np.exp(log_variance), offset * offset
        total = noise + row_dots(slopes @ self.covariance, slopes) + bending
        trust = present * (TAILS + 1) / (TAILS + errors * errors / total)  # next to none in an outlier
        count = present.sum(axis=1, keepdims=True)
        share, some = present / np.maximum(count, 1), count > 0
        shares = members / np.maximum(members.sum(axis=1, keepdims=True), 1)

        misses = errors[..., None] - slopes @ (self.means - self.mean[:, None]).swapaxes(1, 2)
        # Offsets are measured against the next more agile model than the best, or they would hide its lag.
        unexplained = row_dots(misses[..., _MORE_AGILE], self._weights()[:, None])
        self._habits.learn(self.habits, shares, errors, unexplained, noise, total)

        misfits = (TAILS + 1) / 2 * np.log1p(misses * misses / (TAILS * total[..., None]))
        misfits -= (CAUTION * lasting / (lasting + total))[..., None] * np.arange(MODELS)
        evidence = SHARPNESS * math.sqrt(frame.size) * (share[:, None] @ misfits)[:, 0]
        self.scores = self.scores * (1 - some / SCORE_MEMORY) + evidence

        distances = lasting / (row_dots(slopes, slopes) + 0.01)
        self.doubt += DOUBT_RATE * (row_dots(share, distances)[:, None] - some * self.doubt)
        # The calibration is fitted to the part of its effect that no shift of the track can explain.
        effects = by_terms - slopes @ self.sensitivity
        self._calibrate(effects, errors, share * trust / total, row_dots(share, loss.kinds == RSSI), some)
        if self._ranged:
            term = self._sensing.terms(self.calibration)
            ranges = (loss.values / frame.span - term["bias"]) / np.maximum(1 + term["scale"], 0.5)
            self.grams = rescue.remember(self.grams, sensors, ranges, shares[..., 0])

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
        self.experience = self.experience + some
        rate = some * np.maximum(2 / (self.experience + 2), 1 / CALIBRATION_MEMORY)  # early errors fade
        self.normal_equations += rate[..., None] * (latest - self.normal_equations)

    def _call_roll(self, badges: Array) -> None:
        """The mix of fixed numbers changes when a link does. Momentum over such links would diverge."""
        steady = (np.abs(badges - self.roll_call) < 1e-6) | (self.round == 0)
        self.roll_call, self.calm = badges.copy(), steady * (self.calm + 0.2 * (1 - self.calm))

    def _advance(self, mixed: Array) -> None:
        motion, laziness = self._motion, self.parameters.laziness
        theta = self.parameters.theta * self.calm[..., None]
        mixed = (mixed - laziness * self._sent) / (1 - laziness)
        both = np.array([mixed + theta * (mixed - self.previous), self._sent])
        loading = LOADING * np.abs(both[..., motion.diagonal])
        both[..., motion.diagonal] += loading
        both[..., motion.vector] += loading * self.means
        self.quadratics, self.previous = motion.advance(both)

    def _restart(self, lost: BoolArray, positions: Array) -> None:
        """Forget the track, and what was learnt from its errors."""
        motion = self._motion
        tables = np.tile(motion.unpack(motion.ignorance), (len(positions), 1, 1, 1))
        tables[..., : motion.rank, : motion.rank] += np.eye(motion.rank) / 0.1**2
        state = np.pad(positions, ((0, 0), (0, 2 * motion.rank)))
        tables[..., motion.width] = (tables[..., : motion.width] @ state[:, None, :, None])[..., 0]
        self.quadratics[lost] = self.previous[lost] = motion.pack(tables)
        self.habits[:, lost] = self._habits.fresh(1)
        self.scores[lost] = 0

    def _estimate(self) -> None:
        inverses, solutions = self._motion.solve(self.quadratics)
        # On an uneven graph momentum can overshoot, and leave a quadratic with no minimum.
        for fallback in (self.previous, self._motion.ignorance):
            curvatures = self.quadratics[..., self._motion.diagonal]
            sound = (np.minimum(inverses.diagonal(axis1=2, axis2=3), curvatures) > 0).all(axis=2)
            if sound.all():
                break
            self.quadratics = np.where(sound[..., None], self.quadratics, fallback)
            inverses, solutions = self._motion.solve(self.quadratics)
        sensitivities = solutions[..., 1:]
        self.means = solutions[..., 0] - (sensitivities @ self.calibration[:, None, :, None])[..., 0]
        weights = self._weights()[:, None]
        self.mean, self.covariance, self.sensitivity = (
            (weights @ each.reshape(len(each), MODELS, -1)).reshape(len(each), *each.shape[2:])
            for each in (self.means, inverses, sensitivities)
        )

    def _weights(self) -> Array:
        weights = np.exp(-self.scores)
        shares: Array = weights / weights.sum(axis=1, keepdims=True)
        return shares
