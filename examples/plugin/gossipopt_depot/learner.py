"""An algorithm: one class for the simulator and the peers, with one row for each learner."""

from dataclasses import dataclass

import numpy as np

from gossipopt.arrays import Array, IntArray, row_dots
from gossipopt.errors import require
from gossipopt.learners import Facts, Learner
from gossipopt.losses import Loss
from gossipopt.sets import DecisionSet


@dataclass(frozen=True)
class Step:
    step: float

    def __post_init__(self) -> None:
        require(self.step > 0, f"step must be positive, not {self.step}")


class AdaGrad(Learner[Step]):
    """x ← Π(Σⱼ Pᵢⱼ xⱼ − step·g / √(Σ‖g‖²)), where the last sum is over the learner's gradients so far."""

    Parameters = Step
    saved = ("squares",)  # checkpoints hold these, beside the decision

    def __init__(self, parameters: Step, decision_set: DecisionSet, learners: IntArray) -> None:
        super().__init__(parameters, decision_set, learners)
        self.squares = np.zeros(len(learners))

    @classmethod
    def derive(cls, facts: Facts, *, step: float | None = None) -> Step:
        """The keywords are the keys of `[algorithm]`."""
        return Step(facts.decision_set.reach / 4 if step is None else step)

    def observe(self, loss: Loss) -> Array:
        self._gradient = loss.gradient(self.decision)
        self.squares = self.squares + row_dots(self._gradient, self._gradient)
        return self.decision

    def update(self, mixed: Array | None) -> None:
        assert mixed is not None  # it gossips in every round
        rates = self.parameters.step / np.sqrt(np.where(self.squares > 0, self.squares, 1.0))
        self.decision = self.set.project(mixed - rates[:, None] * self._gradient)
