"""The learner: it picks a method for the set, and gossips what that method shares."""

import math
from dataclasses import replace

import numpy as np

from gossipopt.arrays import Array, IntArray, State
from gossipopt.errors import require
from gossipopt.learners.auto.diagonal import Diagonal
from gossipopt.learners.auto.newton import Newton
from gossipopt.learners.auto.parameters import AutoParameters
from gossipopt.learners.auto.parts import Method
from gossipopt.learners.auto.portfolio import Portfolio
from gossipopt.learners.auto.projection_free import ProjectionFree
from gossipopt.learners.base import Learner, saved_like
from gossipopt.learners.facts import Facts, Traits
from gossipopt.losses import Loss
from gossipopt.sets import DecisionSet

LIVE_MEMORY = 20_000.0  # rows
SETTLED, LONGEST_SPAN = 0.08, 64  # what gossip leaves of a feature's disagreement, in at most so many rounds


class Auto(Learner[AutoParameters]):
    """Learns without a horizon, a Lipschitz constant or a step size; see docs/auto.md.

    Each round, a method adds the local loss to a vector s, which takes one step of Nesterov's gossip:

        v ← θv + (P − I)(s + θv),  s ← s + v.

    `alpha` is the losses' strong convexity, and `theta` is θ: by default (1 − √ρ)/(1 + √ρ), or 0 where
    gossip bears no momentum. A linear model that no set bounds forgets rows that are about `memory` old.

    >>> from gossipopt import simulate
    >>> auto, paper = (
    ...     simulate({"problem": {"kind": "synthetic"}, "algorithm": {"name": name}}).regret.max()
    ...     for name in ("auto", "ad-ftgl")
    ... )
    >>> bool(auto < paper)
    True
    """

    Parameters = AutoParameters
    saved = ("velocity",)
    traits = Traits(needs_projection=False, follows_network=True, takes_raw_rows=True)

    def __init__(self, parameters: AutoParameters, decision_set: DecisionSet, learners: IntArray) -> None:
        super().__init__(parameters, decision_set, learners)
        self.method: Method
        if parameters.method == "newton":
            shape = parameters.shape(decision_set.dimension)
            require(shape.allows_curvature(len(learners)), "there are too many features for Newton's method")
            self.method = Newton(shape, len(learners), parameters)
        else:
            method = Portfolio if decision_set.projection == "cheap" else ProjectionFree
            self.method = method(decision_set, len(learners), parameters.size, parameters.alpha)
        self.velocity = np.zeros_like(self.method.shared)

    @classmethod
    def instantiate(
        cls, parameters: AutoParameters, decision_set: DecisionSet, learners: IntArray
    ) -> Learner[AutoParameters]:
        return (Diagonal if cls.is_sparse(parameters) else cls)(parameters, decision_set, learners)

    @classmethod
    def is_sparse(cls, parameters: AutoParameters) -> bool:
        return parameters.method == "diagonal"

    @classmethod
    def derive(
        cls,
        facts: Facts,
        *,
        alpha: float | None = None,
        theta: float | None = None,
        memory: float | None = None,
    ) -> AutoParameters:
        lazy = facts.steady and not facts.semidefinite
        root = math.sqrt(facts.gap / 2 if lazy else facts.gap) if facts.steady else 1.0
        usual = AutoParameters(
            facts.strong_convexity if alpha is None else alpha,
            (1 - root) / (1 + root) if theta is None else theta,
            facts.size,
            lazy,
        )
        if (shape := facts.hints.get("rows")) is None:
            return usual
        usual = replace(usual, outputs=shape.outputs, intercept=shape.intercept)
        if shape.allows_curvature(facts.size if facts.rounds else 1):
            memory = LIVE_MEMORY * (facts.rounds is None) if memory is None else memory
            return replace(usual, method="newton", memory=memory, rounding=1e-6 if facts.float32 else 1e-14)
        laziness = min(0.8 * facts.own_weight, facts.sigma2, 0.5) if facts.semidefinite else 0.0
        slowest = max((facts.sigma2 - laziness) / (1 - laziness), laziness / (1 - laziness), 1e-9)
        span = min(math.ceil(math.log(SETTLED) / math.log(min(slowest, 0.999))), LONGEST_SPAN)
        return replace(usual, method="diagonal", laziness=laziness, span=span)

    @property
    def message_width(self) -> int:
        return int(self.velocity.shape[1])

    @property
    def momentum(self) -> float:
        # v is the step that `Learner.momentum` describes times a constant, so it stops on a dead link too.
        return self.parameters.theta

    def observe(self, loss: Loss) -> Array:
        self.method.observe(loss)
        self.velocity *= self.parameters.theta
        self._message = self.method.shared + self.velocity
        return self._message

    def update(self, mixed: Array) -> None:
        pull = mixed - self._message
        self.velocity += pull / 2 if self.parameters.lazy else pull
        self.method.shared += self.velocity
        self.decision = self.method.decide(self.velocity)

    def state(self) -> State:
        return super().state() | {name: array.copy() for name, array in self.method.arrays().items()}

    def restore(self, state: State) -> None:
        if isinstance(self.method, Newton) and "models" not in state:  # a live learner of release 0.1.0
            super().restore(state | {"velocity": self.velocity})
            self.method.inherit(self.decision)
            return
        super().restore(state)
        for name, array in self.method.arrays().items():
            array[...] = saved_like(state, name, array)
