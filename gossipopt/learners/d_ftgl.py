"""Decentralized follow-the-generalized-leader, with standard gossip."""

import math

import numpy as np

from gossipopt.arrays import Array, IntArray
from gossipopt.errors import require
from gossipopt.learners.base import Learner
from gossipopt.learners.blocks import reciprocal_sum
from gossipopt.learners.facts import Facts
from gossipopt.learners.leader import Regularizer, leader
from gossipopt.losses import Loss
from gossipopt.sets import DecisionSet


class DFTGL(Learner[Regularizer]):
    """D-FTGL: Algorithm 4 of Wan, Wei, Xue, Song and Zhang, arXiv 2402.09173. With one learner it is FTAL.

    In round t:  z ← Σⱼ Pᵢⱼ zⱼ + ∇f(x) − αx,  then  x ← argmin ⟨z, x⟩ + (tα/2 + h)‖x‖².

    `alpha` is α and `h` is h. The default h and the bound follow the refined analysis of appendix A.
    """

    Parameters = Regularizer
    saved = ("z",)

    def __init__(self, parameters: Regularizer, decision_set: DecisionSet, learners: IntArray) -> None:
        super().__init__(parameters, decision_set, learners)
        self.z = np.zeros_like(self.decision)

    @classmethod
    def derive(cls, facts: Facts, *, alpha: float | None = None, h: float | None = None) -> Regularizer:
        alpha = facts.strong_convexity if alpha is None else alpha
        if h is None and not alpha:
            T, G, R = facts.constants("h")
            # ln n is 0 for one learner, who still needs a regularizer.
            h = G * math.sqrt(T * (math.log(facts.size) or 1) / facts.gap) / R
        return Regularizer(alpha, h or 0.0)

    @classmethod
    def bound(cls, facts: Facts, parameters: Regularizer) -> float | None:
        """Theorem 6, with Lemma 11's error of standard gossip as its C."""
        alpha, h = parameters.alpha, parameters.h
        if alpha > facts.strong_convexity:
            return None
        n, (T, G, R) = facts.size, facts.constants("h")
        error = 2 * (G + alpha * R) * ((1 + math.log(math.sqrt(n))) / facts.gap + 1)
        disagreement = error * reciprocal_sum(parameters.weight(1), alpha, T - 1)
        drift = 2 * (G + 2 * alpha * R) * reciprocal_sum(parameters.weight(1), alpha, T)
        return 3 * n * G * (disagreement + drift) + n * h * R**2

    def observe(self, loss: Loss) -> Array:
        self._d = loss.gradient(self.decision)
        if self.parameters.alpha:
            self._d -= self.parameters.alpha * self.set.offsets(self.decision)
        return self.z

    def update(self, mixed: Array) -> None:
        self.z = np.add(mixed, self._d, out=self._d)
        self.decision = leader(self.set, self.z, self.parameters.weight(self.round + 1))


class DFTRL(DFTGL):
    """D-FTRL (Hosseini, Chapman and Mesbahi, 2013): D-FTGL with α = 0. With one learner it is FTRL."""

    @classmethod
    def derive(cls, facts: Facts, *, alpha: float | None = None, h: float | None = None) -> Regularizer:
        require(not alpha, "d-ftrl has alpha = 0; use d-ftgl for another value")
        return super().derive(facts, alpha=0.0, h=h)
