"""The state that the tracker estimates, and how it changes from round to round."""

import numpy as np

from gossipopt.arrays import Array
from gossipopt.learners.tracker.frame import Frame
from gossipopt.losses.readings import RANGE, RSSI

MODELS = 8
FASTEST = 4.0  # ω of the most agile model, per second
MODEL_RATIO = 2.7  # between the ω of one model and the next
DRIFT_SECONDS = 1e5  # in which a calibration term may wander as far as its prior allows

#: The calibration terms that all sensors share: (prior mean, prior deviation), with lengths in spans.
RANGE_TERMS = {"bias": (0.0, 0.05), "scale": (0.0, 0.03)}
RSSI_TERMS = {"level": (-75.0, 40.0), "loss": (20.0, 5.0)}  # dBm at half a span; dB per decade
DEPTH_TERM = {"depth": (0.0, 0.02)}  # the squared distance from a flat layout


class Motion:
    """A state is (position, velocity, calibration terms), in spans and rounds.

    Each model is a critically damped spring driven by white noise, ẍ = −2ω·ẋ − ω²·x + noise, which roams
    as widely as the field whatever its ω. Over a short time it is the constant-velocity model. Without
    readings it slows down and returns to the centre, and its uncertainty stops at the size of the field.
    """

    def __init__(self, frame: Frame) -> None:
        self.rank = rank = len(frame.axes)
        terms = (
            (RANGE_TERMS if RANGE in frame.kinds else {})
            | (DEPTH_TERM if RANGE in frame.kinds and rank < 3 else {})
            | (RSSI_TERMS if RSSI in frame.kinds else {})
        )
        self.column = {name: 2 * rank + index for index, name in enumerate(terms)}
        self.width = 2 * rank + len(terms)
        means, deviations = np.array(list(terms.values())).reshape(-1, 2).T
        self.prior_mean = np.concatenate([np.zeros(2 * rank), means])
        rates = min(FASTEST * frame.tick, 0.5) / MODEL_RATIO ** np.arange(MODELS)
        roaming, drift = np.diag(frame.spreads**2), min(frame.tick / DRIFT_SECONDS, 1e-4)

        def blocks(per_model: list[Array], axes: Array, calibration: Array) -> Array:
            matrices = np.zeros((MODELS, self.width, self.width))
            matrices[:, : 2 * rank, : 2 * rank] = [np.kron(block, axes) for block in per_model]
            matrices[:, 2 * rank :, 2 * rank :] = np.diag(calibration)
            return matrices

        springs = [np.exp(-w) * np.array([[1 + w, 1], [-w * w, 1 - w]]) for w in rates]
        kicks = [4 * w**3 * np.exp(-2 * w) * np.array([[1 / 3, 1 / 2], [1 / 2, 1]]) for w in rates]
        self.prior = blocks([np.diag([1, w * w]) for w in rates], roaming, deviations**2)
        self._step = blocks(springs, np.eye(rank), np.full(len(terms), 1 - drift))
        self._step_transposed = self._step.swapaxes(1, 2).copy()
        self._noise = blocks(kicks, roaming, 2 * drift * deviations**2)

    def advance(self, means: Array, covariances: Array) -> tuple[Array, Array]:
        """`(k, MODELS, ...)` Gaussians one round later. Means are deviations from `prior_mean`."""
        moved = (self._step @ means[..., None])[..., 0]
        return moved, self._step @ covariances @ self._step_transposed + self._noise
