"""What the learners agree on beforehand."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gossipopt.arrays import Array
from gossipopt.errors import require
from gossipopt.learners.base import Facts
from gossipopt.learners.tracker.motion import Motion
from gossipopt.sensing import KINDS, kind_names
from gossipopt.sensing.layout import Layout, survey

MOST_MOMENTUM = 0.95
KEPT = 0.2  # of a learner's own weight. With none, news would swing between the two halves of an even ring


@dataclass(frozen=True, eq=False)
class Frame(Layout):
    """The layout sets the tracker's origin and unit. The rest only scales steps, and need not be exact."""

    tick: float
    size: int
    laziness: float  # the part of each learner's own weight in P that the tracker takes out again
    theta: float  # the momentum of gossip
    keyed: bool = False  # whether readings may name several targets

    def __post_init__(self) -> None:
        super().__post_init__()
        require(min(self.tick, self.size) > 0, "tick and size must be positive")
        require(0 <= self.laziness <= 0.5 and 0 <= self.theta < 1, "laziness or theta is out of range")

    @cached_property
    def motion(self) -> Motion:
        return Motion(self.model)

    @cached_property
    def paired(self) -> bool:
        return any(kind.paired for kind in self.model.kinds)

    @cached_property
    def joint(self) -> bool:
        """Whether one round brings all the readings of a ping together; see `Joint`."""
        return self.paired and self.theta + self.laziness < 1e-9

    @property
    def spare(self) -> float:
        """The share of the sensors that a position leaves over. Only they can show which sensor is wrong."""
        return max(1 - self.model.rank / self.size, 0.0)

    def inward(self, points: Array) -> Array:
        """Points in the user's coordinates, as spans along `axes`."""
        return (points - self.centre) @ self.axes.T / self.span

    def outward(self, vectors: Array) -> Array:
        """Displacements in spans along `axes`, in the user's coordinates."""
        return self.span * vectors @ self.axes

    @classmethod
    def of(cls, facts: Facts) -> "Frame":
        hints = facts.hints
        require("sensors" in hints, "tracker needs sensor readings; use it with kind = 'tracking'")
        kinds = [KINDS[name]() for name in hints.get("kinds", kind_names())]
        sensors, known = np.asarray(hints["sensors"], dtype=np.float64), hints.get("known", {})
        layout = survey(sensors, kinds, hints.get("field", 1.0), **known)
        # The paper's bounds need lazy weights, but they halve the speed of news.
        laziness = min((1 - KEPT) * facts.own_weight, facts.sigma2, 0.5)
        root = math.sqrt(1 - ((facts.sigma2 - laziness) / (1 - laziness)) ** 2)
        theta = min((1 - root) / (1 + root), MOST_MOMENTUM)
        shape = layout.centre, layout.span, layout.axes, layout.field, layout.kinds
        return cls(*shape, float(hints["tick"]), facts.size, laziness, theta, facts.keyed, **known)
