"""A fix that needs no first guess: least squares on squared ranges, as in Bancroft's solution for GPS.

With an offset b, a range r from the sensor s obeys r² − ‖s‖² = c − 2⟨s, x⟩ + 2·r·b, where c = ‖x‖² + h² − b²
and h is the height. That is linear in (c, x, b), so its fit has no false minimum. Sensors gossip the weighted
second moments of (1, s, r, r² − ‖s‖²) over their last few readings. One of the fifteen follows from the rest.
"""

import math

from gossipopt.arrays import Array
from gossipopt.learners.tracker.kernel.gaussian import zeros

MOMENTS = 14
ONE, X, Y, RANGE, LIFTED = range(5)
HIGHEST = 4.0  # the squared height, in spans, beyond which a target is rather taken to be far off


class Multilateration:
    """A fit leaves `x`, `y` and `offset`; and `misfit`, the variance of the ranges around it."""

    def __init__(self) -> None:
        self.moments, self._row = [zeros(5) for _ in range(5)], zeros(5)
        self.x = self.y = self.offset = self.misfit = 0.0

    def add(self, numbers: Array, at: int, x: float, y: float, distance: float) -> None:
        """Add a sensor's range to the packed moments, weighed so that residuals are about those of ranges."""
        distance = min(max(distance, -1e4), 1e4)
        row, weight = self._row, 1 / (distance * distance + 0.1)
        row[ONE], row[X], row[Y], row[RANGE] = 1.0, x, y, distance
        row[LIFTED] = distance * distance - x * x - y * y
        for i in range(5):
            for j in range(i, 5 if i else 4):
                numbers[at] += weight * row[i] * row[j]
                at += 1

    def load(self, numbers: Array, at: int) -> bool:
        """Say whether there are any readings."""
        total = numbers[at]
        if not total > 1e-30:
            return False
        for i in range(5):
            for j in range(i, 5 if i else 4):
                self.moments[i][j] = self.moments[j][i] = numbers[at] / total
                at += 1
        lifted = self.moments[RANGE][RANGE] - self.moments[X][X] - self.moments[Y][Y]
        self.moments[ONE][LIFTED] = self.moments[LIFTED][ONE] = lifted
        return True

    def covariance(self, i: int, j: int) -> float:
        return self.moments[i][j] - self.moments[ONE][i] * self.moments[ONE][j]

    def mean_square(self, offset: float) -> float:
        """Of the distances."""
        return max(self.moments[RANGE][RANGE] - (2 * self.moments[ONE][RANGE] - offset) * offset, 0.0) + 1e-6

    def fit(self, offset: float) -> None:
        """For a known offset. Far off, the linear fit has the direction, and the ranges have the distance."""
        self._fit_linear(offset)
        flat = self.x * self.x + self.y * self.y
        most = self.mean_square(offset) - self.covariance(X, X) - self.covariance(Y, Y)
        stretch = math.sqrt(min(max(flat, most - HIGHEST), max(most, 0.0)) / (flat + 1e-12))
        self.x, self.y = self.moments[ONE][X] + stretch * self.x, self.moments[ONE][Y] + stretch * self.y
        self.offset, self.misfit = offset, self.misfit_at(self.x, self.y, offset)

    def misfit_at(self, x: float, y: float, offset: float) -> float:
        """At the height that fits best."""
        row, height, residual = self._row, 0.0, 0.0
        row[ONE], row[X], row[Y] = offset * offset - x * x - y * y, 2 * x, 2 * y
        row[RANGE], row[LIFTED] = -2 * offset, 1.0
        for i in range(5):
            height += self.moments[ONE][i] * row[i]
        row[ONE] -= min(max(height, 0.0), HIGHEST)
        for i in range(5):
            for j in range(5):
                residual += row[i] * self.moments[i][j] * row[j]
        return max(residual, 0.0) / (4 * self.mean_square(offset))

    def fit_offset(self) -> None:
        """With the offset that puts the target at the sensors' height: a root of a quadratic."""
        self._fit_linear(0.0)
        x, y = self.x, self.y
        self._fit_linear(1.0)
        by_x, by_y = self.x - x, self.y - y
        leading, half = 1 - by_x * by_x - by_y * by_y, self.moments[ONE][RANGE] + x * by_x + y * by_y
        constant = self.moments[RANGE][RANGE] - x * x - y * y - self.covariance(X, X) - self.covariance(Y, Y)
        root = math.sqrt(max(half * half - leading * constant, 0.0))
        self.fit((half - root) / leading if abs(leading) > 1e-9 else 0.0)

    def _fit_linear(self, offset: float) -> None:
        """Leave the position less the sensors' middle. The ridge keeps it on a line of sensors."""
        xx, xy, yy = self.covariance(X, X) + 1e-4, self.covariance(X, Y), self.covariance(Y, Y) + 1e-4
        along_x = offset * self.covariance(X, RANGE) - self.covariance(X, LIFTED) / 2
        along_y = offset * self.covariance(Y, RANGE) - self.covariance(Y, LIFTED) / 2
        along_x, along_y = along_x + 1e-4 * self.moments[ONE][X], along_y + 1e-4 * self.moments[ONE][Y]
        determinant = max(xx * yy - xy * xy, 1e-12)
        self.x = (yy * along_x - xy * along_y) / determinant - self.moments[ONE][X]
        self.y = (xx * along_y - xy * along_x) / determinant - self.moments[ONE][Y]
