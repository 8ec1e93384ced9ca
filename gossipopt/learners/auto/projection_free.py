"""The method for sets that can only be searched along a direction."""

import numpy as np

from gossipopt.arrays import Array, row_dots
from gossipopt.learners.auto.parts import Method, network_mean, ratio
from gossipopt.learners.leader import conditional_gradient
from gossipopt.losses import Loss
from gossipopt.sets import DecisionSet

DAMPING = 1.0


class ProjectionFree(Method):
    """Projection-free AD-FTGL without blocks: one gossip step and one step of CG in every round.

    `shared` holds z = Σ (∇f(x) − αx) and Σ‖∇f(x)‖². The latter takes the place of G and T in the weight.
    """

    def __init__(self, decision_set: DecisionSet, count: int, size: int, alpha: float) -> None:
        self.set, self.size, self.alpha = decision_set, size, alpha
        self.shared = np.zeros((count, decision_set.dimension + 1))
        self.points = np.tile(decision_set.anchor, (count, 1))
        self.own_squares = np.zeros(count)
        self.age = np.zeros(count)

    def observe(self, loss: Loss) -> None:
        gradients = loss.gradient(self.points)
        squares = row_dots(gradients, gradients)
        if self.alpha:
            gradients -= self.alpha * (self.points - self.set.anchor)
        self.shared[:, :-1] += gradients
        self.shared[:, -1] += squares
        self.own_squares += squares
        self.age += 1

    def decide(self, moved: Array) -> Array:
        squares = network_mean(self.shared[:, -1], self.own_squares, self.size)
        weight = np.maximum(DAMPING * np.sqrt(squares) / (self.set.reach or 1.0), self.alpha * self.age)
        aim = ratio(self.shared[:, :-1], weight[:, None])
        self.points = conditional_gradient(self.set, aim, 1.0, self.points, 1)
        return self.points
