"""Models of motion, from agile to sluggish, and how each carries a quadratic into the next round."""

import numpy as np

from gossipopt.arrays import Array, BoolArray
from gossipopt.learners.tracker.frame import Frame

MODELS = 8
FASTEST = 3.0  # ω of the most agile model, per second
MODEL_RATIO = 2.4  # between the ω of one model and the next
LOADING = 5e-7  # of each diagonal entry: more than rounding to float32 can take from a quadratic

# With time in units of 1/ω: the drift of (x, ẋ, ẍ) plus the identity, which is nilpotent; the stationary
# covariance; and the intensity of the noise that sustains it.
_NILPOTENT = np.array([[1.0, 1, 0], [0, 1, 1], [-1, -3, -2]])
_STATIONARY = np.array([[3, 0, -1], [0, 1, 0], [-1, 0, 3]]) / 3
_INTENSITY = 16 / 3


class Motion:
    """A state x is (position, velocity, acceleration), in spans and rounds.

    Each model is a critically damped spring driven by white noise, (d/dt + ω)³·position = noise, which
    roams as widely as the field whatever its ω. Over a short time it has constant acceleration. Without
    readings it slows down and returns to the centre, and its uncertainty stops at the size of the field.

    The quadratic ½·xᵀYx − xᵀ(y − Cc), with c the calibration, is the table [Y | y | C]. It is stored and
    sent packed, without Y's lower triangle.
    """

    def __init__(self, frame: Frame, terms: int) -> None:
        self.rank = rank = len(frame.axes)
        self.width = width = 3 * rank
        kept = np.triu_indices(width, m=width + 1 + terms)
        self._places = np.zeros((width, width + 1 + terms), dtype=np.int64)
        self._places[kept] = np.arange(len(kept[0]))
        self._places[:, :width] += np.triu(self._places[:, :width], 1).T
        self._kept = np.ravel_multi_index(kept, self._places.shape)

        roaming = np.diag((0.4 * np.maximum(frame.field[1] - frame.field[0], 0.25)) ** 2)
        rates = np.clip(FASTEST * frame.tick, 1e-3, 0.5) / MODEL_RATIO ** np.arange(MODELS)
        backs, kicks, priors = zip(*map(_spring, rates), strict=True)
        self.prior = np.kron(np.array(priors), roaming)
        self._noise = np.kron(np.array(kicks), roaming)
        self._right = np.tile(np.eye(width + 1 + terms), (MODELS, 1, 1))
        self._right[:, :width, :width] = np.kron(np.array(backs), np.eye(rank))
        self._left = self._right[:, :width, :width].swapaxes(1, 2).copy()
        self._identity = np.eye(width)
        tables = np.zeros((MODELS, *self._places.shape))
        tables[..., :width] = np.linalg.inv(self.prior)
        #: What is known before any reading.
        self.ignorance = self.pack(tables)

    def pack(self, tables: np.ndarray) -> Array:
        return tables.reshape(*tables.shape[:-2], -1).take(self._kept, axis=-1)

    def unpack(self, quadratics: Array) -> Array:
        return quadratics.take(self._places, axis=-1)

    def advance(self, quadratics: Array, minima: Array) -> Array:
        """`(..., MODELS, packed)` quadratics one round later: Kalman's prediction in information form.

        Each is first stiffened a little around `minima`, where its minimum is believed to lie.
        """
        tables = self.unpack(quadratics)
        diagonal = np.einsum("...ii->...i", tables[..., : self.width])  # a view
        loading = LOADING * np.abs(diagonal)
        diagonal += loading
        tables[..., self.width] += loading * minima
        moved = self._left @ tables @ self._right
        return self.pack(np.linalg.solve(self._identity + moved[..., : self.width] @ self._noise, moved))

    def solve(self, quadratics: Array) -> tuple[Array, BoolArray]:
        """[Y⁻¹ | Y⁻¹y | Y⁻¹C], and whether the diagonals of Y and Y⁻¹ are positive, as a minimum needs."""
        tables = self.unpack(quadratics)
        inverses = np.linalg.inv(tables[..., : self.width])
        least = np.minimum(inverses.diagonal(0, -2, -1), tables.diagonal(0, -2, -1)).min(axis=-1)
        return np.concatenate([inverses, inverses @ tables[..., self.width :]], axis=-1), least > 0


def _spring(rate: float) -> tuple[Array, Array, Array]:
    """Along one axis: the step one round back, the covariance that a round adds, and the stationary one."""

    def flow(time: float) -> Array:
        drift = time * _NILPOTENT
        flowed: Array = np.exp(-time) * (np.eye(3) + drift + drift @ drift / 2)
        return flowed

    nodes, weights = np.polynomial.legendre.leggauss(6)
    responses = np.array([flow(rate * (node + 1) / 2)[:, 2] for node in nodes])
    kick = _INTENSITY * rate / 2 * (responses.T * weights) @ responses
    units = rate ** np.arange(3)
    squares = np.outer(units, units)
    return flow(-rate) * units[:, None] / units, kick * squares, _STATIONARY * squares
