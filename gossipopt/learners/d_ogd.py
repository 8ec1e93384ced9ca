"""Distributed online gradient descent."""

import math
from dataclasses import dataclass
from typing import Self

from gossipopt.arrays import Array
from gossipopt.errors import require
from gossipopt.learners.base import Learner
from gossipopt.learners.facts import Facts
from gossipopt.losses import Loss


@dataclass(frozen=True)
class StepSize:
    alpha: float
    step: float

    def __post_init__(self) -> None:
        require(self.alpha >= 0, f"alpha must not be negative, not {self.alpha}")
        require(self.alpha or self.step > 0, f"step must be positive, not {self.step}")

    def at(self, t: int) -> float:
        return 1 / (self.alpha * t) if self.alpha else self.step / math.sqrt(t)


@dataclass(frozen=True)
class Descent(StepSize):
    """D-OGD's steps, or without `decay` a constant one."""

    decay: bool

    @classmethod
    def of(cls, facts: Facts, alpha: float | None, step: float | None, decay: bool) -> Self:
        require(decay or (step and not alpha), "decay = false needs a step, and no alpha")
        usual = DOGD.derive(facts, alpha=0.0 if alpha is None and step else alpha, step=step)
        return cls(usual.alpha, usual.step, decay)

    def at(self, t: int) -> float:
        return super().at(t) if self.decay else self.step


class DOGD(Learner[StepSize]):
    """D-OGD (Yan, Sundaram, Vishwanathan and Qi, 2013). With one learner it is OGD.

    In round t:  x ← Π(Σⱼ Pᵢⱼ xⱼ − η·∇f(x)),  with η = `step`/√t, or 1/(αt) when `alpha` > 0.

    The default step is R/G. The paper gives this method's regret without constants, so it has no bound.
    """

    Parameters = StepSize

    @classmethod
    def derive(cls, facts: Facts, *, alpha: float | None = None, step: float | None = None) -> StepSize:
        alpha = facts.strong_convexity if alpha is None else alpha
        if alpha:
            return StepSize(alpha, 0.0)
        if step is None:
            _, G, R = facts.constants("step")
            step = R / G
        return StepSize(alpha, step)

    def observe(self, loss: Loss) -> Array:
        self._gradient = loss.gradient(self.decision)
        return self.decision

    def update(self, mixed: Array) -> None:
        self.decision = self.set.project(mixed - self.parameters.at(self.round + 1) * self._gradient)
