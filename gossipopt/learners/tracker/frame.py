"""The tracker's own coordinates, which make it blind to the user's origin and unit."""

import math
from dataclasses import dataclass

import numpy as np

from gossipopt.arrays import Array, IntArray
from gossipopt.errors import require
from gossipopt.learners.base import Facts
from gossipopt.losses.readings import BEARING, KINDS, RANGE, RSSI

#: A layout thinner than this share of its length shows nothing across itself: to ranges, and to RSSI.
FLAT, FLAT_TO_RSSI = 0.02, 0.15
MOST_MOMENTUM = 0.95


@dataclass(frozen=True, eq=False)
class Frame:
    """What the learners agree on beforehand. It follows from the layout, the tick and the spectral gap."""

    centre: Array  # (D,)
    span: float  # the layout's length, and the tracker's unit
    axes: Array  # (r, D), orthonormal: the directions in which the sensors can place a target
    field: Array  # (2, r): the least and the greatest of the sensors' coordinates along them, in spans
    kinds: IntArray  # of the readings that the sensors can give
    tick: float
    size: int
    laziness: float  # the part of each learner's own weight in P that the tracker takes out again
    theta: float  # the momentum of gossip

    def __post_init__(self) -> None:
        require(np.shape(self.centre) in ((2,), (3,)), "centre needs 2 or 3 coordinates")
        fits = np.ndim(self.axes) == 2 and 1 <= len(self.axes) <= self.axes.shape[1] == len(self.centre)
        require(fits and np.shape(self.field) == (2, len(self.axes)), "axes do not fit centre and field")
        require(min(self.span, self.tick, self.size) > 0, "span, tick and size must be positive")
        require(0 <= self.laziness <= 0.5 and 0 <= self.theta < 1, "laziness or theta is out of range")
        known = np.ndim(self.kinds) == 1 and len(self.kinds) and set(self.kinds) <= set(KINDS.values())
        require(known, "kinds must list some of 1, 2 and 3")

    @classmethod
    def of(cls, facts: Facts) -> "Frame":
        require("sensors" in facts.hints, "tracker needs sensor readings; use it with kind = 'tracking'")
        sensors = np.asarray(facts.hints["sensors"], dtype=np.float64)
        kinds = np.array(sorted(KINDS[name] for name in facts.hints.get("kinds", KINDS)))
        centre = (sensors.min(axis=0) + sensors.max(axis=0)) / 2
        span = float(np.ptp(sensors, axis=0).max()) or facts.decision_set.reach or 1.0
        placed = (sensors - centre) / span
        axes = _visible_axes(placed, kinds)
        # Out of the visible axes, decisions stay on the sensors' own plane or line.
        centre = centre + span * (placed - placed @ axes.T @ axes).mean(axis=0)
        along = placed @ axes.T
        field = np.stack([along.min(axis=0), along.max(axis=0)])
        laziness = _laziness(facts)
        root = math.sqrt(1 - ((facts.sigma2 - laziness) / (1 - laziness)) ** 2)
        theta = min((1 - root) / (1 + root), MOST_MOMENTUM)
        return cls(centre, span, axes, field, kinds, float(facts.hints["tick"]), facts.size, laziness, theta)

    def inward(self, points: Array) -> Array:
        """Points in the user's coordinates, in the tracker's."""
        placed: Array = (self.axes @ ((points - self.centre) / self.span)[..., None])[..., 0]
        return placed

    def outward(self, vectors: Array) -> Array:
        """Displacements in the tracker's coordinates, in the user's."""
        return self.span * (vectors[:, None] @ self.axes)[:, 0]


def _laziness(facts: Facts) -> float:
    """On a ring, known by its spectral gap, each learner keeps about half of its own message.

    The paper's bounds need that, but it halves the speed of news. On other graphs some learner may keep
    next to nothing, and taking more out would weigh its readings negatively.
    """
    step = math.tau / facts.size
    link = 1 / max(3, 2 - 2 * math.cos(step * (facts.size // 2)))
    is_ring = facts.size > 3 and math.isclose(facts.gap, 2 * link * (1 - math.cos(step)), rel_tol=1e-6)
    return min(1 - 2 * link, facts.sigma2 / 2) if is_ring else 0.0


def _visible_axes(placed: Array, kinds: IntArray) -> Array:
    """Distances cannot tell one side of a flat layout from the other, and bearings say nothing of height."""
    dimension = placed.shape[1]
    everything = np.eye(dimension)
    if RANGE not in kinds and RSSI not in kinds:
        return everything[:2]
    flat = FLAT if RANGE in kinds else FLAT_TO_RSSI
    deviations = placed - placed.mean(axis=0)
    principal: Array = np.linalg.eigh(deviations.T @ deviations)[1].T[::-1]
    rank = max(int((np.ptp(placed @ principal.T, axis=0) > flat).sum()), 1)
    level = dimension == 2 or np.ptp(placed[:, 2]) <= flat
    if level and (rank >= 2 or BEARING in kinds):
        return everything[:2]
    return everything if rank == dimension else principal[: max(rank, 2 * (BEARING in kinds))]
