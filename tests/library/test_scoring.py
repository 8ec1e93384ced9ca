"""A problem's own scoring and outputs."""

import numpy as np
import pytest

from gossipopt import InputError, Simulator, load, simulate
from gossipopt.accounting import Ledger
from gossipopt.problems import PROBLEMS
from gossipopt.problems.scoring import Scorer
from gossipopt.problems.synthetic import Synthetic
from gossipopt.sensing.chart import Chart
from orchestrator.running import run


class Logging(Scorer):
    files = ("batches.txt",)

    def outputs(self, folder):
        def write(start, decisions):
            with (folder / self.files[0]).open("a") as file:
                print(start, len(decisions), file=file)

        return [write]

    def summary(self):
        return super().summary() | {"scored": self.learners}


class Logged(Synthetic):
    def start_scoring(self, learners):
        return Logging(self, learners)


class WithTruth(Synthetic):
    def truth(self, start, stop):
        return np.arange(start, stop, dtype=float)[:, None] * [1, 2]


class Charted(WithTruth):
    def __init__(self, settings, context):
        super().__init__(settings, context)
        self.chart, self.viewed = Chart(0.5), 3


@pytest.fixture
def scenario_of(monkeypatch):
    def scenario(kind):
        monkeypatch.setitem(PROBLEMS._loaded, "own", kind)
        return {"rounds": 300, "problem": {"kind": "own", "dimension": 2}, "algorithm": {"name": "d-ogd"}}

    return scenario


def test_a_problems_scorer_writes_its_file_and_its_keys(scenario_of, tmp_path):
    result = run(scenario_of(Logged), on="sim", out=tmp_path)
    assert (tmp_path / "batches.txt").read_text() == "0 256\n256 44\n"
    assert result.summary["scored"] == list(range(8))


def test_a_plugin_with_a_truth_gets_a_map_and_with_a_chart_a_track(scenario_of):
    result = simulate(scenario_of(WithTruth), save_decisions=True)
    assert result.track is None and result.scene["tracks"]["truth"][7] == [7, 14]
    np.testing.assert_array_equal(result.scene["tracks"]["estimates"], result.decisions)
    charted = simulate(scenario_of(Charted))
    assert charted.scene["tracks"] == result.scene["tracks"] and charted.track["time"][1] == 0.75
    np.testing.assert_array_equal(charted.track.select("x", "y"), result.decisions[:, 3])


def test_several_targets_cannot_be_scored_without_their_trace():
    experiment = load({"rounds": 5, "problem": {"kind": "tracking", "targets": 2}})
    with pytest.raises(InputError, match="needs its trace"):
        Ledger(experiment).record(*Simulator(experiment).play(5))


def test_a_ledger_keeps_its_released_attributes():
    experiment = load({"rounds": 5, "problem": {"kind": "tracking"}})
    ledger, (decisions, losses) = Ledger(experiment), Simulator(experiment).play(5)
    ledger.record(decisions, losses)
    np.testing.assert_array_equal(ledger.tracks, decisions)
    np.testing.assert_array_equal(ledger.decision_sums, decisions.sum(axis=0))
    assert (ledger.book.rows, ledger.keyed, ledger.keyed_bytes) == (5, False, 0)
