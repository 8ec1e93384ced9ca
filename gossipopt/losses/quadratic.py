"""Linear and isotropic quadratic losses."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from gossipopt.arrays import Array, row_dots
from gossipopt.errors import require
from gossipopt.losses.base import Loss
from gossipopt.losses.hindsight import Optimum, duality_gap
from gossipopt.sets import DecisionSet


@dataclass(frozen=True, eq=False)
class Quadratic(Loss):
    """f(x) = ⟨w, x⟩ + curvature/2 ‖x‖², with one w in each row of `linear`.

    >>> Quadratic(np.array([[1.0, 0.0]]), curvature=2.0).gradient(np.array([[0.0, 3.0]]))
    array([[1., 6.]])
    """

    kind = "quadratic"

    linear: Array
    curvature: float = 0.0

    def value(self, points: Array) -> Array:
        return row_dots(self.linear + self.curvature / 2 * points, points)

    def gradient(self, points: Array) -> Array:
        gradient = self.curvature * points
        gradient += self.linear
        return gradient

    def total(self, points: Array) -> Array:
        totals: Array = self.charge(points[None])[0]
        return totals

    def charge(self, decisions: Array) -> Array:
        # A round's losses sum to one quadratic, so charging n decisions costs O(n), not O(n²).
        rounds, _, dimension = decisions.shape
        size = len(self.linear) // rounds
        summed = np.ones(size) @ self.linear.reshape(rounds, size, dimension)
        charges: Array = (decisions @ summed[:, :, None])[:, :, 0]
        if self.curvature:
            charges += size * self.curvature / 2 * row_dots(decisions, decisions)
        return charges

    def minimize(self, decision_set: DecisionSet) -> Optimum:
        summed = self.merge([self])
        if not summed.curvature:
            points = decision_set.minimize_linear(summed.linear)
        elif decision_set.projection != "none":
            points = decision_set.project(-summed.linear / summed.curvature)
        else:
            return super().minimize(decision_set)
        gap = duality_gap(points[0], summed.gradient(points)[0], decision_set)
        return Optimum(points[0], float(summed.value(points)[0]), gap)

    @classmethod
    def merge(cls, stacks: Sequence[Self]) -> Self:
        linear = np.sum([np.ones(len(stack)) @ stack.linear for stack in stacks], axis=0)
        return cls(linear[None], sum(stack.curvature * len(stack) for stack in stacks))

    def check(self, dimension: int) -> None:
        super().check(dimension)
        shape = self.linear.shape
        require(
            shape[1:] == (dimension,), f"linear has shape {shape}, but decisions have {dimension} numbers"
        )
        require(self.curvature >= 0, f"curvature must not be negative, not {self.curvature}")
