"""One-way and changing links."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gossipopt import InputError, Simulator, load, simulate
from gossipopt.networks import Network, changing, topologies
from tests.support.protocol import synthetic
from tests.support.sweeps import sweep

TABLE = "round,from,to\n1,a,b\n1,c,d\n2,b,c\n3,d,a\n"


def on(network, algorithm=None, **tables):
    return synthetic(0, **tables) | {"network": network, "algorithm": algorithm or {}}


def saved(tmp_path, text, name="links.csv"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


def fixed_losses(tmp_path, linear, rounds):
    np.savez(tmp_path / "losses.npz", linear=np.broadcast_to(linear, (rounds, *linear.shape)), curvature=1.0)
    return {"rounds": rounds, "problem": {"kind": "replay", "file": tmp_path / "losses.npz"}}


@pytest.mark.parametrize("wire", sweep(["float64", "int8"], quick=["float64"]))
@pytest.mark.parametrize("high", [10.0, 0.1], ids=["inside", "on the edge"])
def test_push_sum_finds_the_optimum_of_the_unweighted_sum(tmp_path, high, wire):
    graph = nx.cycle_graph(6, nx.DiGraph)
    graph.add_edges_from((node, 0) for node in range(1, 5))
    linear = np.random.default_rng(1).normal(size=(6, 5))
    scenario = on({"graph": graph, "directed": True, "wire": wire}) | fixed_losses(tmp_path, linear, 4000)
    simulator = Simulator(load(scenario | {"set": {"kind": "box", "low": -high, "high": high}}))
    simulator.play(4000)

    def optimum(weights):
        x = cp.Variable(5)
        cp.Problem(cp.Minimize(weights @ linear @ x + cp.sum_squares(x) / 2), [cp.abs(x) <= high]).solve()
        return x.value

    influence = np.linalg.matrix_power(simulator.experiment.network.weights.toarray(), 500)[:, 0]
    assert influence.max() > 10 * influence.min()
    assert np.abs(optimum(influence) - optimum(np.full(6, 1 / 6))).max() > 0.1
    np.testing.assert_allclose(simulator.learner.decision - optimum(np.full(6, 1 / 6)), 0, atol=0.01)


def test_gradient_tracking_with_a_constant_step_ends_where_descent_cannot(tmp_path):
    linear, errors = np.random.default_rng(1).normal(size=(6, 5)), {}
    for name in ("gradient-tracking", "push-sum"):
        scenario = on({}, {"name": name, "step": 0.1, "decay": False}, set={"radius": 10.0})
        played = simulate(scenario | fixed_losses(tmp_path, linear, 400), save_decisions=True).decisions
        errors[name] = np.abs(played[-1] + linear.mean(axis=0)).max()
    assert errors["gradient-tracking"] < 1e-10 and errors["push-sum"] > 0.01


@pytest.mark.parametrize("k", range(1, 8))
def test_one_peer_exponential_averages_exactly_in_k_rounds(k):
    simulator = Simulator(load(on({"size": 2**k, "schedule": "one-peer-exponential"}, {"name": "d-ogd"})))
    for first in (0, 5):
        values = np.eye(2**k)
        for t in range(first, first + k):
            assert np.ptp(values) > 0
            values = simulator.mixer.mix(t, values)
        assert (values == 2.0**-k).all()


@given(st.integers(2, 20), st.sampled_from(["ring", "star", "complete", "grid"]), st.integers(0, 99))
def test_a_random_matching_is_a_maximal_one_of_the_graph(size, shape, seed):
    base = Network.from_edges(size, topologies.TOPOLOGIES[shape](size))
    network = changing.random_matchings(base, seed)
    P = network.at(seed).toarray()
    pairs = {tuple(pair) for pair in np.argwhere(np.triu(P, 1)).tolist()}
    assert nx.is_maximal_matching(nx.Graph(base.edges.tolist()), pairs)
    assert (P == P.T).all() and (P @ P == P).all() and network.balanced and network.gap > 0


def test_a_table_is_played_round_by_round_and_billed_so(tmp_path):
    experiment = load(on({"schedule": saved(tmp_path, TABLE)}, {"name": "d-ftgl"}, rounds=7))
    linked = [np.argwhere(np.triu(experiment.network.at(t).toarray(), 1)).tolist() for t in range(4)]
    assert linked == [[[0, 1], [2, 3]], [[1, 2]], [[0, 3]], [[0, 1], [2, 3]]]
    result = simulate(experiment)
    assert result.curves["bytes_sent"].tolist() == (24 * np.cumsum([4, 2, 2, 4, 2, 2, 4])).tolist()
    assert result.summary["bytes_sent"] == 24 * 20 and result.bound is None and not experiment.warnings
    np.testing.assert_array_equal(simulate(result.summary["scenario"]).regret, result.regret)


def test_what_changes_a_tables_meaning_is_said(tmp_path):
    assert "give it as `schedule`" in load(on({"file": saved(tmp_path, TABLE)})).warnings[0]
    late = load(on({"schedule": saved(tmp_path, "t,u,v,w\n5,a,b,1\n8,b,c,1\n")})).warnings
    for words in ("not used: column 'w'", "first round, 5,", "2 of its 4 rounds have no link"):
        assert any(words in warning for warning in late)


def test_every_form_of_a_directed_graph_reads_alike(tmp_path):
    graph = nx.DiGraph([("a", "b"), ("a", "c"), ("b", "c"), ("c", "a")])
    nx.write_gml(graph, tmp_path / "g.gml")
    nx.write_graphml(graph, tmp_path / "g.graphml")
    expected = np.array([[1 / 3, 0, 1 / 2], [1 / 3, 1 / 2, 0], [1 / 3, 1 / 2, 1 / 2]])
    np.savetxt(tmp_path / "a.csv", expected, delimiter=",")
    for source in (
        {"graph": graph},
        {"file": tmp_path / "g.gml"},
        {"file": tmp_path / "g.graphml"},
        {"file": saved(tmp_path, "to;from\nb;a\nc;a\nc;b\na;c\n")},
        {"schedule": saved(tmp_path, "round,u,v\n0,a,b\n0,a,c\n0,b,c\n0,c,a\n", "s.csv")},
        {"matrix": tmp_path / "a.csv"},
    ):
        experiment = load(on(source | {"directed": True}))
        np.testing.assert_allclose(experiment.network.at(0).toarray(), expected)
        assert not experiment.warnings and experiment.plan.algorithm == "push-sum"
        assert experiment.network.sigma2 == pytest.approx(
            np.sort(abs(np.linalg.eigvals(expected)))[-2], rel=0.01
        )


@pytest.mark.parametrize(
    ("key", "text", "words"),
    [
        ("file", "from,to\na,b\nb,c\n", "not strongly connected"),
        ("matrix", "0.5,0.5\n0.9,0.1\n", "column 1 sums to 1.4.*transpose"),
        ("matrix", "0,1\n1,0\n", "0 on the diagonal"),
        ("schedule", "from,to\na,b\nb,a\n", "round"),
        ("schedule", "round,from,to\n0,a,b\n0.5,b,a\n", "line 3.*whole number"),
        ("schedule", "round,from,to\n0,a,b\n1e12,b,a\n", "line 3.*too far"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, key, text, words):
    with pytest.raises(InputError, match=f"links.csv.*{words}"):
        load(on({key: saved(tmp_path, text), "directed": True}))


LOPSIDED = {"graph": nx.DiGraph([(0, 1), (0, 2), (1, 2), (2, 0)]), "directed": True}
MATCHED = {"schedule": "random-matchings"}


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (on(LOPSIDED, {"name": "d-ftgl"}), "weighted sum of the losses; use push-sum"),
        (on(MATCHED, {"name": "ad-ftgl"}), "set theta = 0"),
        (on({"wire": "top-k"}, {"name": "ad-ftgl"}), "set theta = 0"),
        (on(MATCHED, problem={"kind": "tracking"}), "tracker needs two-way links"),
        (on({"wire": "int8"}, problem={"kind": "tracking"}), "tracker's messages"),
        (on({}, problem={"kind": "tracking"}, feedback={"delay": 1}), "late gradients"),
        (on(MATCHED, faults={"loss": 0.1}), "keep-going"),
        (on({"wire": "int8"}, faults={"loss": 0.1}), "keep-going"),
        (on({"schedule": "matchings"}), "did you mean 'random-matchings'"),
        (on({"schedule": "one-peer-exponential", "topology": "grid"}), "excludes topology"),
        (on({"directed": True, "topology": "grid"}), "two-way links"),
        (on({"top_k": 2}), "belongs to"),
        (on({"wire": "top-k", "top_k": 9}, {"name": "d-ogd"}), "between 1 and 3"),
        (on({}, {"name": "ad-ftgl", "restart": 30}), "two blocks"),
    ],
)
def test_what_does_not_go_together_is_refused_with_the_reason(scenario, words):
    with pytest.raises(InputError, match=words):
        load(scenario)


@pytest.mark.parametrize(
    "network", sweep([MATCHED, {"schedule": "one-peer-exponential"}, {"directed": True}], quick=[MATCHED])
)
@pytest.mark.parametrize(
    "algorithm", [{"name": "auto"}, {"name": "d-ftgl"}, {"name": "ad-ftgl", "theta": 0.0}]
)
def test_others_learn_on_balanced_networks_with_no_bound(network, algorithm):
    result = simulate(on(network, algorithm, rounds=600))
    half = np.interp(300, result.curves["round"], result.curves["regret_worst"])
    assert result.bound is None and 0 < result.regret.max() < 1.3 * half


def test_a_block_in_step_with_the_schedule_is_warned_of():
    for block, warned in ((6, True), (7, False)):
        experiment = load(
            on({"schedule": "one-peer-exponential"}, {"name": "d-ospa", "block": block}, rounds=200)
        )
        assert any("silent in 2 of the schedule's 3" in warning for warning in experiment.warnings) == warned
