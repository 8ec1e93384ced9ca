"""Plotly traces that the studies' pages share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from orchestrator.report.page import label

# The reports' colours, named here because a line and its band must share one.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7b4fb3", "#8c6d31")


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def line(name: str, index: int, x: Any, y: Any, **options: Any) -> dict[str, Any]:
    """A trace that is shown and hidden together with the others of its `index`."""
    style = {"color": colour(index), **options.pop("line", {})}
    named = {"name": label(name), "legendgroup": str(index), "showlegend": True}
    return {"x": x, "y": y, "mode": "lines", "line": style, **named, **options}


def error_bars(samples: Sequence[Sequence[float]]) -> dict[str, Any]:
    """From the mean of each point's samples to their least and their greatest."""
    return {
        "array": [max(values) - np.mean(values) for values in samples],
        "arrayminus": [np.mean(values) - min(values) for values in samples],
        "thickness": 1,
        "width": 3,
    }
