"""The tracker's state machine."""

import numpy as np

from gossipopt.arrays import Array, IntArray, row_dots
from gossipopt.errors import InputError
from gossipopt.learners.base import Facts, Learner
from gossipopt.learners.tracker.frame import Frame
from gossipopt.learners.tracker.motion import MODELS, Motion
from gossipopt.learners.tracker.sensing import linearize
from gossipopt.losses import Loss
from gossipopt.losses.readings import SensorReadings
from gossipopt.sets import DecisionSet

TAILS = 4.0
FIRST_NOISE = np.array([0.1, 0.3, 10.0])
LEAST_NOISE = np.array([1e-5, 1e-4, 0.3])
NOISE_RATE = 0.02
LOADING = 5e-7
MEMORY = 200.0
SHARPNESS = 0.5
CAP = 30.0
TRUST = 0.0
OFFSET_RATE = 0.0
OFFSET_KEEP = 0.5
BEND = 1.0
GAIN = 1.0
PULL = 0.0


class Tracker(Learner[Frame]):
    """Follows a moving target from sensor readings, with one message a round and no settings."""

    Parameters = Frame
    saved = ("means", "covariances", "scores", "noise", "trend", "counts", "pool", "offsets")
    conserves_sum = False

    @classmethod
    def derive(cls, facts: Facts) -> Frame:
        return Frame.of(facts)

    def __init__(self, parameters: Frame, decision_set: DecisionSet, learners: IntArray) -> None:
        super().__init__(parameters, decision_set, learners)
        self.motion = motion = Motion(parameters)
        k, width = len(learners), motion.width
        self.means = np.zeros((k, MODELS, width))
        self.covariances = np.tile(motion.prior, (k, 1, 1, 1))
        self.scores = np.zeros((k, MODELS))
        self._kinds = parameters.kinds
        self.noise = np.tile(2 * np.log(FIRST_NOISE[self._kinds - 1]), (k, 1))
        self.trend, self.counts, self.offsets = np.zeros((3, *self.noise.shape))
        self.pool = np.zeros((k, 2, len(self._kinds)))
        self._upper = np.triu_indices(width)
        self._unpack = np.zeros((width, width), dtype=np.int64)
        self._unpack[self._upper] = self._unpack.T[self._upper] = np.arange(len(self._upper[0]))
        self._cuts = np.cumsum(
            [1, MODELS, 2 * len(self._kinds), MODELS * width, MODELS * len(self._upper[0])]
        )

    @property
    def message_width(self) -> int:
        return int(self._cuts[-1])

    def _weights(self) -> Array:
        weights = np.exp(-SHARPNESS * self.scores)
        return weights / weights.sum(axis=1, keepdims=True)

    def _blend(self) -> tuple[Array, Array]:
        weights = self._weights()[:, None]
        mean = (weights @ self.means)[:, 0]
        covariance = weights @ self.covariances.reshape(len(mean), MODELS, -1)
        return mean, covariance.reshape(len(mean), self.motion.width, -1)

    def observe(self, loss: Loss) -> Array:
        if not isinstance(loss, SensorReadings):
            raise InputError(f"tracker needs sensor readings, not a {loss.kind} loss")
        frame, rank, k = self.parameters, self.motion.rank, len(self.learners)
        mean, covariance = self._blend()
        unsure = covariance[:, :rank, :rank]
        information = np.linalg.inv(self.covariances)
        vector = (information @ self.means[..., None])[..., 0]
        scores = self.scores
        member = (loss.kinds[..., None] == self._kinds).astype(float)
        count = member.sum(axis=1)
        if count.any():
            e, H, bending = linearize(frame, self.motion, loss, mean + self.motion.prior_mean, unsure)
            present = member.sum(axis=2)
            e = present * (e - (member @ self.offsets[..., None])[..., 0])
            noise = (member @ np.exp(self.noise)[..., None])[..., 0] + 1 - present
            total = noise + row_dots(H @ covariance, H) + bending
            w = present * (TAILS + 1) / (TAILS + e * e / total)
            gain = w / (noise / frame.size**GAIN + BEND * bending)
            weighted = (H * gain[..., None]).swapaxes(1, 2)
            curvature = weighted @ H
            information += curvature[:, None]
            vector += (weighted @ e[..., None] + curvature @ mean[..., None]).swapaxes(1, 2)
            each = e[..., None] - H @ (self.means - mean[:, None]).swapaxes(1, 2)
            misfit = (TAILS + 1) / 2 * np.log1p(each**2 / (TAILS * total[..., None])).sum(axis=1)
            n = count.sum(axis=1, keepdims=True)
            some = np.minimum(n, 1)
            scores = scores * (1 - some / MEMORY) + frame.size * misfit / np.maximum(n, 1)
            share = member / np.maximum(count, 1)[:, None]
            z = e * e / noise
            signal = (((TAILS + 1) * z / (TAILS + z) - 1) * np.sqrt(noise / total))[:, None] @ share
            signal = signal[:, 0]
            seen = np.minimum(count, 1)
            self.counts = self.counts + seen
            self.trend = self.trend + 0.1 * seen * (np.minimum(signal, 1.5) - self.trend)
            rate = NOISE_RATE + 1 / (1 + self.counts / 3) + np.minimum(self.trend**4, 0.5)
            self.noise = np.clip(
                self.noise + rate * signal,
                2 * np.log(LEAST_NOISE[self._kinds - 1]),
                2 * np.log(3 * FIRST_NOISE[self._kinds - 1]),
            )
            pull = ((w * e * noise / total)[:, None] @ share)[:, 0]
            self.offsets = self.offsets + OFFSET_RATE * (pull - seen * OFFSET_KEEP * self.offsets)
        seen = np.minimum(count, 1)
        pool = 0.9 * self.pool + np.stack([seen, seen * self.noise], axis=1)
        trust = (np.trace(unsure, axis1=1, axis2=2)[:, None]) ** -TRUST
        parts = [np.ones(k), scores, pool, vector, information[..., self._upper[0], self._upper[1]]]
        return trust * np.concatenate([part.reshape(k, -1) for part in parts], axis=1)

    def update(self, mixed: Array | None) -> None:
        assert mixed is not None
        frame, rank, k = self.parameters, self.motion.rank, len(self.learners)
        _, scores, pool, vector, packed = np.split(mixed / mixed[:, :1], self._cuts[:-1], axis=1)
        self.scores = np.minimum(scores - scores.min(axis=1, keepdims=True), CAP)
        self.pool = pool.reshape(self.pool.shape)
        mass = self.pool[:, 0]
        self.noise = (
            self.noise + (self.pool[:, 1] - mass * self.noise) / (mass + 1e-6) / (1 + self.counts) ** 2
        )
        information = packed.reshape(k, MODELS, -1)[..., self._unpack]
        diagonal = np.einsum("...ii->...i", information)
        vector = vector.reshape(self.means.shape) + LOADING * diagonal * self.means
        diagonal *= 1 + LOADING
        covariances = np.linalg.inv(information)
        self.means, self.covariances = self.motion.advance(
            (covariances @ vector[..., None])[..., 0], covariances
        )
        mean = self._weights()[:, None] @ self.means
        if PULL:
            self.means = self.means + PULL * (self.scores / CAP)[..., None] ** 2 * (mean - self.means)
        self.decision = self.set.project(frame.centre + frame.span * (mean[..., :rank] @ frame.axes)[:, 0])

    def details(self) -> dict[str, Array]:
        frame, rank = self.parameters, self.motion.rank
        mean, covariance = self._blend()
        hidden = np.eye(len(frame.centre)) - frame.axes.T @ frame.axes
        unsure = frame.axes.T @ covariance[:, :rank, :rank] @ frame.axes + hidden / 16
        return {
            "position": self.decision.copy(),
            "velocity": mean[:, rank : 2 * rank] @ frame.axes * frame.span / frame.tick,
            "covariance": unsure * frame.span**2,
        }
