"""Distributed block online conditional gradient."""

import math
from dataclasses import dataclass

from gossipopt.arrays import Array, IntArray
from gossipopt.errors import require
from gossipopt.learners.blocks import BlockLearner, BlockParameters
from gossipopt.learners.facts import Facts, Traits
from gossipopt.learners.leader import conditional_gradient
from gossipopt.learners.pf_ad_ftgl import projection_free_block
from gossipopt.sets import DecisionSet


@dataclass(frozen=True)
class BOCGParameters(BlockParameters):
    cg_steps: int

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.cg_steps >= 1, f"cg_steps must be at least 1, not {self.cg_steps}")


class DBOCG(BlockLearner[BOCGParameters]):
    """D-BOCG (Wan, Wang, Tu and Zhang, 2022), as appendix A of arXiv 2402.09173 states it.

    During block b, CG takes K steps on ⟨z, x⟩ + ((b − 1)Lα/2 + h)‖x‖². The block's last round is its only
    gossip round:  z ← Σⱼ Pᵢⱼ zⱼ + d,  and CG's last iterate becomes the decision.

    `alpha` is α, `h` is h, `block` is L and `cg_steps` is K.
    """

    Parameters = BOCGParameters
    saved = ("z", "gradients", "iterate")
    traits = Traits(needs_projection=False)

    def __init__(self, parameters: BOCGParameters, decision_set: DecisionSet, learners: IntArray) -> None:
        super().__init__(parameters, decision_set, learners)
        self.iterate = self.decision

    @classmethod
    def derive(
        cls,
        facts: Facts,
        *,
        alpha: float | None = None,
        h: float | None = None,
        block: int | None = None,
        cg_steps: int | None = None,
    ) -> BOCGParameters:
        alpha = facts.strong_convexity if alpha is None else alpha
        block = math.ceil(projection_free_block(facts, alpha)) if block is None else block
        if h is None and not alpha:
            T, G, R = facts.constants("h")
            h = facts.size**0.25 * T**0.75 * G / (math.sqrt(facts.gap) * R)
        return BOCGParameters(
            alpha, alpha * block if h is None else h, block, block if cg_steps is None else cg_steps
        )

    @classmethod
    def bound(cls, facts: Facts, parameters: BOCGParameters) -> float | None:
        """Theorem 2 of Wan, Wang, Tu and Zhang, as appendix A quotes it."""
        alpha, h, L = parameters.alpha, parameters.h, parameters.block
        if alpha > facts.strong_convexity or not h:
            return None
        n, (T, G, R) = facts.size, facts.constants("h")
        error = 3 * n * G * L**2 * (G + alpha * R) * math.sqrt(n) / facts.gap
        disagreement = error * parameters.inverse_weights(T, first=2, lag=2)
        drift = 4 * n * L**2 * (G + 2 * alpha * R) ** 2 * parameters.inverse_weights(T, first=1, lag=0)
        inexactness = 12 * n * G * R * T / math.sqrt(parameters.cg_steps + 2)
        return inexactness + disagreement + drift + 4 * n * h * R**2

    @classmethod
    def gossips_in(cls, parameters: BOCGParameters, round_index: int) -> bool:
        return (round_index + 1) % parameters.block == 0

    @classmethod
    def still_rounds(cls, parameters: BOCGParameters) -> int:
        return 2 * parameters.block

    def step(self, mixed: Array | None) -> None:
        p = self.parameters
        weight = p.weight(self.finished_blocks * p.block)
        self.iterate = conditional_gradient(
            self.set, self.z, weight, self.iterate, p.share(p.cg_steps, self.round)
        )
        if mixed is not None:
            self.z = mixed

    def end_block(self, d: Array) -> None:
        self.decision, self.z = self.iterate, self.z + d
