"""The distributed online smooth projection-free algorithm."""

import math
from dataclasses import dataclass

import numpy as np

from gossipopt.arrays import Array, IntArray
from gossipopt.errors import InputError, require
from gossipopt.learners.base import Learner
from gossipopt.learners.facts import Facts, Traits
from gossipopt.losses import Loss
from gossipopt.sets import DecisionSet


@dataclass(frozen=True)
class OSPAParameters:
    step: float
    block: int
    seed: int

    def __post_init__(self) -> None:
        require(self.step > 0, f"step must be positive, not {self.step}")
        require(self.block >= 1, f"block must be at least 1, not {self.block}")


class DOSPA(Learner[OSPAParameters]):
    """D-OSPA (Wang, Wan, Zhang and Zhang, AAAI 2023).

    In each round:  v = argmin ⟨ηz + u, v⟩,  for a new u drawn uniformly from the unit ball.
    In a block's last round:  x ← the mean of the block's v,  z ← Σⱼ Pᵢⱼ zⱼ + the block's gradients.

    `block` is L, by default T^(1/3), and `step` is η, by default √ρ / (n^(1/4)·G·√(dLT)). On smooth losses,
    the expected regret grows like T^(2/3).
    """

    Parameters = OSPAParameters
    saved = ("z", "gradients", "corners")
    traits = Traits(needs_projection=False)

    def __init__(self, parameters: OSPAParameters, decision_set: DecisionSet, learners: IntArray) -> None:
        super().__init__(parameters, decision_set, learners)
        self.z, self.gradients, self.corners = np.zeros((3, *self.decision.shape))

    @classmethod
    def derive(cls, facts: Facts, *, step: float | None = None, block: int | None = None) -> OSPAParameters:
        if block is None:
            if facts.rounds is None:
                raise InputError("set block: without a horizon it has no default")
            block = round(facts.rounds ** (1 / 3))
        if step is None:
            T, G, _ = facts.constants("step")
            spread = facts.size**0.25 * math.sqrt(facts.decision_set.dimension * max(block, 1) * T)
            step = math.sqrt(facts.gap) / (G * spread)
        return OSPAParameters(step, block, facts.seed)

    @classmethod
    def gossips_in(cls, parameters: OSPAParameters, round_index: int) -> bool:
        return (round_index + 1) % parameters.block == 0

    @classmethod
    def still_rounds(cls, parameters: OSPAParameters) -> int:
        return parameters.block

    def observe(self, loss: Loss) -> Array | None:
        loss.add_gradient(self.decision, self.gradients)
        return self.z if self.gossips_in(self.parameters, self.round) else None

    def update(self, mixed: Array | None) -> None:
        perturbed = self.parameters.step * self.z + self.random.in_ball(self.set.dimension)
        self.corners += self.set.minimize_linear_quickly(perturbed)
        if mixed is not None:
            self.decision, self.z = self.corners / self.parameters.block, mixed + self.gradients
            self.gradients, self.corners = np.zeros((2, *self.z.shape))
