"""A loss: its fields are all that travels to a peer."""

from dataclasses import dataclass

import numpy as np

from gossipopt.arrays import Array, row_norms
from gossipopt.errors import require
from gossipopt.losses import Loss


@dataclass(frozen=True, eq=False)
class Distance(Loss):
    """f(x) = √(‖x − customer‖² + rounding²), with one customer in each row."""

    kind = "distance"  # the name of its entry point

    customers: Array
    rounding: float = 0.1

    def value(self, points: Array) -> Array:
        distances: Array = np.hypot(row_norms(points - self.customers), self.rounding)
        return distances

    def gradient(self, points: Array) -> Array:
        return (points - self.customers) / self.value(points)[:, None]

    def check(self, dimension: int) -> None:
        super().check(dimension)
        require(self.customers.shape[1:] == (dimension,), f"customers need {dimension} coordinates each")
        require(self.rounding > 0, f"rounding must be positive, not {self.rounding}")
