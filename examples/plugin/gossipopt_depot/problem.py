"""A problem: it runs in the orchestrator, and makes each round's losses."""

import numpy as np
from pydantic import Field

from gossipopt.problems import Context, Problem, Settings
from gossipopt.sets import DecisionSet
from gossipopt_depot.corridor import Corridor
from gossipopt_depot.loss import Distance


class DepotSettings(Settings):
    scatter: float = Field(0.5, ge=0)
    """How far customers live from their town."""


class Depot(Problem[DepotSettings]):
    """Each learner is a town. In every round one of its customers calls, and pays by the distance."""

    Settings = DepotSettings

    def __init__(self, settings: DepotSettings, context: Context) -> None:
        super().__init__(settings, context)
        self.size, self.dimension, self.rounds = context.size or 6, 2, context.rounds or 500
        self.positions = self._towns = np.random.default_rng(context.seed).uniform(-2, 4, (self.size, 2))

    def losses(self, start: int, stop: int) -> Distance:
        # A generator for each round, because recovery and the hindsight solver ask for rounds again.
        generators = (np.random.default_rng([self.context.seed, 1, t]) for t in range(start, stop))
        return Distance(
            np.concatenate([each.normal(self._towns, self.settings.scatter) for each in generators])
        )

    def lipschitz(self, decision_set: DecisionSet) -> float:
        return 1.0

    def default_set(self) -> Corridor:
        return Corridor(self.dimension)
