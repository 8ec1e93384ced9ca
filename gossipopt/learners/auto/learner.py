"""Follow the generalized leader, with accelerated gossip in every round and a self-tuned regularizer."""

import math
from dataclasses import dataclass

import numpy as np

from gossipopt.arrays import Array, IntArray, row_dots
from gossipopt.errors import require
from gossipopt.learners.base import Facts, Learner
from gossipopt.learners.leader import conditional_gradient
from gossipopt.losses import Loss
from gossipopt.sets import DecisionSet


@dataclass(frozen=True)
class AutoParameters:
    alpha: float
    theta: float

    def __post_init__(self) -> None:
        require(self.alpha >= 0, f"alpha must not be negative, not {self.alpha}")
        require(0 <= self.theta < 1, f"theta must be in [0, 1), not {self.theta}")


class Auto(Learner[AutoParameters]):
    """Gossips the sums of gradients and of their squared norms; the latter set the regularizer."""

    Parameters = AutoParameters
    saved = ("sums", "velocity")
    needs_projection = False

    def __init__(self, parameters: AutoParameters, decision_set: DecisionSet, learners: IntArray) -> None:
        super().__init__(parameters, decision_set, learners)
        self.sums = np.zeros((len(learners), self.message_width))
        self.velocity = np.zeros_like(self.sums)

    @classmethod
    def derive(
        cls, facts: Facts, *, alpha: float | None = None, theta: float | None = None
    ) -> AutoParameters:
        root = math.sqrt(1 - facts.sigma2**2)
        return AutoParameters(
            facts.strong_convexity if alpha is None else alpha,
            (1 - root) / (1 + root) if theta is None else theta,
        )

    @property
    def message_width(self) -> int:
        return self.set.dimension + 1

    @property
    def momentum(self) -> float:
        return self.parameters.theta

    def observe(self, loss: Loss) -> Array:
        gradient = loss.gradient(self.decision)
        pull = gradient - self.parameters.alpha * (self.decision - self.set.anchor)
        self.sums = self.sums + np.column_stack([pull, row_dots(gradient, gradient)])
        return self.sums

    def update(self, mixed: Array | None) -> None:
        assert mixed is not None
        alpha, theta = self.parameters.alpha, self.parameters.theta
        self.velocity = (1 + theta) * (mixed - self.sums) + theta * self.velocity
        self.sums = self.sums + self.velocity
        weight = np.sqrt(np.abs(self.sums[:, -1:])) / (self.set.reach or 1.0)
        weight = np.maximum(weight, alpha * (self.round + 1))
        shift = self.sums[:, :-1] / np.where(weight > 0, weight, 1.0)
        if self.set.projection == "cheap":
            self.decision = self.set.project(self.set.anchor - shift)
        else:
            self.decision = conditional_gradient(self.set, shift, 1.0, self.decision, 1)
