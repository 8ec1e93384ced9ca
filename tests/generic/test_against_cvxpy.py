"""Projections, linear minimizers and the hindsight optimum, against an independent solver."""

from itertools import product

import cvxpy as cp
import numpy as np
import pytest

from gossipopt import simulate
from gossipopt.losses import Quadratic
from gossipopt.losses.rows import LabelledRows
from gossipopt.sets import SETS

D = 6
EDGES = np.array([[0, 1], [0, 2], [1, 2], [1, 3], [2, 3], [0, 3]])
LOW, HIGH = np.array([-1.0, 0.5, 0, -2, -1, 0]), np.array([1.0, 2, 0, -1, 0.25, 3])


def conserved(x):
    leaving = (np.arange(4)[:, None] == EDGES[:, 0]) * 1.0 - (np.arange(4)[:, None] == EDGES[:, 1])
    return [x >= 0, leaving @ x == [1, 0, 0, -1]]


#: A set's fields, and the same set as constraints.
DESCRIPTIONS = {
    "ball": ({"radius": 1.5}, lambda x: [cp.norm(x) <= 1.5]),
    "box": ({"low": LOW, "high": HIGH}, lambda x: [x >= LOW, x <= HIGH]),
    "l1-ball": ({"radius": 2.0}, lambda x: [cp.norm1(x) <= 2]),
    "simplex": ({}, lambda x: [x >= 0, cp.sum(x) == 1]),
    "trace-ball": (
        {"radius": 1.5, "rows": 2},
        lambda x: [cp.normNuc(cp.reshape(x, (2, 3), order="C")) <= 1.5],
    ),
    "flows": ({"edges": EDGES}, conserved),
}
PENALTIES = {
    "logistic": lambda prediction, label: cp.logistic(-cp.multiply(label, prediction)),
    "hinge": lambda prediction, label: cp.pos(1 - cp.multiply(label, prediction)),
    "squared": lambda prediction, label: cp.square(prediction - label) / 2,
    "huber": lambda prediction, label: cp.huber(prediction - label, 0.5) / 2,
}
each_set = pytest.mark.parametrize("kind", DESCRIPTIONS)


def made(kind):
    return SETS[kind](D, **DESCRIPTIONS[kind][0])


def solved(kind, objective):
    x = cp.Variable(D)
    problem = cp.Problem(cp.Minimize(objective(x)), DESCRIPTIONS[kind][1](x))
    problem.solve(solver=cp.CLARABEL)
    return problem.value, x.value


def assert_feasible(kind, point):
    x = cp.Variable(D, value=point)
    assert max(np.max(constraint.violation()) for constraint in DESCRIPTIONS[kind][1](x)) < 1e-7


def assert_optimal(kind, loss, objective):
    """The solver's minimum lies inside the certificate, and the certificate is narrow."""
    best, (least, _) = loss.minimize(made(kind)), solved(kind, objective)
    scale = 1 + abs(least)
    assert_feasible(kind, best.point)
    assert best.value == pytest.approx(objective(cp.Constant(best.point)).value)
    assert best.value - best.gap - 1e-6 * scale <= least <= best.value + 1e-6 * scale
    assert best.gap <= 1e-3 * scale


def test_every_built_in_set_is_described():
    assert {kind for kind in SETS.names() if SETS[kind].__module__.startswith("gossipopt.")} == set(
        DESCRIPTIONS
    )


@each_set
def test_linear_minimizer(kind):
    directions = np.random.default_rng(0).normal(size=(4, D))
    for w, corner in zip(directions, made(kind).minimize_linear(directions), strict=True):
        assert_feasible(kind, corner)
        assert w @ corner == pytest.approx(solved(kind, lambda x, w=w: w @ x)[0], abs=1e-6)


@pytest.mark.parametrize("kind", [kind for kind in DESCRIPTIONS if kind != "flows"])
def test_projection(kind):
    points = np.random.default_rng(1).normal(size=(4, D)) * [[0.1], [0.7], [2], [10]]
    for point, nearest in zip(points, made(kind).project(points), strict=True):
        assert_feasible(kind, nearest)
        np.testing.assert_allclose(
            nearest, solved(kind, lambda x, p=point: cp.sum_squares(x - p))[1], atol=1e-3
        )


@each_set
@pytest.mark.parametrize("curvature", [0.0, 0.1, 3.0])
def test_hindsight_of_quadratic_losses(kind, curvature):
    linear = np.random.default_rng(2).normal(0.2, 1, (20, D))
    assert_optimal(
        kind,
        Quadratic(linear, curvature),
        lambda x: linear.sum(axis=0) @ x + 20 * curvature / 2 * cp.sum_squares(x),
    )


def pairs_of_set_and_penalty():
    """Slow are those that take the solver many steps: without a projection, or at a kink."""
    for kind, penalty in product(DESCRIPTIONS, PENALTIES):
        is_slow = (kind == "flows" and penalty != "squared") or (penalty == "hinge" and kind != "ball")
        yield pytest.param(kind, penalty, marks=pytest.mark.slow if is_slow else ())


@pytest.mark.parametrize(("kind", "penalty"), list(pairs_of_set_and_penalty()))
@pytest.mark.parametrize("l2", [0.0, 0.1])
def test_hindsight_of_labelled_rows(kind, penalty, l2):
    generator = np.random.default_rng(3)
    features, weights = generator.normal(size=(40, D)), generator.uniform(0, 1, 40)
    labels = np.sign(features @ generator.normal(size=D) + generator.normal(size=40))
    columns = np.tile(np.arange(D), (20, 2, 1))
    loss = LabelledRows(
        columns, features.reshape(20, 2, D), labels.reshape(20, 2), weights.reshape(20, 2), penalty, l2, 0.5
    )
    assert_optimal(
        kind,
        loss,
        lambda x: weights @ PENALTIES[penalty](features @ x, labels) + 20 * l2 / 2 * cp.sum_squares(x),
    )


def test_regret_is_the_global_loss_less_the_solvers_minimum(tmp_path):
    linear = np.random.default_rng(4).normal(0.3, 1, (600, 5, D))
    np.savez(tmp_path / "losses.npz", linear=linear, curvature=0.2)
    problem = {"kind": "replay", "file": tmp_path / "losses.npz"}
    tables = {"problem": problem, "set": {"kind": "l1-ball", "radius": 2.0}, "algorithm": {"name": "ad-ftgl"}}
    result = simulate(tables, save_decisions=True)
    played = result.decisions
    charged = np.einsum("tjd,tid->i", linear, played) + 5 * 0.1 * np.sum(played**2, axis=(0, 2))
    least = solved("l1-ball", lambda x: linear.mean(axis=(0, 1)) @ x + 0.1 * cp.sum_squares(x))[0]
    np.testing.assert_allclose(result.regret, charged - 3000 * least, atol=1e-3)
