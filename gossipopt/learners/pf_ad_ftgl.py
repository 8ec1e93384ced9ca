"""The projection-free variant of AD-FTGL."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gossipopt.arrays import Array, IntArray
from gossipopt.errors import InputError, require
from gossipopt.learners.ad_ftgl import AcceleratedLearner, AcceleratedParameters
from gossipopt.learners.facts import Facts, Traits
from gossipopt.learners.leader import conditional_gradient
from gossipopt.networks.averaging import mixing_coefficient, mixing_steps
from gossipopt.sets import DecisionSet


@dataclass(frozen=True)
class ProjectionFreeParameters(AcceleratedParameters):
    gossip_steps: int
    cg_steps: int

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            1 <= self.gossip_steps <= self.block,
            f"gossip_steps ({self.gossip_steps}) must be between 1 and block ({self.block})",
        )
        require(self.cg_steps >= 1, f"cg_steps must be at least 1, not {self.cg_steps}")


def projection_free_block(facts: Facts, alpha: float) -> float:
    """√T for convex losses, and (T / ln T)^(2/3) for strongly convex ones."""
    T = facts.rounds
    if T is None:
        raise InputError("set block: without a horizon it has no default")
    return float((T / max(math.log(T), 1)) ** (2 / 3)) if alpha else math.sqrt(T)


class ProjectionFreeADFTGL(AcceleratedLearner[ProjectionFreeParameters]):
    """Projection-free AD-FTGL: Algorithm 3 of Wan, Wei, Xue, Song and Zhang, arXiv 2402.09173.

    Block b ≥ 2 gossips as AD-FTGL does for its first L′ rounds, and is silent after them. Meanwhile CG
    takes one step a round on ⟨z, x⟩ + ((b − 2)Lα/2 + h)‖x‖², with the z of block b − 1. Its last
    iterate is the next block's decision.

    `block` is L, `gossip_steps` is L′ and `cg_steps` is K, which the paper sets to L. Corollaries 3 and 4
    each offer two block lengths: `favour = "regret"` takes the shorter, and `"communication"` the one
    that is L′ times longer.
    """

    Parameters = ProjectionFreeParameters
    saved = (*AcceleratedLearner.saved, "aim", "iterate")
    traits = Traits(needs_projection=False)

    def __init__(
        self, parameters: ProjectionFreeParameters, decision_set: DecisionSet, learners: IntArray
    ) -> None:
        super().__init__(parameters, decision_set, learners)
        self.aim = np.zeros_like(self.z)
        self.iterate = self.decision

    @classmethod
    def derive(
        cls,
        facts: Facts,
        *,
        favour: Literal["regret", "communication"] = "regret",
        alpha: float | None = None,
        h: float | None = None,
        theta: float | None = None,
        block: int | None = None,
        gossip_steps: int | None = None,
        cg_steps: int | None = None,
    ) -> ProjectionFreeParameters:
        alpha = facts.strong_convexity if alpha is None else alpha
        theta = mixing_coefficient(facts.sigma2) if theta is None else theta
        if gossip_steps is None:
            needed = mixing_steps(facts.size, facts.sigma2)
            gossip_steps = min(needed, block or needed)
        if block is None:
            stretch = gossip_steps if favour == "communication" else 1
            block = max(math.ceil(projection_free_block(facts, alpha) * stretch), gossip_steps)
        if h is None and not alpha:
            T, G, R = facts.constants("h")
            h = math.sqrt(14 * max(block, 1) * T) * G / R
        h = alpha * block if h is None else h
        return ProjectionFreeParameters(
            alpha, h, block, theta, gossip_steps, block if cg_steps is None else cg_steps
        )

    @classmethod
    def bound(cls, facts: Facts, parameters: ProjectionFreeParameters) -> float | None:
        """Theorem 5."""
        if not parameters.fit_theory(facts, parameters.gossip_steps):
            return None
        n, (T, G, R) = facts.size, facts.constants("h")
        alpha, h, L = parameters.alpha, parameters.h, parameters.block
        disagreement = 3 * L * (G + alpha * R) * parameters.inverse_weights(T, first=3, lag=3)
        drift = 6 * L * (G + 2 * alpha * R) * parameters.inverse_weights(T, first=1, lag=1)
        inexactness = 12 * n * G * R * T / math.sqrt(parameters.cg_steps + 2)
        return 3 * n * L * G * (disagreement + drift) + n * h * R**2 + inexactness

    @classmethod
    def gossips_in(cls, parameters: ProjectionFreeParameters, round_index: int) -> bool:
        return round_index >= parameters.block and round_index % parameters.block < parameters.gossip_steps

    @classmethod
    def still_rounds(cls, parameters: ProjectionFreeParameters) -> int:
        return 3 * parameters.block

    def step(self, mixed: Array | None) -> None:
        super().step(mixed)
        if self.finished_blocks >= 2:  # before that the aim is 0, and CG would not move
            p = self.parameters
            weight = p.weight((self.finished_blocks - 1) * p.block)
            steps = p.share(p.cg_steps, self.round)
            self.iterate = conditional_gradient(self.set, self.aim, weight, self.iterate, steps)

    def end_block(self, d: Array) -> None:
        self.decision, self.aim = self.iterate, self.z
        super().end_block(d)
