"""Coordinates that follow from where the sensors stand, and so are blind to the user's origin and unit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gossipopt.arrays import Array, IntArray
from gossipopt.errors import require
from gossipopt.sensing import Kind, kind_of
from gossipopt.sensing.model import Model

STRAIGHT = 0.002  # spans: sensors that are this close to one line, seen from above, stand on it


@dataclass(frozen=True, eq=False)
class Layout:
    centre: Array  # (D,)
    span: float  # the longest edge of the box around the sensors
    axes: Array  # (r, D), orthonormal: the directions in which the sensors are spread
    field: Array  # (2, r): the least and the greatest of the sensors' coordinates along them, in spans
    kinds: IntArray  # the codes of the readings that the sensors can give

    def __post_init__(self) -> None:
        require(np.shape(self.centre) in ((2,), (3,)), "centre needs 2 or 3 coordinates")
        fits = np.ndim(self.axes) == 2 and 1 <= len(self.axes) <= self.axes.shape[1] == len(self.centre)
        require(fits and np.shape(self.field) == (2, len(self.axes)), "axes do not fit centre and field")
        require(self.span > 0, "span must be positive")
        listed = np.ndim(self.kinds) == 1 and 0 < len(self.kinds) == len(set(self.kinds.tolist()))
        require(listed and self.model, "kinds must list different kinds of reading")

    @cached_property
    def model(self) -> Model:
        """Its positions have a height only where the sensors' own heights differ enough to show it."""
        kinds = [kind_of(code) for code in self.kinds.tolist()]
        height = np.abs(self.axes[:, 2:]).sum(axis=1) @ (self.field[1] - self.field[0])
        return Model(kinds, len(self.centre) if height > min(kind.level for kind in kinds) else 2, self.span)

    @cached_property
    def across(self) -> Array | None:
        """If the sensors stand on one line, the level direction at right angles to it."""
        strengths, directions = np.linalg.eigh(self.axes[:, :2].T @ self.axes[:, :2])
        normal = np.pad(directions[:, 0], (0, self.model.rank - 2))
        return normal * np.sign(normal[np.abs(normal).argmax()]) if strengths[0] < 0.01 else None

    def inward(self, points: Array) -> Array:
        """Points in the user's coordinates, in the model's."""
        return ((points - self.centre) / self.span)[..., : self.model.rank]

    def outward(self, vectors: Array) -> Array:
        """`(k, rank)` displacements in the model's coordinates, in the user's."""
        placed = np.zeros((len(vectors), len(self.centre)))
        placed[:, : self.model.rank] = self.span * vectors
        return placed


def narrow_direction(points: Array) -> Array:
    """The unit vector along which points are spread least."""
    deviations = points - points.mean(axis=0)
    direction: Array = np.linalg.eigh(deviations.T @ deviations)[1][:, 0]
    return direction


def survey(sensors: Array, kinds: Sequence[Kind], lone_span: float) -> Layout:
    """`lone_span` serves where all the sensors stand in one place."""
    centre = (sensors.min(axis=0) + sensors.max(axis=0)) / 2
    span = float(np.ptp(sensors, axis=0).max()) or lone_span
    placed, axes = (sensors - centre) / span, np.eye(sensors.shape[1])
    narrow = narrow_direction(placed[:, :2])
    if np.ptp(placed[:, :2] @ narrow) <= STRAIGHT:
        axes = np.vstack([[-narrow[1], narrow[0]] @ axes[:2], axes[2:]])
    if sensors.shape[1] == 3 and np.ptp(placed[:, 2]) <= min(kind.level for kind in kinds):
        axes = axes[:-1]
    # Off the axes, the centre lies on the sensors' own plane or line.
    centre = centre + span * (placed - placed @ axes.T @ axes).mean(axis=0)
    along = placed @ axes.T
    codes = np.array(sorted(kind.code for kind in kinds))
    return Layout(centre, span, axes, np.stack([along.min(axis=0), along.max(axis=0)]), codes)
