"""A normal distribution over the state, as moments or as information."""

from gossipopt.arrays import Array

MOST_STATES = 16  # as in the .pxd files


def zeros(count: int) -> list[float]:
    return [0.0] * count


class Gaussian:
    """`vector` and `matrix` are the mean and the covariance; or the information vector and matrix."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.vector, self._column = zeros(MOST_STATES), zeros(MOST_STATES)
        self.matrix = [zeros(MOST_STATES) for _ in range(MOST_STATES)]

    def assign(self, other: "Gaussian") -> None:
        for i in range(self.size):
            self.vector[i] = other.vector[i]
            for j in range(self.size):
                self.matrix[i][j] = other.matrix[i][j]

    def invert(self) -> bool:
        """Turn either form into the other, by bordering. Say whether the matrix was positive definite."""
        for k in range(self.size):
            schur = self.matrix[k][k]
            for i in range(k):
                self._column[i] = self._product(i, self.matrix[k], k)
                schur -= self._column[i] * self.matrix[k][i]
            if not 0 < schur < 1e300:
                return False
            self.matrix[k][k] = inverse = 1 / schur
            for i in range(k):
                factor = self._column[i] * inverse
                for j in range(k):
                    self.matrix[i][j] += factor * self._column[j]
                self.matrix[i][k] = self.matrix[k][i] = -factor
        for i in range(self.size):
            self._column[i] = self._product(i, self.vector, self.size)
        for i in range(self.size):
            self.vector[i] = self._column[i]
        return True

    def _product(self, row: int, vector: list[float], length: int) -> float:
        product = 0.0
        for j in range(length):
            product += self.matrix[row][j] * vector[j]
        return product

    def merge(self, other: "Gaussian", share: float) -> None:
        """Take the moments of the mixture in which the other one has that share."""
        for i in range(self.size):
            spread = share * (1 - share) * (other.vector[i] - self.vector[i])
            for j in range(self.size):
                self.matrix[i][j] += share * (other.matrix[i][j] - self.matrix[i][j]) + spread * (
                    other.vector[j] - self.vector[j]
                )
        for i in range(self.size):
            self.vector[i] += share * (other.vector[i] - self.vector[i])

    def mean_of(self, slopes: list[float]) -> float:
        """Of the state's product with `slopes`."""
        mean = 0.0
        for i in range(self.size):
            mean += slopes[i] * self.vector[i]
        return mean

    def variance_of(self, slopes: list[float]) -> float:
        variance = 0.0
        for i in range(self.size):
            variance += slopes[i] * self._product(i, slopes, self.size)
        return max(variance, 0.0)

    def shift(self, slopes: list[float], change: float) -> None:
        """Change the mean's product with `slopes`, by the step that is likeliest."""
        gain = change / (self.variance_of(slopes) + 1e-300)
        for i in range(self.size):
            self.vector[i] += gain * self._product(i, slopes, self.size)

    def accelerate(
        self, axis: int, speed: int, coasting: float, kept: float, kick: float, lasting: float
    ) -> None:
        """Kalman's prediction along one axis, whose velocity is the state `speed`.

        The position gains `coasting` times the velocity, of which the share `kept` remains. White noise adds
        the variance `kick` to the velocity, in the course of `lasting` seconds.
        """
        self.vector[axis] += coasting * self.vector[speed]
        self.vector[speed] *= kept
        for j in range(self.size):
            self.matrix[axis][j] += coasting * self.matrix[speed][j]
            self.matrix[speed][j] *= kept
        for i in range(self.size):
            self.matrix[i][axis] += coasting * self.matrix[i][speed]
            self.matrix[i][speed] *= kept
        self.matrix[axis][axis] += kick * lasting * lasting / 3
        self.matrix[axis][speed] += kick * lasting / 2
        self.matrix[speed][axis] += kick * lasting / 2
        self.matrix[speed][speed] += kick

    def hold(self, state: int, value: float, precision: float) -> None:
        """Add the information that one state has about that value."""
        self.matrix[state][state] += precision
        self.vector[state] += precision * value

    def pack(self, numbers: Array, at: int) -> None:
        """Row by row: the vector's entry, and the matrix from its diagonal on."""
        for i in range(self.size):
            numbers[at] = self.vector[i]
            at += 1
            for j in range(i, self.size):
                numbers[at] = self.matrix[i][j]
                at += 1

    def unpack(self, numbers: Array, at: int, factor: float) -> None:
        for i in range(self.size):
            self.vector[i] = factor * numbers[at]
            at += 1
            for j in range(i, self.size):
                self.matrix[i][j] = self.matrix[j][i] = factor * numbers[at]
                at += 1
