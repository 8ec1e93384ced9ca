"""Online gradient descent over one-way links."""

import numpy as np

from gossipopt.arrays import Array, IntArray
from gossipopt.learners.base import Learner
from gossipopt.learners.d_ogd import Descent
from gossipopt.learners.facts import Facts, Traits
from gossipopt.losses import Loss
from gossipopt.sets import DecisionSet

LEAST_WEIGHT = 1e-100  # y halves in each round that a learner sends and hears nobody


class PushSum(Learner[Descent]):
    """Online subgradient push-sum (Akbari, Gharesifard and Linder, 2017).

    In round t, with a column-stochastic A:  w ← A(w − η·∇f(x)),  y ← Ay,  x ← Π(w/y),  w ← y·x.

    y starts at 1, and undoes the weight that a lopsided network gives each learner. The source has no set,
    and there the last step does nothing. η is D-OGD's, or `step` in every round without `decay`.
    """

    Parameters = Descent
    saved = ("y",)
    traits = Traits(needs_network="any")

    def __init__(self, parameters: Descent, decision_set: DecisionSet, learners: IntArray) -> None:
        super().__init__(parameters, decision_set, learners)
        self.y = np.ones((len(learners), 1))

    @classmethod
    def derive(
        cls, facts: Facts, *, alpha: float | None = None, step: float | None = None, decay: bool = True
    ) -> Descent:
        return Descent.of(facts, alpha, step, decay)

    @property
    def message_width(self) -> int:
        return self.set.dimension + 1

    @property
    def exact_width(self) -> int:
        return 1

    def observe(self, loss: Loss) -> Array:
        w = self.y * self.decision
        return np.hstack([w - self.parameters.at(self.round + 1) * loss.gradient(self.decision), self.y])

    def update(self, mixed: Array) -> None:
        w, self.y = mixed[:, :-1], np.maximum(mixed[:, -1:], LEAST_WEIGHT)
        self.decision = self.set.project(w / self.y)
