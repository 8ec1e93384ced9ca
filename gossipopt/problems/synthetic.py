"""Seeded linear or quadratic losses of any size, made as they are needed."""

import math

import numpy as np
from pydantic import Field

from gossipopt.arrays import Array
from gossipopt.draws import Pages
from gossipopt.errors import require
from gossipopt.limits import MAX_DIMENSION, MAX_NUMBERS
from gossipopt.losses import Quadratic
from gossipopt.problems.base import DEFAULT_SIZE, Context, Problem, Settings
from gossipopt.sets import DecisionSet

PAGE_NUMBERS = 2**16


class SyntheticSettings(Settings):
    dimension: int = Field(10, ge=1, le=MAX_DIMENSION)
    curvature: float = Field(1.0, ge=0)
    """c in ⟨w, x⟩ + c/2 ‖x‖²."""
    spread: float = Field(1.0, ge=0)
    """How far the learners' mean losses lie apart."""
    noise: float = Field(1.0, ge=0)
    """How much a learner's loss varies from round to round."""
    drift: float = Field(0.0, ge=0)
    """Radians a round by which the common part turns towards another."""


class Synthetic(Problem[SyntheticSettings]):
    """w = a common part + `spread` × the learner's own + `noise` × the round's, each uniform in a cube."""

    Settings = SyntheticSettings

    def __init__(self, settings: SyntheticSettings, context: Context) -> None:
        super().__init__(settings, context)
        self.size, self.dimension = context.size or DEFAULT_SIZE, settings.dimension
        self.rounds, self.strong_convexity = context.rounds or 1000, settings.curvature
        numbers = self.size * self.dimension
        require(numbers <= MAX_NUMBERS, f"learners × dimension exceeds {MAX_NUMBERS:,}")
        self._side = 1 / math.sqrt(self.dimension)
        draws = np.random.default_rng(context.seed).uniform(-1, 1, (1 + self.size, self.dimension))
        self._lowest = self._side * (draws[0] + settings.spread * draws[1:] - settings.noise)
        self._common = self._side * draws[0]
        self._other = self._side * np.random.default_rng([context.seed, 2]).uniform(-1, 1, self.dimension)
        page = max(PAGE_NUMBERS // numbers, 1), self.size, self.dimension
        self._linear = Pages((context.seed, 1), page, self._lowest, 2 * self._side * settings.noise)

    def losses(self, start: int, stop: int) -> Quadratic:
        linear = self._linear.between(start, stop)
        if self.settings.drift:
            linear = linear + self._moved(start, stop)[:, None]
        return Quadratic(linear.reshape(-1, self.dimension), self.strong_convexity)

    def drifting_optima(self, start: int, stop: int, decision_set: DecisionSet) -> Array | None:
        """The best decision of each round's expected losses."""
        if not self.settings.drift:
            return None
        means = self._lowest.mean(axis=0) + self._side * self.settings.noise + self._moved(start, stop)
        return np.array(
            [Quadratic(w[None], self.strong_convexity).minimize(decision_set).point for w in means]
        )

    def lipschitz(self, decision_set: DecisionSet) -> float:
        farthest = float(np.linalg.norm(decision_set.anchor)) + decision_set.reach
        common = math.sqrt(2) if self.settings.drift else 1
        return common + self.settings.spread + self.settings.noise + self.strong_convexity * farthest

    def _moved(self, start: int, stop: int) -> Array:
        """How far the common part has, in each of these rounds."""
        angles = self.settings.drift * np.arange(start, stop)[:, None]
        moved: Array = (np.cos(angles) - 1) * self._common + np.sin(angles) * self._other
        return moved
