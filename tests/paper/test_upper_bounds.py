"""Theorems 1, 5 and 6, Corollaries 1 to 4, and D-BOCG's bound.

Each test writes out the paper's parameters and bound, and holds the library's to them. The bounds are
loose, so each run must also beat a learner that never moves.
"""

from math import ceil, log, sqrt

import numpy as np
import pytest

from gossipopt import Simulator, load, simulate
from tests.paper.notation import camps, noisy, sigma2, standing_still, theta_and_steps, turning
from tests.support.sweeps import sweep

R = 2.0
each_sequence = pytest.mark.parametrize("losses", sweep([camps, noisy, turning], quick=[turning]))
each_steady_sequence = pytest.mark.parametrize("losses", sweep([camps, noisy], quick=[noisy]))


def matrix(experiment):
    return experiment.network.weights.toarray()


def play_within(experiment, linear, bound):
    result = simulate(experiment)
    assert result.regret.max() <= bound
    assert result.regret.max() < standing_still(linear, experiment.facts.strong_convexity, R)
    return result


def theorem_1(n, T, G, alpha, h, L):
    disagreement = sum(3 * L * (G + alpha * R) / ((z - 2) * L * alpha + 2 * h) for z in range(2, T // L + 1))
    drift = sum(4 * L * (G + 2 * alpha * R) / (z * L * alpha + 2 * h) for z in range(1, T // L + 1))
    return 3 * n * L * G * (disagreement + drift) + n * h * R**2


def theorem_5(n, T, G, alpha, h, L):
    disagreement = sum(3 * L * (G + alpha * R) / ((z - 3) * L * alpha + 2 * h) for z in range(3, T // L + 1))
    drift = sum(6 * L * (G + 2 * alpha * R) / ((z - 1) * L * alpha + 2 * h) for z in range(1, T // L + 1))
    return 3 * n * L * G * (disagreement + drift) + n * h * R**2 + 12 * n * G * R * T / sqrt(L + 2)


@pytest.mark.parametrize(("alpha", "h"), [(0.0, 40.0), (0.0, 300.0), (0.25, 1.0), (0.25, 60.0)])
def test_theorem_1_for_any_h(game, alpha, h):
    n, T, L = 4, 1500, 10
    linear = camps(T, n)
    experiment = game(linear, "ad-ftgl", curvature=alpha, radius=R, h=h)
    assert theta_and_steps(matrix(experiment))[1] == L
    assert experiment.bound == pytest.approx(theorem_1(n, T, 1 + alpha * R, alpha, h, L))
    play_within(experiment, linear, experiment.bound)


@each_sequence
@pytest.mark.parametrize(("topology", "n"), [("ring", 6), ("star", 4), ("complete", 1)])
def test_corollary_1_convex(game, topology, n, losses):
    T, G = 3000, 3.0
    linear = G * losses(T, n)
    experiment = game(linear, "ad-ftgl", topology=topology, radius=R)
    L = theta_and_steps(matrix(experiment))[1]
    assert experiment.plan.parameters.h == pytest.approx(sqrt(11 * L * T) * G / R)
    assert experiment.bound == pytest.approx(2 * n * G * R * sqrt(11 * L * T))
    assert experiment.bound < n * G * R * T
    play_within(experiment, linear, experiment.bound)


@each_sequence
@pytest.mark.parametrize(("topology", "n"), [("ring", 8), ("path", 5)])
def test_corollary_2_strongly_convex(game, topology, n, losses):
    T, alpha = 1500, 0.5
    linear, G = losses(T, n), 1 + alpha * R
    experiment = game(linear, "ad-ftgl", curvature=alpha, topology=topology, radius=R)
    L = theta_and_steps(matrix(experiment))[1]
    assert experiment.plan.parameters.h == pytest.approx(alpha * L)
    bound = 3 * n * L * G * (7 * G + 11 * alpha * R) * (1 + log(T / L)) / alpha + n * alpha * L * R**2
    assert experiment.bound == pytest.approx(bound)
    play_within(experiment, linear, bound)


def oppose(round_index, decisions):
    return np.where(decisions > 0.3, 1.0, -1.0)


def test_corollary_1_holds_against_an_adversary_that_sees_the_decisions():
    problem = {"kind": "callback", "function": f"{__name__}:oppose", "dimension": 1, "lipschitz": 1.0}
    result = simulate(
        {"rounds": 1000, "network": {"size": 4}, "problem": problem, "algorithm": {"name": "ad-ftgl"}}
    )
    assert 0 < result.regret.max() <= result.bound < 4 * 1000


@pytest.mark.parametrize(("alpha", "h"), [(0.0, 100.0), (0.25, 5.0)])
def test_theorem_5_for_any_h_and_block(game, alpha, h):
    n, T, L = 4, 1200, 30
    linear = noisy(T, n)
    experiment = game(linear, "pf-ad-ftgl", curvature=alpha, radius=R, h=h, block=L)
    theta, steps = theta_and_steps(matrix(experiment))
    parameters = experiment.plan.parameters
    assert (parameters.theta, parameters.gossip_steps, parameters.cg_steps) == pytest.approx(
        (theta, steps, L)
    )
    assert experiment.bound == pytest.approx(theorem_5(n, T, 1 + alpha * R, alpha, h, L))
    result = play_within(experiment, linear, experiment.bound)
    assert result.summary["communication_rounds"] == (T // L - 1) * steps  # the first block is silent


@each_steady_sequence
@pytest.mark.parametrize("favour", ["regret", "communication"])
def test_corollary_3_projection_free_and_convex(game, favour, losses):
    n, T, G = 4, 60**2, 1.0
    linear = losses(T, n)
    experiment = game(linear, "pf-ad-ftgl", radius=R, favour=favour)
    steps = theta_and_steps(matrix(experiment))[1]
    if favour == "regret":
        L, bound = sqrt(T), (2 * sqrt(14) + 12) * n * G * R * T**0.75
    else:
        L, bound = sqrt(T) * steps, (2 * sqrt(14 * steps) + 12 / sqrt(steps)) * n * G * R * T**0.75
    parameters = experiment.plan.parameters
    assert (parameters.block, parameters.h) == pytest.approx((L, sqrt(14 * L * T) * G / R))
    assert 0.8 * bound < experiment.bound <= bound  # the library reports Theorem 5 itself
    result = play_within(experiment, linear, bound)
    assert result.summary["communication_rounds"] <= T * steps / L


@each_steady_sequence
@pytest.mark.parametrize("favour", ["regret", "communication"])
def test_corollary_4_projection_free_and_strongly_convex(game, favour, losses):
    n, T, alpha = 4, 3000, 0.5
    linear, G = losses(T, n), 1 + alpha * R
    experiment = game(linear, "pf-ad-ftgl", curvature=alpha, radius=R, favour=favour)
    steps = theta_and_steps(matrix(experiment))[1]
    stretch, power, ln = steps if favour == "communication" else 1, T ** (2 / 3), log(T)
    L = ceil(power * ln ** (-2 / 3) * stretch)
    bound = (
        3 * n * G * (9 * G + 15 * alpha * R) * power * stretch * (ln ** (-2 / 3) + ln ** (1 / 3)) / alpha
        + n * alpha * power * stretch * R**2 * ln ** (-2 / 3)
        + 12 * n * G * R * power * ln ** (1 / 3) / sqrt(stretch)
    )
    assert (experiment.plan.parameters.block, experiment.plan.parameters.h) == pytest.approx((L, alpha * L))
    assert experiment.bound <= bound
    result = play_within(experiment, linear, bound)
    assert result.summary["communication_rounds"] <= T * steps / L


@each_sequence
@pytest.mark.parametrize("alpha", [0.0, 0.5])
def test_theorem_6_d_ftgl_with_the_error_of_lemma_11(game, alpha, losses):
    n, T = 6, 1000
    linear, G = losses(T, n), 1 + alpha * R
    experiment = game(linear, "d-ftgl", curvature=alpha, radius=R)
    gap = 1 - sigma2(matrix(experiment))
    h = 0.0 if alpha else G * sqrt(T * log(n)) / (sqrt(gap) * R)
    C = 2 * (G + alpha * R) * ((1 + log(sqrt(n))) / gap + 1)
    disagreement = sum(C / ((t - 1) * alpha + 2 * h) for t in range(2, T + 1))
    drift = sum(2 * (G + 2 * alpha * R) / (t * alpha + 2 * h) for t in range(1, T + 1))
    assert experiment.plan.parameters.h == pytest.approx(h)
    assert experiment.bound == pytest.approx(3 * n * G * (disagreement + drift) + n * h * R**2)
    play_within(experiment, linear, experiment.bound)


@pytest.mark.parametrize(("alpha", "T", "L"), [(0.0, 1600, 40), (0.5, 1330, 33)])
def test_d_bocg_as_appendix_a_quotes_it(game, alpha, T, L):
    n = 6
    linear, G = noisy(T, n), 1 + alpha * R
    experiment = game(linear, "d-bocg", curvature=alpha, radius=R)
    gap, blocks = 1 - sigma2(matrix(experiment)), ceil(T / L)
    assert ceil((T / log(T)) ** (2 / 3) if alpha else sqrt(T)) == L
    h = alpha * L if alpha else n**0.25 * T**0.75 * G / (sqrt(gap) * R)
    parameters = experiment.plan.parameters
    assert (parameters.block, parameters.cg_steps, parameters.h) == pytest.approx((L, L, h))
    error = 3 * n * G * L**2 * (G + alpha * R) * sqrt(n) / gap
    bound = (
        12 * n * G * R * T / sqrt(L + 2)
        + sum(error / ((z - 2) * alpha * L + 2 * h) for z in range(2, blocks + 1))
        + sum(4 * n * L**2 * (G + 2 * alpha * R) ** 2 / (z * alpha * L + 2 * h) for z in range(1, blocks + 1))
        + 4 * n * h * R**2
    )
    assert experiment.bound == pytest.approx(bound)
    assert play_within(experiment, linear, bound).summary["communication_rounds"] == T // L


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("ad-ftgl", {"block": 3}),
        ("ad-ftgl", {"theta": 0.1}),
        ("ad-ftgl", {"alpha": 2.0}),
        ("ad-ftgl", {"h": 0.0}),
        ("pf-ad-ftgl", {"gossip_steps": 2}),
        ("d-ftgl", {"alpha": 2.0}),
        ("d-bocg", {"h": 0.0}),
        ("d-ogd", {}),
    ],
)
def test_no_bound_is_claimed_outside_the_theorems(game, name, keys):
    experiment = game(camps(300, 6), name, curvature=1.0, **keys)
    assert experiment.bound is None
    assert np.isfinite(simulate(experiment).regret).all()


@pytest.mark.parametrize(("name", "blocks"), [("ad-ftgl", 2), ("pf-ad-ftgl", 3), ("d-bocg", 2)])
def test_early_blocks_stand_still_and_a_short_run_is_warned_of(game, name, blocks):
    experiment = game(camps(10 * blocks + 5, 4), name, block=10)
    moved = simulate(experiment, save_decisions=True).decisions.any(axis=(1, 2))
    assert moved.argmax() == 10 * blocks
    assert any("too short to learn" in warning for warning in experiment.warnings)


@pytest.mark.parametrize("name", ["pf-ad-ftgl", "d-bocg"])
def test_projection_free_methods_take_at_most_one_linear_step_a_round(monkeypatch, name):
    experiment = load({"rounds": 200, "problem": {"kind": "synthetic"}, "algorithm": {"name": name}})
    kind, calls = type(experiment.plan.decision_set), []
    step = kind.minimize_linear
    monkeypatch.setattr(kind, "minimize_linear", lambda self, w: calls.append(1) or step(self, w))
    monkeypatch.setattr(kind, "project", lambda self, x: pytest.fail("it projected"))
    simulator, counts = Simulator(experiment), []
    for _ in range(200):
        calls.clear()
        simulator.play()
        counts.append(len(calls))
    assert max(counts) == counts[-1] == 1


def test_online_to_batch_the_average_decision_errs_by_regret_over_nt(game):
    n, T, alpha = 6, 1000, 1.0
    linear = camps(T, n)
    result = simulate(game(linear, "ad-ftgl", curvature=alpha), save_decisions=True)
    best = -linear[0].mean(axis=0) / alpha
    errors = alpha / 2 * np.sum((result.decisions.mean(axis=0) - best) ** 2, axis=1)
    assert (errors <= result.regret / (n * T)).all()
