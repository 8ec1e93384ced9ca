"""The adversaries behind Theorems 2 to 4 of Wan, Wei, Xue, Song and Zhang, arXiv 2402.09173."""

import math
from collections.abc import Callable
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from gossipopt.draws import Pages
from gossipopt.errors import require
from gossipopt.limits import MAX_DIMENSION, MAX_PEER_NUMBERS
from gossipopt.losses import Quadratic
from gossipopt.problems.base import DEFAULT_SIZE, Context, Problem, Settings
from gossipopt.sets import Box, DecisionSet

PAGE_NUMBERS = 2**14
THEOREMS = {"convex": 2, "strongly-convex": 3, "logarithmic": 4}
# The keys that not every construction has, with their defaults.
OWN_KEYS: dict[str, dict[str, float | None]] = {
    "convex": {"lipschitz": 1.0, "communication_rounds": None},
    "strongly-convex": {"curvature": 1.0, "communication_rounds": None},
    "logarithmic": {"curvature": 1.0, "p": 0.5},
}


class LowerBoundSettings(Settings):
    construction: Literal["convex", "strongly-convex", "logarithmic"] = "convex"
    """The adversary of Theorem 2, 3 or 4."""
    dimension: int = Field(10, ge=1, le=MAX_DIMENSION)
    radius: float = Field(1.0, gt=0)
    """R: how far the cube of decisions reaches from the origin."""
    lipschitz: float | None = Field(None, gt=0)
    """G, for the convex construction: 1 by default."""
    curvature: float | None = Field(None, gt=0)
    """α, for the other two: 1 by default."""
    p: float | None = Field(None, ge=0, le=1)
    """The chance of the far corner, for the logarithmic construction: 1/2 by default."""
    communication_rounds: int | None = Field(None, ge=0)
    """A limit C on the gossip rounds before the last round. An algorithm that needs more is refused."""
    span: int = Field(1, ge=1)
    """How many places around the ring a link may span. Wider links carry news sooner."""

    @model_validator(mode="after")
    def _own_keys(self) -> Self:
        own = OWN_KEYS[self.construction]
        for key in ("lipschitz", "curvature", "p", "communication_rounds"):
            if getattr(self, key) is None:
                setattr(self, key, own.get(key))
            else:
                require(key in own, f"{key} does not belong to the {self.construction} construction")
        return self


class LowerBound(Problem[LowerBoundSettings]):
    """Random losses that change just before learner 0 can hear of them around a ring.

    Learners fewer than K = ⌈(n − 2)/4⌉ hops from learner 0 get α/2 ‖x‖² alone. All the others also get
    ⟨w, x⟩, with one w that is drawn anew after every ⌈K/span⌉ gossip rounds:

    - convex: α = 0, and each coordinate of w is ±G/√d;
    - strongly-convex: each coordinate is ±αR/√d;
    - logarithmic: all coordinates are −αR/√d with chance p, or else 0, and silent rounds count too.
    """

    Settings = LowerBoundSettings

    def __init__(self, settings: LowerBoundSettings, context: Context) -> None:
        super().__init__(settings, context)
        self.size, self.dimension = context.size or DEFAULT_SIZE, settings.dimension
        require(
            self.size >= 4 and self.size % 2 == 0,
            f"the lower-bound adversaries need an even number of learners, 4 or more, not {self.size}",
        )
        require(
            self.size * self.dimension <= MAX_PEER_NUMBERS,
            f"learners × dimension exceeds {MAX_PEER_NUMBERS:,}",
        )
        self.rounds, self.strong_convexity = context.rounds or 1000, settings.curvature or 0.0
        self._arc = math.ceil((self.size - 2) / 4)  # K
        self.delay = math.ceil(self._arc / settings.span)
        self._norm = settings.lipschitz or self.strong_convexity * settings.radius
        step = self._norm / math.sqrt(self.dimension)
        self._values = -step, 0.0 if settings.construction == "logarithmic" else step
        self._changes = np.arange(self.delay, self.rounds, self.delay)  # first rounds of intervals, from 0
        page = max(PAGE_NUMBERS // self.dimension, 1), self.dimension if settings.p is None else 1
        self._draws = Pages((context.seed,), page)  # a row for each interval

    def default_set(self) -> Box:
        side = self.settings.radius / math.sqrt(self.dimension)
        return Box(self.dimension, 0.0 if self.settings.construction == "logarithmic" else -side, side)

    def face(self, gossips_in: Callable[[int], bool]) -> None:
        gossips = np.fromiter(filter(gossips_in, range(self.rounds - 1)), dtype=np.int64)
        limit = self.settings.communication_rounds
        require(
            limit is None or len(gossips) <= limit,
            f"[problem] communication_rounds is {limit}, but the algorithm gossips in {len(gossips)} rounds; "
            "use pf-ad-ftgl or d-bocg, and lengthen `block`",
        )
        if self.settings.construction != "logarithmic":
            self._changes = gossips[self.delay - 1 :: self.delay] + 1
        self.notes = {
            "theorem": THEOREMS[self.settings.construction],
            "lower_bound": self._theorem(len(gossips)) if self.settings.span == 1 else None,
            "proof_lower_bound": self._proof(),
            "holds_for": "the mean regret of learner 0 over seeds, on a ring and with the default set"
            + (", for some p in [1/4, 3/4]" if self.settings.construction == "logarithmic" else ""),
            "delay": self.delay,
            "intervals": len(self._changes) + 1,
        }

    def losses(self, start: int, stop: int) -> Quadratic:
        intervals = np.searchsorted(self._changes, np.arange(start, stop), side="right")
        first, p = np.searchsorted(self._changes, start, side="right"), self.settings.p
        draws = self._draws.between(int(first), intervals.max(initial=first) + 1)
        w = np.where(draws < (0.5 if p is None else p), *self._values)
        linear = np.zeros((stop - start, self.size, self.dimension))
        linear[:, self._arc : self.size - self._arc + 1] = w[intervals - first, None]
        return Quadratic(linear.reshape(-1, self.dimension), self.strong_convexity)

    def lipschitz(self, decision_set: DecisionSet) -> float:
        alpha = self.strong_convexity
        if alpha and isinstance(decision_set, Box):
            sides = [np.broadcast_to(side, self.dimension) for side in (decision_set.low, decision_set.high)]
            slopes = np.abs([w + alpha * side for w in self._values for side in sides])
            return float(np.linalg.norm(slopes.max(axis=0)))
        return self._norm + alpha * (float(np.linalg.norm(decision_set.anchor)) + decision_set.reach)

    def _theorem(self, C: int) -> float | None:
        """The bound as the theorem states it, with the gap of its own matrix, I − (D − A)/3."""
        n, T, R, alpha = self.size, self.rounds, self.settings.radius, self.strong_convexity
        gap = 2 / 3 * (1 - math.cos(2 * math.pi / n))
        if self.settings.construction == "logarithmic":
            if 16 * n + 1 > T:
                return None
            epochs = math.log(30 * (T - 1) / n, 16) - 2
            return alpha * math.pi * epochs * (n - 2) * R**2 / (16**5 * 4 * math.sqrt(gap))
        if n > 8 * C + 16:
            return alpha * n * R**2 * T / 16 if alpha else n * R * self._norm * T / 4
        if alpha:
            return alpha * math.pi * n * R**2 * T / (256 * (C + 1) * math.sqrt(gap))
        return n * math.sqrt(math.pi) * R * self._norm * T / (16 * math.sqrt(math.sqrt(gap) * (C + 1)))

    def _proof(self) -> float | None:
        """The sharper bound that the proof reaches for these very intervals, before it is simplified."""
        n, T, R, alpha = self.size, self.rounds, self.settings.radius, self.strong_convexity
        far = n - 2 * self._arc + 1
        if self.settings.construction == "logarithmic":
            epochs = math.floor(math.log(15 * len(self._changes) + 16, 16) - 1)
            return alpha * epochs * self.delay * (far * R) ** 2 / (16**4 * 2 * n) if 16 * n < T else None
        squares = float(np.sum(np.diff(self._changes, prepend=0, append=T) ** 2.0))
        if alpha:
            return alpha * (far * R) ** 2 * squares / (2 * n * T)
        return far * R * self._norm * math.sqrt(squares / 2)
