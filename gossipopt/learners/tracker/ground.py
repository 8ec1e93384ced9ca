"""Where the target is likely to be: among the sensors, unless its ranges say otherwise."""

import numpy as np

from gossipopt.arrays import Array, BoolArray, row_norms
from gossipopt.learners.tracker.frame import Frame
from gossipopt.learners.tracker.motion import VERTICAL

CORE = 0.5  # the middle part of the sensors' box, in which one place is as likely as another
TAIL = 0.15  # of the target's ground: the deviation of its distance from there
MARGIN = 0.05  # spans, by which a silence may lead out of the box


class Ground:
    """`reach` is the size of the ground that the target covers: a span, or more if it is far out.

    `beyond` is how far outside the layout the ranges put it, and `last` its position at the latest news.
    """

    saved = ("reach", "beyond", "last")

    def __init__(self, frame: Frame, learners: int) -> None:
        rank, self._across = frame.model.rank, frame.across
        self._half = (np.abs(frame.axes).T @ (frame.field[1] - frame.field[0]))[:rank] / 2
        self._core, self._level = CORE * np.maximum(self._half, 0.125), np.array([1.0, 1.0, 0.0][:rank])
        self._precisions = np.array([TAIL**-2, TAIL**-2, 4 / VERTICAL][:rank])
        self.reach, self.beyond, self.last = np.ones(learners), np.zeros(learners), np.zeros((learners, rank))

    def start(self, positions: Array) -> Array:
        """Move positions off the sensors' own plane or line, where no reading says which way to leave it."""
        moved = positions.copy()
        moved[:, 2:] = np.where(np.abs(moved[:, 2:]) < MARGIN, -MARGIN, moved[:, 2:])  # sensors hang high
        if self._across is not None:
            moved += (np.abs(np.vecdot(moved, self._across)) < MARGIN)[:, None] * 2 * MARGIN * self._across
        return moved

    def follow(self, positions: Array, distances: Array, fresh: BoolArray) -> None:
        np.copyto(self.last, positions, where=fresh[:, None])
        self.beyond = np.maximum(distances - 0.5, 0)
        self.reach = np.maximum(_reach(self.last), distances)

    def jump(self, rows: BoolArray, positions: Array) -> None:
        self.last[rows], self.reach[rows] = positions, np.maximum(_reach(positions), self.reach[rows])

    def prior(self, positions: Array) -> tuple[Array, Array]:
        """The nearest likely positions, and how firmly each coordinate is held to them."""
        free = self._core + self.beyond[:, None] * self._level
        return np.minimum(np.maximum(positions, -free), free), self._precisions / self.reach[:, None] ** 2

    def confine(self, positions: Array, fresh: BoolArray) -> Array:
        """Without news, a track coasts no farther than the box around the sensors and its last position."""
        if fresh.all():
            return positions
        low, high = np.minimum(self.last, -self._half) - MARGIN, np.maximum(self.last, self._half) + MARGIN
        return np.clip(positions, low, high)


def _reach(positions: Array) -> Array:
    """1 up to about the corners of a square layout, and three times the distance from there on."""
    return np.maximum(3 * row_norms(positions[:, :2]) - 1.2, 1)
