"""A rough position from ranges that needs no first guess, for a tracker that is far off or on a mirror image.

r² − ‖s‖² = −2⟨s, x⟩ + ‖x‖² is linear in (x, ‖x‖²). With ‖x‖² as one more unknown, least squares over
the last few ranges has no false minimum. Its Gram matrix is all that is gossiped.
"""

import numpy as np

from gossipopt.arrays import Array, BoolArray

RATE = 0.25  # of forgetting, per round with a range
MARGIN = 6.0  # the rough position must fit this many times better ...
LEAST_MISFIT = 0.06  # ... than a tracked one that misses ranges by at least this many spans


def remember(grams: Array, sensors: Array, ranges: Array, shares: Array) -> Array:
    """Blend in this round's `(k, m)` ranges, whose `shares` sum to 1 or 0 for each learner."""
    rows = np.ones((*ranges.shape, grams.shape[1]))
    rows[..., :-2] = -2 * sensors[:, None]
    squares = np.minimum(ranges * ranges, 100.0)
    rows[..., -1] = squares - np.vecdot(sensors, sensors)[:, None]
    weights = shares / (4 * squares + 0.25)  # so that misfits are about those of the ranges themselves
    latest = (rows * weights[..., None]).swapaxes(1, 2) @ rows
    blended: Array = grams + RATE * (latest - shares.sum(axis=1)[:, None, None] * grams)
    return blended


def second_opinion(grams: Array, positions: Array) -> tuple[BoolArray, Array]:
    """Which learners are lost, and the rough positions."""
    guess = np.column_stack([positions, np.vecdot(positions, positions), -np.ones(len(positions))])
    slope = (grams @ guess[..., None])[..., 0]
    # The ridge leaves the guess alone in directions that the sensors heard so far cannot see.
    step = np.linalg.solve(grams[:, :-1, :-1] + 1e-4 * np.eye(grams.shape[1] - 1), slope[:, :-1, None])[
        ..., 0
    ]
    misfit = np.vecdot(guess, slope)
    rough_misfit = misfit - np.vecdot(step, slope[:, :-1])
    return misfit > MARGIN * rough_misfit + LEAST_MISFIT**2, positions - step[:, :-1]
