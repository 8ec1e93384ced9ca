"""The tracker's own coordinates, which make it blind to the user's origin and unit."""

from dataclasses import dataclass

import numpy as np

from gossipopt.arrays import Array, IntArray
from gossipopt.errors import require
from gossipopt.learners.base import Facts
from gossipopt.losses.readings import BEARING, KINDS, RANGE, RSSI

#: A layout thinner than this share of its length shows nothing across itself: to ranges, and to RSSI.
FLAT, FLAT_TO_RSSI = 0.02, 0.15


@dataclass(frozen=True, eq=False)
class Frame:
    """What the learners agree on beforehand. All of it follows from the sensors' layout and the tick."""

    centre: Array  # (D,)
    span: float  # the layout's length, and the tracker's unit
    axes: Array  # (r, D), orthonormal: the directions in which the sensors can place a target
    spreads: Array  # (r,): how far along each the target is expected to roam, in spans
    kinds: IntArray  # of the readings that the sensors can give
    tick: float
    size: int

    def __post_init__(self) -> None:
        require(np.shape(self.centre) in ((2,), (3,)), "centre needs 2 or 3 coordinates")
        fits = np.ndim(self.spreads) == 1 and np.shape(self.axes) == (len(self.spreads), len(self.centre))
        require(fits and 1 <= len(self.axes) <= len(self.centre), "axes do not fit centre and spreads")
        require(
            min(self.span, self.tick, self.size, *self.spreads) > 0,
            "span, tick, size and spreads must be positive",
        )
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
        spreads = 0.4 * np.maximum(np.ptp(placed @ axes.T, axis=0), 0.25)
        return cls(centre, span, axes, spreads, kinds, float(facts.hints["tick"]), facts.size)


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
