"""The two steps of the one-learner guarantee that rest on a part alone."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from gossipopt.learners.auto.curvature import Curvature
from gossipopt.learners.auto.hedge import Hedge
from gossipopt.losses import Quadratic
from gossipopt.losses.rows import LabelledRows
from gossipopt.sets import Ball


def hedge_regret(losses):
    hedge, paid = Hedge(1, losses.shape[1]), 0.0
    for loss, totals in zip(losses, losses.cumsum(axis=0), strict=True):
        paid += hedge.weights[0] @ loss
        hedge.update(totals[None], np.ones(1))
    return paid - losses.sum(axis=0).min(), hedge


@given(arrays(float, (40, 7), elements=st.floats(-1, 1)))
def test_hedge_pays_at_most_its_gap_and_its_prior(losses):
    regret, hedge = hedge_regret(losses)
    assert regret <= 1.871 * hedge.gap[0] + 1e-8
    assert hedge.gap[0] <= 1.355 * np.linalg.norm(np.ptp(losses, axis=1)) + 1e-8


def test_hedge_is_not_fooled_by_a_leader_that_always_changes():
    losses = np.tile(np.eye(2), (500, 1))
    losses[0] /= 2
    assert hedge_regret(losses)[0] < np.sqrt(1000)  # following the leader pays 500


def measured(loss, radius):
    curvature, start = Curvature(Ball(3, radius), 1, 0.0, keeps_probe=True), np.zeros((1, 3))
    curvature.measure(loss, start, loss.gradient(start), start, loss.gradient(start))
    return curvature.smoothness[0]


@pytest.mark.parametrize("curvature", [0.0, 0.01, 50.0])
def test_the_probe_finds_the_curvature_of_a_quadratic(curvature):
    loss = Quadratic(np.array([[1.0, -2.0, 0.5]]), curvature)
    assert measured(loss, 1.0) == pytest.approx(curvature, rel=1e-4)


@pytest.mark.parametrize("radius", [0.1, 10.0, 100.0])
def test_the_probe_finds_the_bend_of_a_logistic_loss_in_any_set(radius):
    one, features = np.ones((1, 1)), np.array([[[1.0, -2.0, 0.5]]])
    beta = np.square(features).sum() / 4
    assert beta / 2 < measured(LabelledRows(np.arange(3)[None, None], features, one, one), radius) <= beta
