"""Exponential weights that set their own temperature."""

import numpy as np

from gossipopt.arrays import Array, row_dots
from gossipopt.learners.auto.parts import Part

TEMPERATURE = 0.3  # κ
FAVOUR = 2.5  # the logarithm of the prior odds of the first candidate against any other
COLDEST = 1e-9  # as a share of the scores' scale; closer scores differ by rounding, and are a tie


class Hedge(Part):
    """AdaHedge (de Rooij, van Erven, Grünwald and Koolen, 2014), with a prior and a factor κ.

    `weights` are proportional to prior · exp(−score / (κ·gap)), where `gap` sums what mixing has cost. So
    they follow the best candidate while there is a clear one, and spread out when it keeps changing.
    """

    def __init__(self, count: int, candidates: int) -> None:
        odds = np.exp(FAVOUR * (np.arange(candidates) == 0))
        self.prior = odds / odds.sum()
        self.weights = np.tile(self.prior, (count, 1))
        self.scores = np.zeros((count, candidates))
        self.gap, self.soft_minimum = np.zeros((2, count))

    def update(self, scores: Array, scale: Array) -> None:
        """Take each candidate's total loss so far. `scale` is the size of a loss, and must not shrink."""
        lowest = scores.min(axis=1)
        behind = scores - lowest[:, None]
        paid = row_dots(self.weights, scores - self.scores)
        due = lowest + self._soften(behind, scale)[1] - self.soft_minimum
        self.gap += np.maximum(paid - due, 0.0)
        self.weights, above_lowest = self._soften(behind, scale)
        self.scores, self.soft_minimum = scores.copy(), lowest + above_lowest

    def _soften(self, behind: Array, scale: Array) -> tuple[Array, Array]:
        temperature = np.maximum(TEMPERATURE * self.gap, COLDEST * scale) + np.finfo(float).tiny
        odds = self.prior * np.exp(-np.minimum(behind, 700 * temperature[:, None]) / temperature[:, None])
        total = odds.sum(axis=1)
        return odds / total[:, None], -temperature * np.log(total)
