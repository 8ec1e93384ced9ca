"""What the paper claims of gossip: Assumption 1, Lemmas 1, 2, 5, 6 and 11, and Remark 1."""

from math import log, pi, sqrt

import networkx as nx
import numpy as np
import pytest

from gossipopt import Simulator
from gossipopt.networks import Network, gossip, mixing_coefficient, mixing_steps, topologies
from tests.paper.notation import camps, cycle, example_matrix, noisy, sigma2, theta_and_steps

GRAPHS = [
    ("ring", 4),
    ("ring", 24),
    ("path", 9),
    ("grid", 12),
    ("star", 7),
    ("complete", 5),
    ("expander", 20),
]


def built(topology, n, rule="metropolis"):
    return Network.from_edges(n, topologies.TOPOLOGIES[topology](n), rule)


def block_errors(experiment, linear, alpha):
    """max over i of ‖z_i(b) − z̄(b)‖ for each block b of AD-FTGL."""
    simulator, L = Simulator(experiment), experiment.plan.parameters.block
    errors, average = [], 0.0
    for block in linear[: len(linear) // L * L].reshape(-1, L, *linear.shape[1:]):
        played = simulator.play(L)[0]
        d = (block + (experiment.facts.strong_convexity - alpha) * played).sum(axis=0)
        # Between blocks, the learner has already added d to its z.
        errors.append(np.linalg.norm(simulator.learner.z - d - average, axis=1).max())
        average += d.mean(axis=0)
    return np.array(errors)


@pytest.mark.parametrize("rule", ["metropolis", "max-degree"])
@pytest.mark.parametrize(("topology", "n"), GRAPHS)
def test_assumption_1_holds_for_built_weights(topology, n, rule):
    network = built(topology, n, rule)
    P, linked = network.weights.toarray(), np.eye(n, dtype=bool)
    edges = topologies.TOPOLOGIES[topology](n)
    linked[edges[:, 0], edges[:, 1]] = linked[edges[:, 1], edges[:, 0]] = True
    assert (P >= 0).all() and not P[~linked].any()
    np.testing.assert_allclose(P, P.T)
    np.testing.assert_allclose(P.sum(axis=1), 1)
    assert np.linalg.eigvalsh(P)[0] > -1e-9
    assert network.sigma2 == pytest.approx(sigma2(P), abs=1e-9) and network.sigma2 < 1


def test_the_papers_example_matrix_breaks_assumption_1_on_an_even_ring():
    P = example_matrix(cycle(8))
    assert np.linalg.eigvalsh(P)[0] == pytest.approx(-1 / 3)
    assert not Network.from_matrix(P).semidefinite


@pytest.mark.parametrize(("topology", "n"), GRAPHS)
def test_lemma_1_accelerated_gossip_contracts(topology, n):
    network = built(topology, n)
    rate = 1 - (1 - 1 / sqrt(2)) * sqrt(network.gap)
    for L in (1, 2, 5, 20, 60):
        # Gossiping the identity gives the whole linear map, so this is the worst X⁰.
        left = gossip(network.weights, np.eye(n), L, mixing_coefficient(network.sigma2)) - 1 / n
        assert np.linalg.norm(left, 2) <= sqrt(14) * rate**L


def test_lemma_1_fails_without_acceleration():
    network = built("ring", 64)
    L = mixing_steps(64, network.sigma2)
    left = gossip(network.weights, np.eye(64), L) - 1 / 64
    assert L == 237
    assert np.linalg.norm(left, 2) > sqrt(14) * (1 - (1 - 1 / sqrt(2)) * sqrt(network.gap)) ** L


@pytest.mark.parametrize("alpha", [0.0, 0.5])
@pytest.mark.parametrize("losses", [camps, noisy])
@pytest.mark.parametrize(("topology", "n"), [("ring", 16), ("path", 7), ("star", 6)])
def test_lemma_2_bounds_the_gossip_error_of_ad_ftgl(game, topology, n, losses, alpha):
    linear, R = losses(400, n), 2.0
    experiment = game(linear, "ad-ftgl", curvature=alpha, topology=topology, radius=R)
    theta, L = theta_and_steps(experiment.network.weights.toarray())
    assert (experiment.plan.parameters.theta, experiment.plan.parameters.block) == pytest.approx((theta, L))
    G = 1 + alpha * R
    assert block_errors(experiment, linear, alpha).max() <= 3 * L * (G + alpha * R)


def test_remark_1_standard_gossip_breaks_lemma_2_with_the_same_blocks(game):
    n, L = 256, mixing_steps(256, built("ring", 256).sigma2)
    linear = np.sign(camps(8 * L, n)[..., :1])
    assert block_errors(game(linear, "ad-ftgl"), linear, 0.0).max() <= 3 * L
    standard = game(linear, "ad-ftgl", theta=0.0)
    assert block_errors(standard, linear, 0.0).max() > 3 * L
    assert standard.bound is None


def test_lemma_2_each_blocks_sum_is_gossiped_on_through_all_later_blocks(game):
    """The identity in the proof, which fails if the previous iterate is reset between blocks."""
    L, theta, blocks = 3, 0.6, 5
    linear = noisy(L * blocks, 10)
    experiment = game(linear, "ad-ftgl", block=L, theta=theta)
    simulator = Simulator(experiment)
    simulator.play(L * blocks)
    sums = linear.reshape(blocks, L, 10, 3).sum(axis=1)
    P = experiment.network.weights
    expected = sum(gossip(P, d, age * L, theta) for age, d in enumerate(sums[::-1]))
    np.testing.assert_allclose(simulator.learner.z, expected, atol=1e-12)


@pytest.mark.parametrize("n", [4, 6, 10, 32, 100])
def test_lemma_5_the_gap_of_a_ring(n):
    assert pi**2 / Network.from_matrix(example_matrix(cycle(n))).gap <= 4 * n**2


@pytest.mark.parametrize(("topology", "n"), GRAPHS)
def test_lemma_6_sigma2_from_the_normalized_laplacian(topology, n):
    graph = nx.Graph(topologies.TOPOLOGIES[topology](n).tolist())
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    adjacency, spectrum = nx.to_numpy_array(graph), np.sort(nx.normalized_laplacian_spectrum(graph))
    least, most = adjacency.sum(axis=1).min(), adjacency.sum(axis=1).max()
    bound = max(1 - least / (most + 1) * spectrum[1], most / (most + 1) * spectrum[-1] - 1)
    assert Network.from_matrix(example_matrix(adjacency)).sigma2 <= bound + 1e-9


@pytest.mark.parametrize("losses", [camps, noisy])
@pytest.mark.parametrize(("topology", "n"), GRAPHS)
def test_lemma_11_bounds_the_error_of_standard_gossip(game, topology, n, losses):
    linear = losses(300, n)
    experiment = game(linear, "d-ftrl", topology=topology)
    simulator = Simulator(experiment)
    bound = 2 * ((1 + log(sqrt(n))) / experiment.network.gap + 1)
    for average in linear.mean(axis=1).cumsum(axis=0):
        simulator.play()
        assert np.linalg.norm(simulator.learner.z - average, axis=1).max() <= bound
