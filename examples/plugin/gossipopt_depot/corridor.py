"""A set: its fields are the keys of `[set]`."""

from dataclasses import dataclass

import numpy as np

from gossipopt.arrays import Array
from gossipopt.errors import require
from gossipopt.sets import Ball, DecisionSet


@dataclass(frozen=True, eq=False)
class Corridor(DecisionSet):
    """The points within `width`/2 of a road that runs along the first axis, centred on the origin."""

    kind = "corridor"  # the name of its entry point

    length: float = 6.0
    width: float = 1.0

    def __post_init__(self) -> None:
        require(self.length >= 0, f"length must not be negative, not {self.length}")
        require(self.width > 0, f"width must be positive, not {self.width}")

    @property
    def reach(self) -> float:
        return (self.length + self.width) / 2

    def minimize_linear(self, directions: Array) -> Array:
        points = Ball(self.dimension, self.width / 2).minimize_linear(directions)
        points[:, 0] -= np.sign(directions[:, 0]) * self.length / 2
        return points

    def project(self, points: Array) -> Array:
        on_road = np.zeros_like(points)
        on_road[:, 0] = points[:, 0].clip(-self.length / 2, self.length / 2)
        return on_road + Ball(self.dimension, self.width / 2).project(points - on_road)
