"""examples/plugin, found by its entry points as if it were installed."""

import json

import numpy as np
import pytest

from tests.support.data import ROOT
from tests.support.peers import gossipopt, refusal
from tests.support.plugins import installed_project

PLUGIN = ROOT / "examples" / "plugin"


@pytest.fixture
def installed(tmp_path):
    return installed_project(tmp_path / "site", PLUGIN)


def test_it_runs_on_real_peers_as_in_the_simulator(tmp_path, installed):
    for place, options in (("local", ["--processes", 2]), ("sim", [])):
        arguments = "--on", place, *options, "--save-decisions", "--out", tmp_path / place
        gossipopt("run", PLUGIN / "depot.toml", *arguments, env=installed)
    networked, simulated = (np.load(tmp_path / place / "decisions.npy") for place in ("local", "sim"))
    np.testing.assert_allclose(networked, simulated, rtol=0, atol=1e-10)
    summary = json.loads((tmp_path / "local" / "summary.json").read_text())
    assert (summary["algorithm"], summary["scenario"]["set"]["kind"]) == ("d-adagrad", "corridor")
    assert summary["peers"] == 2 and summary["wire_bytes"] > 0
    assert np.abs(networked[..., 1]).max() == pytest.approx(0.5)  # the corridor's edge
    assert max(summary["regret"]) < 0.02 * summary["hindsight"]["loss"]


def test_a_peer_without_it_says_what_is_missing(tmp_path, installed, processes):
    peer = processes.peer().ready()
    arguments = "run", PLUGIN / "depot.toml", "--peers", peer.address, "--out", tmp_path / "run"
    assert "unknown set 'corridor'" in refusal(*arguments, env=installed)


@pytest.mark.slow
def test_the_generic_suite_takes_it_in(installed):
    suite = [ROOT / "tests" / "generic" / f"test_{part}.py" for part in ("sets", "losses", "learners")]
    names = "corridor", "distance", "d-adagrad"
    arguments = *suite, "-v", "-p", "no:cacheprovider", "-k", " or ".join(names)
    output = gossipopt(*arguments, program="pytest", env=installed | {"PYTEST_ADDOPTS": ""}, cwd=ROOT).stdout
    assert all(f"[{name}] PASSED" in output for name in names)
