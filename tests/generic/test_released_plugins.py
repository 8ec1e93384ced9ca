"""The plugins of each release's manual run unchanged. They are taken from the history of the repository."""

import re
import shutil
import signal
import tomllib

import numpy as np
import pytest

from gossipopt import InputError, load, load_result, query, simulate
from gossipopt.learners import LEARNERS
from gossipopt.problems import PROBLEMS
from orchestrator.running import run
from tests.generic.optional_parts import Aim, Witness
from tests.support.data import ROOT
from tests.support.history import RELEASES, checked_out
from tests.support.peers import gossipopt, wait_for, write_scenario
from tests.support.plugins import installed, installed_project
from tests.support.sweeps import sweep
from tests.tracking.fields import simulated

DEPOT_REGRET = 153.3136155  # of the worst learner, as both releases give it
PLACES = {"sim": [], "local": ["--processes", 2]}
each_place = pytest.mark.parametrize("place", sweep(PLACES, quick=["sim"]))


def code_in_the_manual(release, folder, language):
    text = checked_out(release, folder, "docs/extending.md").read_text("utf-8")
    return re.findall(rf"^```{language}\w*\n(.*?)^```$", text, re.M | re.S)


def played(place, scenario, folder, environment):
    """The result there. Peers must play as the simulator does."""
    arguments = "--on", place, *PLACES[place], "--save-decisions", "--out", folder / place
    gossipopt("run", scenario, *arguments, env=environment)
    result = load_result(folder / place)
    if place != "sim":
        expected = played("sim", scenario, folder, environment)
        np.testing.assert_allclose(result.decisions, expected.decisions, rtol=0, atol=1e-10)
    return result


@each_place
@pytest.mark.parametrize("release", sweep(RELEASES, quick=["0.2.0"]))
def test_the_example_plugin_gives_the_regret_that_it_gave(release, place, tmp_path):
    plugin = checked_out(release, tmp_path, "examples/plugin")
    (shown,) = code_in_the_manual(release, tmp_path, "toml")
    declared = tomllib.loads((plugin / "pyproject.toml").read_text())["project"]["entry-points"]
    assert tomllib.loads(shown)["project"]["entry-points"].items() <= declared.items()
    result = played(place, plugin / "depot.toml", tmp_path, installed_project(tmp_path, plugin))
    assert result.regret.max() == pytest.approx(DEPOT_REGRET, rel=1e-6)


@each_place
def test_the_manuals_kind_of_reading_is_tracked(place, tmp_path):
    assert code_in_the_manual("0.1.0", tmp_path, "py") == []
    (shown,) = code_in_the_manual("0.2.0", tmp_path, "py")
    (tmp_path / "lamps.py").write_text(f"from gossipopt.sensing import Kind, Prediction\n{shown}")
    environment = installed(tmp_path, tmp_path, {"gossipopt.readings": {"brightness": "lamps:Brightness"}})
    scenario = write_scenario(tmp_path, simulated(6, 300, reading="brightness", tick=0.1, speed=0.3))
    assert played(place, scenario, tmp_path, environment).metric("rmse").max() < 0.5


WITNESSED = {"network": {"size": 2}, "problem": {"kind": "aim"}, "algorithm": {"name": "witness"}}


@pytest.fixture
def optional_parts(tmp_path, monkeypatch):
    """Known to this process, and to those that it starts."""
    monkeypatch.setitem(LEARNERS._loaded, "witness", Witness)
    monkeypatch.setitem(PROBLEMS._loaded, "aim", Aim)
    groups = {
        "gossipopt.learners": {"witness": "optional_parts:Witness"},
        "gossipopt.problems": {"aim": "optional_parts:Aim"},
    }
    shutil.copy(ROOT / "tests/generic/optional_parts.py", tmp_path)
    monkeypatch.setenv("PYTHONPATH", installed(tmp_path, tmp_path, groups)["PYTHONPATH"])


@pytest.mark.usefixtures("optional_parts")
def test_the_optional_parts_count_in_a_run(processes):
    tables, (peer,) = WITNESSED | {"rounds": 60}, processes.peers(1)
    result = run(tables, peers=[peer.address], save_decisions=True)
    np.testing.assert_array_equal(result.decisions, simulate(tables, save_decisions=True).decisions)
    np.testing.assert_allclose(result.metric("miss"), np.linalg.norm(result.decisions - 0.5, axis=2).mean(0))
    assert (result.bound, result.summary["bytes_sent"]) == (1234, 60 * 2 * 4 * 8)
    answer = query(peer.address)[0]
    assert (answer.state, answer.age, answer.details["calls"].shape) == ("weak", 0.25, (4,))
    np.testing.assert_allclose(answer.decision, 0.5, atol=0.02)


@pytest.mark.usefixtures("optional_parts")
@pytest.mark.parametrize(
    "tables",
    [
        {"network": {"size": 4, "schedule": "random-matchings"}},
        {"network": {"size": 4, "wire": "int8"}},
        {"feedback": {"delay": 2}},
    ],
    ids=["needs_network", "compressible", "takes_late_losses"],
)
def test_what_a_learner_says_it_cannot_bear_is_refused(tables):
    with pytest.raises(InputError, match="witness"):
        load(WITNESSED | {"rounds": 60} | tables)


@pytest.mark.usefixtures("optional_parts")
def test_a_live_site_calls_the_hooks(processes, tmp_path):
    first, second = processes.live_peers(write_scenario(tmp_path, WITNESSED), 2, "--tick", 0.05)

    def calls():
        return query(first.address)[0].details["calls"]

    wait_for(lambda: calls()[1:3].all(), "vet and aged")
    wait_for(lambda: np.abs(query(first.address)[0].decision - 0.5).max() < 0.05, "loss_of to teach it")
    elapsed, *_, taken_over = calls()
    first.process.send_signal(signal.SIGSTOP)
    second.reach(second.status().round + 20)
    first.process.send_signal(signal.SIGCONT)
    wait_for(lambda: calls()[0] > elapsed, "elapse")
    second.kill()
    wait_for(lambda: calls()[3] > taken_over, "take_over")
