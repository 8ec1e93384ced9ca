"""What all cases share: the scenario, paired runs, and the rows of the table."""

import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

DIMENSION = 10
PAIRS = 5


@dataclass(frozen=True)
class Row:
    case: str
    measured: str


Case = Callable[[], Iterator[Row]]


def scenario(size: int, rounds: int, dimension: int = DIMENSION, **network: str) -> dict[str, Any]:
    return {
        "rounds": rounds,
        "network": {"topology": "ring", "size": size, **network},
        "problem": {"kind": "synthetic", "dimension": dimension},
        "algorithm": {"name": "d-ftgl"},
    }


def paired(*contenders: Callable[[], float], pairs: int = PAIRS) -> list[list[float]]:
    """Each contender's figures. They take turns, so that a slow minute of the machine hits all alike."""
    turns = [[contender() for contender in contenders] for _ in range(pairs)]
    return [list(figures) for figures in zip(*turns, strict=True)]


def ratio_row(case: str, ours: list[float], theirs: list[float], unit: str) -> Row:
    ratios = [a / b for a, b in zip(ours, theirs, strict=True)]
    ratio, medians = statistics.median(ratios), map(statistics.median, (ours, theirs))
    figures = " / ".join(f"{figure:,.0f}" if figure >= 100 else f"{figure:.3g}" for figure in medians)
    return Row(case, f"{ratio:.3g} ({min(ratios):.3g} to {max(ratios):.3g}); {figures} {unit}")
