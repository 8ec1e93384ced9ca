"""AD-FTGL with restarts, and with an h that it finds by itself."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from gossipopt.arrays import Array, IntArray, row_dots
from gossipopt.errors import require
from gossipopt.learners.ad_ftgl import ADFTGL, AcceleratedLearner, AcceleratedParameters
from gossipopt.learners.facts import Facts
from gossipopt.learners.leader import leader
from gossipopt.sets import DecisionSet

CAUTION = 5.0  # Corollary 1 has √11 in this place


@dataclass(frozen=True)
class Options(AcceleratedParameters):
    restart: int | None = None
    adaptive: bool | None = None  # h is then 0

    def __post_init__(self) -> None:
        AcceleratedParameters(self.alpha, 1.0 if self.adaptive else self.h, self.block, self.theta)
        require(
            self.restart is None or self.restart > 2 * self.block,
            f"restart must exceed two blocks ({2 * self.block} rounds), or the learners never move",
        )

    def age(self, round_index: int) -> int:
        return round_index % self.restart if self.restart else round_index


class ADFTGLWithOptions(ADFTGL):
    """With neither option, it is the paper's algorithm.

    `restart` is τ: every τ rounds the learners start afresh, with the parameters for T = τ. Against a
    comparator whose path has length P, regret is at most ⌈T/τ⌉·(the bound for τ rounds) + nGτP.

    With `h = "adaptive"`, h = 5√s / R. A block's gossip moves z by about g, the network's mean of an earlier
    d. s sums ‖g‖² over the blocks, or ‖g − g⁻‖² where that is less: a steady pull needs no caution. No bound
    is proven for this.
    """

    Parameters = Options
    parameters: Options
    settled: Array  # z, after the last block's gossip
    g: Array
    s: Array

    def __init__(self, parameters: Options, decision_set: DecisionSet, learners: IntArray) -> None:
        super().__init__(parameters, decision_set, learners)
        self._start()
        if parameters.adaptive:
            self.saved = (*self.saved, "settled", "g", "s")  # type: ignore[misc]

    @classmethod
    def derive(
        cls,
        facts: Facts,
        *,
        alpha: float | None = None,
        h: float | Literal["adaptive"] | None = None,
        theta: float | None = None,
        block: int | None = None,
        restart: int | None = None,
    ) -> Options:
        require(restart is None or restart >= 1, f"restart must be a number of rounds, not {restart}")
        fixed = 1.0 if h == "adaptive" else h
        usual = super().derive(_epoch(facts, restart), alpha=alpha, h=fixed, theta=theta, block=block)
        if h == "adaptive":
            return Options(usual.alpha, 0.0, usual.block, usual.theta, restart, True)
        return Options(usual.alpha, usual.h, usual.block, usual.theta, restart)

    @classmethod
    def bound(cls, facts: Facts, parameters: Any) -> float | None:
        epoch = _epoch(facts, parameters.restart)
        each = None if parameters.adaptive else super().bound(epoch, parameters)
        return each and each * math.ceil(facts.constants("h")[0] / epoch.constants("h")[0])

    @classmethod
    def path_cost(cls, facts: Facts, parameters: Any) -> float:
        tau, G, _ = _epoch(facts, parameters.restart).constants("h")
        return facts.size * G * tau

    @classmethod
    def gossips_in(cls, parameters: Any, round_index: int) -> bool:
        return super().gossips_in(parameters, parameters.age(round_index))

    @property
    def age(self) -> int:
        return self.parameters.age(self.round)

    def gossips_afresh(self) -> bool:
        return self.round > self.age == self.parameters.block

    def finish_round(self, mixed: Array | None) -> None:
        super().finish_round(mixed)
        if not self.age:
            self._start()

    def end_block(self, d: Array) -> None:
        if not self.parameters.adaptive:
            return super().end_block(d)
        g = self.z - self.settled
        self.s = self.s + np.minimum(row_dots(g, g), row_dots(g - self.g, g - self.g))
        self.g, self.settled = g, self.z
        h = CAUTION * np.sqrt(self.s)[:, None] / (self.set.reach or 1.0)
        weights = self.parameters.weight(self.finished_blocks * self.parameters.block) + 2 * h
        self.decision = leader(self.set, self.z, np.where(weights > 0, weights, np.inf))
        AcceleratedLearner.end_block(self, d)

    def _start(self) -> None:
        self.decision = np.tile(self.set.anchor, (len(self.learners), 1))
        self.z, self.previous, self.gradients = np.zeros((3, *self.decision.shape))
        if self.parameters.adaptive:
            self.settled, self.g = np.zeros((2, *self.decision.shape))
            self.s = np.zeros(len(self.learners))


def _epoch(facts: Facts, restart: int | None) -> Facts:
    return replace(facts, rounds=min(restart, facts.rounds or restart)) if restart else facts
