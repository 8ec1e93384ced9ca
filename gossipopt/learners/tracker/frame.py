"""What the learners agree on beforehand."""

import math
from dataclasses import dataclass

import numpy as np

from gossipopt.arrays import Array
from gossipopt.errors import require
from gossipopt.learners.facts import Facts
from gossipopt.learners.tracker.released import ReleasedFrame
from gossipopt.sensing import KINDS, kind_names
from gossipopt.sensing.layout import UNBOUNDED, survey

MOST_MOMENTUM = 0.95
KEPT = 0.2  # of a learner's own weight. With none, news would swing between the two halves of an even ring
BESIDE = 0.35  # spans: how far from a line of sensors the target is likely to be, on its known side
CLEARANCE = 0.01  # spans, from that line, on which no reading says which way to leave it


@dataclass(frozen=True, eq=False)
class Frame(ReleasedFrame):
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

    def likely(self, share: float) -> Array:
        """The middle, and the half widths, of that share of the targets' ground; in spans."""
        half = (np.abs(self.axes).T @ (self.field[1] - self.field[0]))[:2] / 2
        # Sensors in one place say nothing of where targets go.
        core = share * np.maximum(half, 0.125) if half.any() else np.ones(2)
        if self.bounds is not None and self.bounds[1, 0] < UNBOUNDED:
            return np.array([self.limits[:, :2].mean(axis=0), share * np.ptp(self.limits[:, :2], axis=0) / 2])
        beside = np.zeros(2) if self.side is None else BESIDE * self.side[:2]
        return np.array([beside, core + np.abs(beside)])

    def walls(self, with_height: bool) -> Array:
        """Rows of a unit vector, and the least that its product with a target's place is; in spans."""
        walls = [
            [*sign * np.eye(3)[axis], sign * self.limits[end, axis]]
            for axis in range(2 + with_height)
            for end, sign in enumerate((1, -1))
            if self.bounds is not None and abs(self.bounds[end, axis]) < UNBOUNDED
        ]
        if self.side is not None:
            edge = (self.side[2] - self.side[:2] @ self.centre[:2]) / self.span
            walls.append([*self.side[:2], 0.0, edge + CLEARANCE])
        return np.reshape(walls, (-1, 4))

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
