"""The best fixed linear model for labelled rows, within a set.

Whatever the method, the certificate is the same: a line below each row's penalty gives a linear or
quadratic function below the whole loss, and the set yields that function's minimum.
"""

from dataclasses import replace

import numpy as np
from scipy import optimize

from gossipopt.arrays import Array
from gossipopt.losses.hindsight import Optimum, duality_gap, minimize_smooth
from gossipopt.losses.rows.low_rank import minimize_low_rank
from gossipopt.losses.rows.objective import Objective
from gossipopt.losses.rows.penalties import Hinge, RoundedHinge
from gossipopt.sets import Ball, DecisionSet
from gossipopt.sets.trace_ball import TraceBall

RELATIVE_GAP = 1e-8
NEWTON_DIMENSION = 1000  # above it, a dense Hessian costs more than it saves
NEWTON_STEPS = 60
LOW_RANK_DIMENSION = 2500  # above it, a projection on the trace-norm ball costs too much
WORK = 2e9  # numbers that a first-order method may touch; its certificate tells how far it got


def minimize_within(objective: Objective, decision_set: DecisionSet) -> Optimum:
    plain = not (objective.l2 or isinstance(objective.phi, Hinge))
    if plain and isinstance(decision_set, TraceBall) and decision_set.dimension > LOW_RANK_DIMENSION:
        return minimize_low_rank(objective, decision_set)
    point = best = decision_set.anchor
    value, floor = objective.value(point), 0.0  # no penalty is negative
    enough = RELATIVE_GAP * value
    stages = [objective]
    if isinstance(objective.phi, Hinge):
        stages = [replace(objective, phi=RoundedHinge(5.0**-stage)) for stage in range(13)]
    for stage in stages:
        if value - floor <= enough:
            break
        if decision_set.dimension <= NEWTON_DIMENSION:
            tolerance = max(enough / 10, 1e-3 * (value - floor) * (stage is not objective))
            point = _newton(stage, decision_set, point, tolerance)
        else:
            steps = int(np.clip(WORK / len(stages) / (stage.features.nnz + 10 * len(point)), 10, 2000))
            point, _ = minimize_smooth(stage.gradient, decision_set, point, steps)
        floor = max(floor, stage.lower_bound(point, decision_set))
        if (reached := objective.value(point)) < value:
            best, value = point, reached
    return Optimum(best, value, max(value - floor, 0.0))


def _newton(objective: Objective, decision_set: DecisionSet, point: Array, enough: float) -> Array:
    """Move towards the minimum of the quadratic model over the set, until the Frank-Wolfe gap is `enough`."""
    for _ in range(NEWTON_STEPS):
        slope = objective.gradient(point)
        if duality_gap(point, slope, decision_set) <= enough:
            break
        direction = _model_minimum(objective.hessian(point), slope, decision_set, point) - point
        length = _line_search(objective, point, direction)
        if not length:
            break
        point = point + length * direction
    return point


def _model_minimum(hessian: Array, slope: Array, decision_set: DecisionSet, point: Array) -> Array:
    if type(decision_set) is not Ball:
        return minimize_smooth(lambda x: slope + hessian @ (x - point), decision_set, point, 300)[0]
    # On a ball the minimum solves (H + shift)x = H point − slope, for the least shift that fits.
    eigenvalues, axes = np.linalg.eigh(hessian)
    ridge = 1e-14 * (eigenvalues[-1] + np.linalg.norm(slope) / decision_set.radius)
    eigenvalues = np.maximum(eigenvalues, 0.0) + ridge
    pull = eigenvalues * (point @ axes) - slope @ axes

    def room(shift: float) -> float:
        return 1 - float(np.linalg.norm(pull / (eigenvalues + shift))) / decision_set.radius

    largest = 2 * float(np.linalg.norm(pull)) / decision_set.radius
    shift = 0.0 if room(0.0) >= 0 else optimize.brentq(room, 0, largest, xtol=1e-300, maxiter=500, disp=False)
    minimum: Array = decision_set.project((axes @ (pull / (eigenvalues + shift)))[None])[0]
    return minimum


def _line_search(objective: Objective, point: Array, direction: Array) -> float:
    """The best length in [0, 1], found from slopes: they keep their precision where values do not."""
    predictions, changes = objective.features @ point, objective.features @ direction
    weighted = objective.weights * changes

    def slope(length: float) -> float:
        slopes = objective.phi.slope(predictions + length * changes, objective.labels)
        return float(weighted @ slopes + objective.l2 * (point + length * direction) @ direction)

    if slope(1.0) <= 0:
        return 1.0
    return float(optimize.brentq(slope, 0, 1, xtol=1e-14, rtol=1e-2, disp=False)) if slope(0.0) < 0 else 0.0
