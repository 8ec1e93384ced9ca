"""What the live view remembers, in memory that does not grow with the run."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gossipopt.arrays import Array, row_norms

CURVE_POINTS = 300
PATH_FRAMES = 200
TRAIL_FRAMES = 30
DRAWN_LEARNERS = 64
DECIMALS = 4


@dataclass
class Curve:
    """Rows of a round and a value per line. When it is full, every other row goes."""

    title: str
    caption: str
    axis: str
    lines: tuple[str, ...] = ("Worst", "Average")
    rows: list[tuple[float, ...]] = field(default_factory=list)
    _spacing: float = 0.0

    def add(self, round_index: int, *values: float) -> None:
        # A recovery plays rounds again. The list is replaced, as another thread may be reading it.
        rows = [row for row in self.rows if row[0] < round_index]
        if len(rows) > 1 and rows[-1][0] - rows[-2][0] < self._spacing:
            rows.pop()  # it was kept only as the latest
        if len(rows) >= CURVE_POINTS:
            rows = rows[::2]
            self._spacing = (rows[-1][0] - rows[0][0]) / len(rows)
        self.rows = [*rows, (round_index, *(float(f"{value:.5g}") for value in values))]

    def add_spread(self, round_index: int, values: Array, higher_is_better: bool = False) -> None:
        """Add the worst and the average of the learners' values, if any is known."""
        if len(values := values[np.isfinite(values)]):
            self.add(round_index, values.min() if higher_is_better else values.max(), values.mean())

    def describe(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("title", "caption", "axis", "lines", "rows")}


class Frame(NamedTuple):
    round: int
    estimates: dict[int, list[float]]
    truth: list[float] | None


class Paths:
    """The latest positions of the target and of some learners' estimates. NaN is unknown."""

    def __init__(self) -> None:
        self._frames: deque[Frame] = deque(maxlen=PATH_FRAMES)

    def add(self, round_index: int, learners: list[int], positions: Array, truth: Array | None) -> None:
        while self._frames and self._frames[-1].round >= round_index:
            self._frames.pop()  # a recovery plays rounds again
        estimates = dict(zip(learners, positions[:, :2].round(DECIMALS).tolist(), strict=True))
        target = None if truth is None else truth.round(DECIMALS).tolist()
        self._frames.append(Frame(round_index, estimates, target))

    def truth(self) -> list[list[float]]:
        return [frame.truth for frame in self._frames.copy() if frame.truth]

    def trails(self) -> dict[int, list[list[float]]]:
        trails: dict[int, list[list[float]]] = {}
        for frame in list(self._frames.copy())[-TRAIL_FRAMES:]:
            for learner, position in frame.estimates.items():
                trails.setdefault(learner, []).append(position)
        return trails


def error_curve() -> Curve:
    caption = "How far the estimates are from the target’s true position. Lower is better."
    return Curve("Error", caption, "Distance")


def disagreement_curve(note: str = "") -> Curve:
    caption = f"How far the most distant decision is from the average of all. Near zero, they agree. {note}"
    return Curve("Disagreement", caption.strip(), "Distance", ("Disagreement",))


def disagreement(decisions: Array) -> float:
    return float(row_norms(decisions - decisions.mean(axis=0)).max())
