"""How agile the models of motion must be, from a contest between the two."""

import math

import numpy as np

from gossipopt.arrays import Array, BoolArray
from gossipopt.learners.tracker.batch import Batch
from gossipopt.learners.tracker.common import Common
from gossipopt.learners.tracker.motion import MODEL_RATIO

#: Time is counted in the filter's own memory, so these hold for a fish as for an aircraft.
PACE, MEMORY = 0.4, 15.0
CAUTION = 0.5  # an agile model predicts lasting errors by following them, so it must win by this much
ANCHOR = 0.08  # the pull of the first guess, for when neither model wins


class Agility:
    """The blend (1 − λ)·sluggish + λ·agile that best predicts the readings has λ = ⟨d, e⟩ / ⟨d, d⟩.

    Here e is the sluggish model's error, and d the agile prediction less the sluggish one. `Common.contest`
    holds the two products. Both models grow more agile while λ is above a half, and less while it is below.
    """

    def __init__(self, common: Common, size: int) -> None:
        self._common, self._even = common, 0.1 / size

    def restart(self, rows: BoolArray, reach: Array) -> None:
        """Speed is first taken to grow with the ground, and the process noise goes with its cube."""
        self._common.contest[rows] = 0
        self._common.agility[rows] = np.maximum(self._common.agility, 3 * np.log(reach))[rows]

    def score(self, batch: Batch, errors: Array, apart: Array, weights: Array) -> None:
        self._common.contest += batch.total((np.array([errors, apart]) * (weights * apart)).T)

    def adapt(self, memory: Array, lasting: Array, reach: Array, fresh: BoolArray) -> Array:
        """Move on by a round that is the share `memory` of the filter's; return the agile model's weight."""
        common, (agreement, distance) = self._common, self._common.contest.T
        best = (agreement + self._even / 2) / (distance + self._even) - CAUTION * lasting
        surplus = best - 0.5 - ANCHOR * (common.agility - np.log(reach))
        step = fresh * memory * PACE * np.minimum(np.maximum(surplus, -1), 3)
        common.agility[...] = np.minimum(np.maximum(common.agility + step, -25), 25)
        agreement -= step / math.log(MODEL_RATIO) * distance  # that much of the lead has now been made up
        common.contest *= 1 - memory[:, None] / MEMORY
        weight: Array = np.minimum(np.maximum(best, 0), 1)
        return weight
