"""What the live view remembers, in memory that does not grow with the run."""

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gossipopt.arrays import Array
from orchestrator.report.measures import title_of

CURVE_POINTS = 300
PATH_FRAMES = 200
TRAIL_FRAMES = 30
DRAWN_LEARNERS = 64
DRAWN_TARGETS = 100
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
    estimates: dict[tuple[int, str], list[float]]  # by learner and target
    truths: dict[str, list[float]]


class Paths:
    """The latest positions of the targets, and of some learners' estimates. NaN is unknown."""

    def __init__(self) -> None:
        self._frames: deque[Frame] = deque(maxlen=PATH_FRAMES)

    def add(
        self,
        round_index: int,
        labels: Iterable[tuple[int, str]],
        positions: Array,
        truths: Mapping[str, Array],
    ) -> None:
        while self._frames and self._frames[-1].round >= round_index:
            self._frames.pop()  # a recovery plays rounds again
        estimates = dict(zip(labels, positions[:, :2].round(DECIMALS).tolist(), strict=True))
        known = {target: truth[:2].round(DECIMALS).tolist() for target, truth in truths.items()}
        self._frames.append(Frame(round_index, estimates, known))

    def truths(self) -> dict[str, list[list[float]]]:
        """Of the targets that are there now. Among several, they are as short as the trails."""
        frames = list(self._frames.copy())
        present = frames[-1].truths if frames else {}
        frames = frames[-TRAIL_FRAMES:] if len(present) > 1 else frames
        return {name: [frame.truths[name] for frame in frames if name in frame.truths] for name in present}

    def trails(self) -> dict[tuple[int, str], list[list[float]]]:
        """Of every learner with the one target; and of those of several targets that are there now."""
        trails: dict[tuple[int, str], list[list[float]]] = {}
        frames = list(self._frames.copy())[-TRAIL_FRAMES:]
        present = {target for _, target in frames[-1].estimates} if frames else set()
        for frame in frames:
            for label, position in frame.estimates.items():
                if label[1] in present:
                    trails.setdefault(label, []).append(position)
        return trails


def error_curve(unit: str) -> Curve:
    caption = "How far the estimates are from the target’s true position. Lower is better."
    return Curve("Error", caption, title_of("Distance", unit))


def disagreement_curve(unit: str, note: str = "") -> Curve:
    caption = f"How far the most distant decision is from the average of all. Near zero, they agree. {note}"
    return Curve("Disagreement", caption.strip(), title_of("Distance", unit), ("Disagreement",))
