"""What the paper claims of one learner's step: Lemmas 3, 4 and 10, and the classical special cases."""

import numpy as np
import pytest
from scipy.optimize import minimize

from gossipopt import simulate
from gossipopt.learners.leader import conditional_gradient, leader
from gossipopt.sets import Ball, Box, L1Ball, Simplex
from tests.paper.notation import noisy

SETS = [Ball(6, 2.0), Box(6, -0.5, 1.0), L1Ball(6, 1.5), Simplex(6)]
each_set = pytest.mark.parametrize("K", SETS, ids=lambda K: K.kind)


def on_unit_ball(objective):
    inside = {"type": "ineq", "fun": lambda x: 1 - x @ x, "jac": lambda x: -2 * x}
    return minimize(objective, np.zeros(3), method="SLSQP", constraints=inside, tol=1e-13).x


def decisions(experiment):
    return simulate(experiment, save_decisions=True).decisions[:, 0]


@each_set
def test_lemma_3_the_leader_that_sees_one_round_ahead_has_no_regret(K):
    slopes = np.random.default_rng(0).normal(size=(30, 6))
    leaders = np.vstack([leader(K, z[None], t) for t, z in enumerate(slopes.cumsum(axis=0), start=1)])

    def total(points):
        return np.sum(slopes * points + (points - K.anchor) ** 2 / 2 * np.ones_like(slopes))

    assert total(leaders) <= total(leaders[-1])


@each_set
@pytest.mark.parametrize("eta", [0.05, 1.0, 20.0])
def test_lemma_4_the_leader_is_stable(K, eta):
    u, v = np.random.default_rng(1).normal(size=(2, 200, 6))
    moved = np.linalg.norm(leader(K, u, 2 / eta) - leader(K, v, 2 / eta), axis=1)
    assert (moved <= eta / 2 * np.linalg.norm(u - v, axis=1) + 1e-12).all()


@each_set
@pytest.mark.parametrize("beta", [0.1, 3.0, 100.0])
def test_lemma_10_conditional_gradient_converges(K, beta):
    generator = np.random.default_rng(2)
    z = beta * generator.normal(size=(40, 6)) * generator.uniform(0, 1, (40, 1))
    start = K.minimize_linear(-z)  # the worst corner

    def F(x):
        return np.sum(z * x + beta / 2 * (x - K.anchor) ** 2, axis=1)

    for steps in (1, 2, 10, 300):
        excess = F(conditional_gradient(K, z, beta, start, steps)) - F(leader(K, z, beta))
        assert excess.min() > -1e-9 and excess.max() <= 8 * beta * K.reach**2 / (steps + 2)


def test_conditional_gradient_stays_put_at_a_zero_gradient():
    start = np.array([[0.25, -0.5]])
    np.testing.assert_array_equal(conditional_gradient(Box(2), -2 * start, 2.0, start, 3), start)


@pytest.mark.parametrize("name", ["d-ftrl", "d-ftgl"])
def test_one_learner_is_ftrl(game, name):
    linear, eta = noisy(12, 1), 0.5
    played = decisions(game(linear, name, h=1 / eta))
    for t in range(12):
        expected = on_unit_ball(lambda x, t=t: linear[:t, 0].sum(axis=0) @ x + x @ x / eta)
        np.testing.assert_allclose(played[t], expected, atol=1e-5)


def test_one_learner_is_ftal(game):
    """With an α below the true curvature, so that the approximate leader is not the exact one."""
    linear, alpha, curvature = 2 * noisy(12, 1), 0.5, 1.0
    played = decisions(game(linear, "d-ftgl", curvature=curvature, alpha=alpha))
    gradients = linear[:, 0] + curvature * played
    for t in range(1, 12):
        expected = on_unit_ball(
            lambda x, t=t: gradients[:t].sum(axis=0) @ x + alpha / 2 * np.sum((x - played[:t]) ** 2)
        )
        np.testing.assert_allclose(played[t], expected, atol=1e-5)


@pytest.mark.parametrize("alpha", [0.0, 0.7])
def test_one_learner_is_ogd(game, alpha):
    linear, x = noisy(40, 1), np.zeros(3)
    played = decisions(game(linear, "d-ogd", curvature=alpha))
    for t, w in enumerate(linear[:, 0], start=1):
        np.testing.assert_allclose(played[t - 1], x, atol=1e-12)
        x = x - (1 / (alpha * t) if alpha else 1 / np.sqrt(t)) * (w + alpha * x)  # R/G is 1
        x /= max(np.linalg.norm(x), 1)


def test_one_learner_of_ad_ftgl_with_blocks_of_one_is_ftrl_a_round_late(game):
    linear = noisy(40, 1)
    late = decisions(game(linear, "ad-ftgl", h=2.0, block=1))
    np.testing.assert_allclose(late[1:], decisions(game(linear, "d-ftrl", h=2.0))[:-1], atol=1e-12)


def test_d_ftrl_is_d_ftgl_with_alpha_0(game):
    linear = noisy(40, 5)
    ftrl, ftgl = game(linear, "d-ftrl", curvature=1.0), game(linear, "d-ftgl", curvature=1.0, alpha=0.0)
    np.testing.assert_array_equal(decisions(ftrl), decisions(ftgl))
    assert ftrl.bound == ftgl.bound
