"""Interacting multiple models: a quiet, a middle and an agile filter, and the chance that each is right."""

import math

from gossipopt.arrays import Array
from gossipopt.learners.tracker.kernel.gaussian import Gaussian, zeros
from gossipopt.learners.tracker.kernel.space import StateSpace


class Models:
    """Three Gaussians, in the form of moments."""

    def __init__(self, space: StateSpace) -> None:
        self.space, self.filters = space, [Gaussian(space.size) for _ in range(3)]
        self.quiet, self.middle, self.agile = self.filters
        self.weights = zeros(3)

    def model(self, k: int) -> Gaussian:
        return self.quiet if k == 0 else self.middle if k == 1 else self.agile

    def reset(self, state: Gaussian) -> None:
        for k in range(3):
            self.model(k).assign(state)
            self.weights[k] = 1.0 / 3

    def weigh(self, middle: float, agile: float) -> None:
        """From the log odds of those two against the quiet one."""
        best = max(0.0, middle, agile)
        self.weights[0], self.weights[1] = math.exp(-best) + 1e-12, math.exp(middle - best) + 1e-12
        self.weights[2] = math.exp(agile - best) + 1e-12
        total = self.weights[0] + self.weights[1] + self.weights[2]
        for k in range(3):
            self.weights[k] /= total

    def blend(self, blended: Gaussian) -> None:
        """Give it the moments of the mixture."""
        blended.assign(self.model(0))
        blended.merge(self.model(1), self.weights[1] / (self.weights[0] + self.weights[1]))
        blended.merge(self.model(2), self.weights[2])

    def interact(self, switching: float) -> None:
        """With that chance, the target takes up any of the three models."""
        self.blend(self.space.scratch)
        for k in range(3):
            weight = self.weights[k] + switching * (1.0 / 3 - self.weights[k])
            self.model(k).merge(self.space.scratch, switching / (3 * weight))
            self.weights[k] = weight

    def predict(self, switching: float, densities: list[float], reach: float, seconds: float) -> None:
        if switching:
            self.interact(switching)
        for k in range(3):
            self.space.move(self.model(k), densities[k], reach, seconds)
            self.space.confine(self.model(k))

    def pack(self, numbers: Array) -> None:
        """Write the information and the log odds into a message."""
        space = self.space
        for k in range(3):
            space.scratch.assign(self.model(k))
            space.scratch.invert()
            space.scratch.pack(numbers, k * space.packed)
        for k in range(2):
            numbers[space.odds_at + k] = math.log(self.weights[k + 1] / self.weights[0])
