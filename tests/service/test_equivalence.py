"""A run over gRPC gives the simulator's decisions."""

import numpy as np
import pytest

from gossipopt import Experiment, load, simulate
from gossipopt.learners import LEARNERS
from gossipopt.scenarios import read_scenario
from tests.support.data import CONFORMANCE, ROOT
from tests.support.protocol import synthetic
from tests.support.runs import assert_as_simulated, run_on
from tests.support.sweeps import sweep

pytestmark = pytest.mark.xdist_group("pool")


@pytest.mark.parametrize("case", CONFORMANCE, ids=lambda case: case.name)
def test_conformance(pool, case):
    expected, result = np.load(case / "expected.npz"), run_on(pool, case / "scenario.toml")
    assert result.summary["peers"] == min(result.summary["learners"], len(pool))
    np.testing.assert_allclose(result.decisions, expected["decisions"], rtol=0, atol=1e-8)
    np.testing.assert_allclose(result.regret, expected["regret"], rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    "path", sweep(sorted((ROOT / "examples").glob("*.toml")), quick=2), ids=lambda path: path.stem
)
def test_every_example(pool, path):
    whole = load(path)
    tables = read_scenario(path)
    tables["rounds"] = min(whole.rounds, 2 * whole.algorithm.still_rounds(whole.plan.parameters) + 150)
    result = run_on(pool, Experiment(tables, path.parent), peers=min(whole.size, 4))
    assert_as_simulated(result, Experiment(tables, path.parent))


@pytest.mark.parametrize("algorithm", sweep(LEARNERS.names(), quick=["ad-ftgl", "auto", "tracker"]))
def test_every_algorithm_tracks_as_simulated(pool, algorithm):
    scenario = {"rounds": 200, "network": {"size": 4}, "problem": {"kind": "tracking"}}
    scenario["algorithm"] = {"name": algorithm}
    assert_as_simulated(run_on(pool, scenario), scenario)


@pytest.mark.parametrize("wire", ["float64", "float32"])
def test_packing_changes_nothing(pool, wire):
    scenario = synthetic(23, 120, "ad-ftgl", network={"topology": "geometric", "size": 23, "wire": wire})
    scenario["algorithm"]["block"] = 7
    expected = simulate(scenario, save_decisions=True).decisions
    for peers in (1, 2, 5):
        np.testing.assert_array_equal(run_on(pool, scenario, peers).decisions, expected)


def test_packed_peers_send_one_frame_a_round_with_the_border_alone(pool):
    summary = run_on(pool, synthetic(32, 100, dimension=50), peers=2).summary
    border = 2 * 2 * 50 * 8  # each way, two learners' messages
    assert border < summary["wire_bytes"] / 100 < border + 2 * 30


def test_float32_halves_the_wire(pool):
    wide, thin = (
        run_on(pool, synthetic(3, dimension=500, network={"size": 3, "wire": wire})).summary
        for wire in ("float64", "float32")
    )
    assert thin["bytes_sent"] == wide["bytes_sent"] / 2
    assert thin["wire_bytes"] / wide["wire_bytes"] == pytest.approx(0.5, abs=0.01)
    assert thin["regret"] == pytest.approx(wide["regret"], rel=1e-5)


def test_a_silent_round_sends_nothing(pool):
    scenario = synthetic(3, 200, dimension=100)
    scenario["algorithm"] = {"name": "pf-ad-ftgl", "block": 20, "gossip_steps": 2}
    summary = assert_as_simulated(run_on(pool, scenario), scenario).summary
    assert summary["communication_rounds"] <= 20
    assert summary["bytes_sent"] < summary["wire_bytes"] < 1.05 * summary["bytes_sent"]


@pytest.mark.parametrize(
    "algorithm", sweep(["d-ftgl", "ad-ftgl", "auto", "tracker"], quick=["ad-ftgl", "tracker"])
)
def test_seeded_faults_are_the_same_on_peers(pool, algorithm):
    scenario = {"rounds": 150, "network": {"size": 5}, "problem": {"kind": "tracking"}}
    scenario["algorithm"], scenario["recovery"] = {"name": algorithm}, {"deadline": 30.0}
    scenario["faults"] = {"loss": 0.2, "dead": [{"learners": [1], "start": 40, "stop": 70}]}
    summary = assert_as_simulated(run_on(pool, scenario, peers=3), scenario).summary
    assert summary["faults"] == simulate(scenario).summary["faults"]
    assert summary["faults"]["lost"] and summary["faults"]["cut"] and summary["bound"] is None
