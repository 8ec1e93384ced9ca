"""Accelerated decentralized follow-the-generalized-leader."""

import math
from dataclasses import dataclass
from typing import ClassVar, TypeVar

import numpy as np

from gossipopt.arrays import Array, IntArray
from gossipopt.errors import require
from gossipopt.learners.blocks import BlockLearner, BlockParameters
from gossipopt.learners.facts import Facts
from gossipopt.learners.leader import leader
from gossipopt.networks.averaging import accelerated_step, mixing_coefficient, mixing_steps
from gossipopt.sets import DecisionSet


@dataclass(frozen=True)
class AcceleratedParameters(BlockParameters):
    theta: float

    def __post_init__(self) -> None:
        super().__post_init__()
        require(0 <= self.theta < 1, f"theta must be in [0, 1), not {self.theta}")

    def fit_theory(self, facts: Facts, gossip_steps: int) -> bool:
        """Whether Lemma 2 on the gossip error, on which the regret theorems rest, covers these values."""
        return (
            math.isclose(self.theta, mixing_coefficient(facts.sigma2))
            and gossip_steps >= mixing_steps(facts.size, facts.sigma2)
            and self.alpha <= facts.strong_convexity
            and self.h > 0
        )


A = TypeVar("A", bound=AcceleratedParameters)


class AcceleratedLearner(BlockLearner[A]):
    """Online accelerated gossip: z and its predecessor carry over from block to block."""

    saved: ClassVar[tuple[str, ...]] = ("z", "previous", "gradients")

    def __init__(self, parameters: A, decision_set: DecisionSet, learners: IntArray) -> None:
        super().__init__(parameters, decision_set, learners)
        self.previous = np.zeros_like(self.z)

    @property
    def momentum(self) -> float:
        return self.parameters.theta

    def step(self, mixed: Array | None) -> None:
        if mixed is not None:
            self.z, self.previous = accelerated_step(mixed, self.previous, self.parameters.theta), self.z

    def end_block(self, d: Array) -> None:
        self.z, self.previous = self.z + d, self.previous + d


class ADFTGL(AcceleratedLearner[AcceleratedParameters]):
    """AD-FTGL: Algorithm 1 of Wan, Wei, Xue, Song and Zhang, arXiv 2402.09173.

    In each round of block b ≥ 2:  z ← (1 + θ)·Σⱼ Pᵢⱼ zⱼ − θ·z⁻.
    At the end of block b:         x ← argmin ⟨z, x⟩ + ((b − 1)Lα/2 + h)‖x‖²,  then z and z⁻ gain d.

    `alpha` is α, `h` is h, `theta` is θ and `block` is L. The defaults are those of Corollaries 1 and 2.
    """

    Parameters = AcceleratedParameters

    @classmethod
    def derive(
        cls,
        facts: Facts,
        *,
        alpha: float | None = None,
        h: float | None = None,
        theta: float | None = None,
        block: int | None = None,
    ) -> AcceleratedParameters:
        alpha = facts.strong_convexity if alpha is None else alpha
        theta = mixing_coefficient(facts.sigma2) if theta is None else theta
        block = mixing_steps(facts.size, facts.sigma2) if block is None else block
        return AcceleratedParameters(
            alpha, _corollary_h(facts, alpha, block) if h is None else h, block, theta
        )

    @classmethod
    def bound(cls, facts: Facts, parameters: AcceleratedParameters) -> float | None:
        """The corollary's bound for the corollary's h, and Theorem 1 for any other."""
        alpha, h, L = parameters.alpha, parameters.h, parameters.block
        if not parameters.fit_theory(facts, L):
            return None
        n, (T, G, R) = facts.size, facts.constants("h")
        if not math.isclose(h, _corollary_h(facts, alpha, L)):
            disagreement = 3 * L * (G + alpha * R) * parameters.inverse_weights(T, first=2, lag=2)
            drift = 4 * L * (G + 2 * alpha * R) * parameters.inverse_weights(T, first=1, lag=0)
            return 3 * n * L * G * (disagreement + drift) + n * h * R**2
        if not alpha:
            return 2 * n * G * R * math.sqrt(11 * L * T)
        blocks = 1 + math.log(max(T / L, 1))
        return 3 * n * L * G * (7 * G + 11 * alpha * R) * blocks / alpha + n * alpha * L * R**2

    @classmethod
    def gossips_in(cls, parameters: AcceleratedParameters, round_index: int) -> bool:
        return round_index >= parameters.block

    @classmethod
    def still_rounds(cls, parameters: AcceleratedParameters) -> int:
        return 2 * parameters.block

    def end_block(self, d: Array) -> None:
        if self.finished_blocks:  # in the first block z is 0, and so may be the weight
            weight = self.parameters.weight(self.finished_blocks * self.parameters.block)
            self.decision = leader(self.set, self.z, weight)
        super().end_block(d)


def _corollary_h(facts: Facts, alpha: float, block: int) -> float:
    if alpha:
        return alpha * block
    T, G, R = facts.constants("h")
    return math.sqrt(11 * max(block, 1) * T) * G / R
