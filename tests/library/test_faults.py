"""Mixing when messages go missing."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gossipopt import simulate
from gossipopt.networks import Faults, Network, TolerantMixer, gossip, mixing_coefficient, topologies
from gossipopt.networks.averaging import accelerated_step
from tests.support.protocol import synthetic


def average_under(faults, network, values, steps, theta):
    """Every step's estimates."""
    mixer = TolerantMixer(network.weights, np.arange(network.size), faults, values.shape[1], theta, True)
    history = [values, values]
    for step in range(steps):
        history.append(accelerated_step(mixer.mix(step, history[-1]), history[-2], theta))
    return np.array(history[2:])


def case(name, size, seed, accelerated):
    network = Network.from_edges(size, topologies.TOPOLOGIES[name](size))
    values = np.random.default_rng(seed).standard_normal((size, 2))
    return network, values, mixing_coefficient(network.sigma2) * accelerated


CASES = st.tuples(
    st.sampled_from(["ring", "grid", "star"]), st.integers(2, 10), st.integers(0, 999), st.booleans()
)


@given(CASES)
def test_without_faults_it_is_plain_gossip(drawn):
    network, values, theta = case(*drawn)
    estimates = average_under(Faults(), network, values, 15, theta)[-1]
    np.testing.assert_allclose(estimates, gossip(network.weights, values, 15, theta), atol=1e-12)


@pytest.mark.parametrize("accelerated", [False, True])
@pytest.mark.parametrize("loss", [0.05, 0.2, 0.5])
@pytest.mark.parametrize(("name", "size"), [("ring", 8), ("grid", 12), ("star", 6), ("complete", 5)])
def test_one_way_losses_do_not_bias_the_average(name, size, loss, accelerated):
    network, values, theta = case(name, size, 1, accelerated)
    estimates = average_under(Faults(seed=2, loss=loss), network, values, 600, theta)
    np.testing.assert_allclose(estimates[-1] - values.mean(axis=0), 0, atol=1e-6)


@pytest.mark.parametrize("loss", [0.0, 0.01, 0.2, 0.8])
def test_strong_momentum_stays_stable_through_losses_and_a_partition(loss):
    network, values, theta = case("ring", 64, 3, True)
    half = np.array([[0, learner, 100, 700] for learner in range(32)])
    errors = np.abs(
        average_under(Faults(4, loss, outages=half), network, values, 3000, theta) - values.mean(axis=0)
    )
    assert errors.max() < 2 * np.abs(values).max() and errors[-1].max() < errors[700].max() / 2


def test_faults_are_counted_repeat_with_the_seed_and_void_the_bound():
    faults = {"loss": 0.2, "delay": 0.25, "partitions": [{"learners": [0, 1], "start": 100, "stop": 200}]}
    scenario = synthetic(8, 1000, faults=faults)
    first, second, other = (simulate(scenario | {"seed": seed}).summary for seed in (0, 0, 1))
    assert first["regret"] == second["regret"] and first["faults"] != other["faults"]
    uncut = 16 * 1000 - 4 * 100
    assert first["faults"]["cut"] == 4 * 100 and first["bound"] is None
    assert first["faults"]["lost"] == pytest.approx(0.2 * uncut, rel=0.05)
    assert first["faults"]["late"] == pytest.approx(0.8 * np.exp(-1) * uncut, rel=0.05)
    assert simulate(synthetic(8, recovery={"mode": "keep-going"})).bound is not None
