"""The tracks in the checkpoints of releases 0.1.0 and 0.2.0, whose trackers had other models."""

import numpy as np

from gossipopt.arrays import Array, State
from gossipopt.errors import require
from gossipopt.learners.tracker.frame import Frame
from gossipopt.learners.tracker.saving import Fix


def fixes_in(state: State, frame: Frame) -> list[Fix]:
    """Both releases had the parameters that `Frame` still has."""
    if "last_read" in state:
        ages = (state["round"] - state["last_read"][:, 0] - 0.5) * frame.tick
        return [
            Fix(row, "", _padded(position), np.zeros(3), frame.span / 40, age, 0.0, None)
            for row, (position, age) in enumerate(zip(state["decision"], ages.tolist(), strict=True))
        ]
    prefix = "targets." if "keys" in state else ""
    require(f"{prefix}track.mean" in state, "the saved state is of a tracker with other kinds of reading")
    positions, means, covariances, ages, gaps = (
        state[prefix + name]
        for name in ("decision", "track.mean", "track.covariance", "freshness.ages", "freshness.gaps")
    )
    rank, fixes = frame.model.rank, []
    clock, awake = state["counters"].tolist() if prefix else (0, len(means))
    for index, (position, mean, covariance) in enumerate(zip(positions, means, covariances, strict=True)):
        row, name = (int(state["rows"][index]), str(state["keys"][index])) if prefix else (index, "")
        rested = None if index < awake else float(clock - state["times"][index]) * frame.tick
        velocity = _padded(frame.span * mean[rank : 2 * rank] * (rested is None))
        deviation = frame.span * float(np.sqrt(covariance[0, 0] + covariance[1, 1]))
        age, gap = float(ages[index, 0]) + (rested or 0.0), float(gaps[index, 0])
        fixes.append(Fix(row, name, _padded(position), velocity, deviation, age, gap, rested))
    return fixes


def _padded(vector: Array) -> Array:
    return np.pad(vector, (0, 3 - len(vector)))
