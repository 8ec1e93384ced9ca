"""The best fixed point in hindsight, certified by its Frank-Wolfe duality gap."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gossipopt.arrays import Array
from gossipopt.sets import DecisionSet

RELATIVE_GAP = 1e-9


@dataclass(frozen=True, eq=False)
class Optimum:
    """A point and its total loss. The true minimum is at most `gap` lower; `None` certifies nothing."""

    point: Array
    value: float
    gap: float | None


def duality_gap(point: Array, gradient: Array, decision_set: DecisionSet) -> float:
    """max over K of ⟨gradient, point − x⟩, which bounds how far a convex function is above its minimum."""
    return max(float(gradient @ (point - decision_set.minimize_linear(gradient[None])[0])), 0.0)


def minimize_smooth(
    gradient: Callable[[Array], Array],
    decision_set: DecisionSet,
    start: Array | None = None,
    steps: int = 2000,
) -> tuple[Array, float]:
    """Minimize a smooth convex function over the set, until the gap is negligible or `steps` run out.

    Return the point and its gap. To refine a given `start`, it uses a costly projection too.
    """
    if start is None:
        start, reach, projects = decision_set.anchor, decision_set.reach, decision_set.projection == "cheap"
    else:
        reach, projects = 2 * decision_set.reach, decision_set.projection != "none"
    point = ahead = start
    slope = gradient(point)
    gap = first_gap = duality_gap(point, slope, decision_set)
    smoothness = float(np.linalg.norm(slope)) / max(reach, 1e-300)
    since_restart = 1.0
    for _ in range(steps):
        if gap <= RELATIVE_GAP * first_gap:
            break
        if projects:
            # Accelerated projected gradient, restarted when the momentum points uphill.
            moved, smoothness = _projected_step(ahead, gradient, decision_set, smoothness / 1.2)
            since_restart = 1.0 if (ahead - moved) @ (moved - point) > 0 else since_restart + 1
            point, ahead = moved, moved + (since_restart - 1) / (since_restart + 2) * (moved - point)
        else:
            point = _frank_wolfe_step(point, slope, gradient, decision_set)
        slope = gradient(point)
        gap = duality_gap(point, slope, decision_set)
    return point, gap


def _projected_step(
    start: Array, gradient: Callable[[Array], Array], decision_set: DecisionSet, smoothness: float
) -> tuple[Array, float]:
    """One step, with the smoothness guess doubled until it holds along the step."""
    slope = gradient(start)
    while True:
        moved = decision_set.project((start - slope / smoothness)[None])[0]
        step = moved - start
        # Gradients keep their precision near the optimum, where differences of values do not.
        if not (gradient(moved) - slope) @ step > smoothness * (step @ step):
            return moved, smoothness
        smoothness *= 2


def _frank_wolfe_step(
    start: Array, slope: Array, gradient: Callable[[Array], Array], decision_set: DecisionSet
) -> Array:
    """One Frank-Wolfe step, with a secant line search that is exact for quadratics."""
    direction = decision_set.minimize_linear(slope[None])[0] - start
    descent, length = -float(slope @ direction), 1.0
    for _ in range(8):
        ascent = float(gradient(start + length * direction) @ direction)
        if ascent <= 1e-3 * descent:
            break
        length *= descent / (descent + ascent)
    moved: Array = start + length * direction
    return moved
