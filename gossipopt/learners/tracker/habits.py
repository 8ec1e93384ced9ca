"""What a sensor learns about its own readings: how noisy they are, and how far off they stay."""

import numpy as np

from gossipopt.arrays import Array, IntArray

TAILS = 4.0  # the degrees of freedom of the Student's t that errors are taken to follow
NOISE_RATE, OFFSET_RATE = 0.02, 0.007  # per round with a reading
OFFSET_LEAK = 0.2  # or offsets would drift together with the track

# For ranges in spans, bearings in radians and RSSI in dB.
FIRST_NOISE = np.array([0.1, 0.3, 10.0])
LEAST_NOISE = np.array([1e-5, 1e-4, 0.3])
#: Receivers differ by decibels from the start, whereas the first errors of the other kinds are the track's.
HEAD_START = np.array([0.0, 0.0, 75.0])


#: The rows of a learner's habits, which have a column for each kind of reading.
LOG_VARIANCE, OFFSET, TREND, COUNT = range(4)


class Habits:
    """Stochastic approximation over `(4, k, kinds)` arrays."""

    def __init__(self, kinds: IntArray) -> None:
        self._first, self._least = 2 * np.log(FIRST_NOISE[kinds - 1]), 2 * np.log(LEAST_NOISE[kinds - 1])
        self._most, self._head_start = self._first + 2 * np.log(3), HEAD_START[kinds - 1]

    def fresh(self, learners: int) -> Array:
        habits = np.zeros((4, learners, len(self._first)))
        habits[LOG_VARIANCE] = self._first
        return habits

    def learn(
        self, habits: Array, shares: Array, errors: Array, unexplained: Array, noise: Array, total: Array
    ) -> None:
        """`shares` (k, m, kinds) averages a learner's readings by kind.

        An error says little about the sensor while its `total` variance is mostly the position's.
        `unexplained` is what would remain of it if the track did not lag.
        """
        log_variance, offset, trend, count = habits
        squares, own = errors * errors, noise / total
        excess = ((TAILS + 1) * squares / (TAILS * noise + squares) - 1) * np.sqrt(own)
        pull = (TAILS + 1) * unexplained * own / (TAILS + unexplained**2 / total)
        excess, pull = (np.array([excess, pull])[:, :, None] @ shares)[:, :, 0]
        seen = shares.any(axis=1)
        count += seen
        trend += 0.1 * seen * (np.minimum(excess, 1.5) - trend)
        # Fast at first, and again whenever the errors keep on being too large or too small.
        rate = NOISE_RATE + 3 / (3 + count) + np.minimum(np.square(trend * trend), 0.5)
        log_variance[...] = np.minimum(np.maximum(log_variance + rate * excess, self._least), self._most)
        offset += (
            OFFSET_RATE * (count + self._head_start) / (count + 30) * (pull - OFFSET_LEAK * seen * offset)
        )

    @staticmethod
    def borrow(habits: Array, activity: Array, pooled: Array) -> None:
        """A sensor with few readings of its own goes by the noise of the others."""
        gap = (pooled - activity * habits[LOG_VARIANCE]) / (activity + 1e-6)
        habits[LOG_VARIANCE] += gap / (1 + habits[COUNT]) ** 2
