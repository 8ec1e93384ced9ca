"""What each release stored still opens. scripts/store_samples.py made the samples."""

import shutil

import numpy as np
import pytest

from gossipopt import load, load_result
from gossipopt.storage.checkpoints import Checkpoints
from orchestrator.commands.report import report
from orchestrator.running import run
from peer.run import Run
from tests.support.data import ROOT
from tests.support.runs import assert_as_simulated


@pytest.fixture(params=sorted((ROOT / "tests" / "released").glob("*.*.*")), ids=lambda path: path.name)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


def test_run_and_study_folders_open(stored):
    result = load_result(stored / "finished")
    assert result.decisions.shape == (20, 3, 2) and np.isfinite(result.metric("rmse")).all()
    for folder in ("finished", "interrupted", "study"):
        report(stored / folder)
        assert (stored / folder / "report.html").stat().st_size > 10**5


def test_every_algorithms_checkpoint_opens(stored):
    folders = list((stored / "peers").iterdir())
    assert len(folders) >= 8
    for folder in folders:
        state = Checkpoints(folder).latest()
        recalled = Run.from_snapshot(state)
        assert (recalled.plan.algorithm, recalled.round) == (folder.name, 20)
        np.testing.assert_array_equal(recalled.learner.decision, state["learner.decision"])


def test_an_interrupted_run_resumes(stored, caplog):
    with caplog.at_level("INFO", "orchestrator"):
        result = run(stored / "scenario.toml", out=stored / "interrupted", resume=True)
    assert "going on from the checkpoint of round 60" in caplog.text
    assert_as_simulated(result, stored / "scenario.toml")


def test_a_track_goes_on_from_the_first_trackers_checkpoint():
    state = Checkpoints(ROOT / "tests/released/0.1.0/peers/tracker").latest()
    run = Run.from_snapshot(state)
    problem = load({"rounds": 120, "network": {"size": 3}, "problem": {"kind": "tracking"}}).problem
    assert run.learner.standing().ages.max() < 0.02
    errors = []
    for index in range(20, 120):
        errors.append(np.linalg.norm(run.learner.decision - problem.truth(index, index + 1), axis=1).max())
        message = run.learner.observe(problem.losses(index, index + 1))
        run.learner.finish_round(run.mixer.mix(index, message))
    assert max(errors) < 0.5 and np.mean(errors[50:]) < 0.15
    again = Run.from_snapshot(run.snapshot()).learner
    assert again.round == 120 and again.standing().states == ["ok"] * 3
