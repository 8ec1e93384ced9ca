"""The starters load as written, and their resolved scenarios mean the same."""

import numpy as np
import pytest

from gossipopt import simulate
from gossipopt.scenarios import load
from gossipopt.scenarios.experiment import read_scenario
from tests.support.data import ROOT

STARTERS = ROOT / "orchestrator" / "starters"


@pytest.mark.parametrize("kind", ["classification", "regression", "ratings", "routing"])
def test_a_resolved_scenario_runs_alike(kind):
    first = simulate(read_scenario(STARTERS / f"{kind}.toml") | {"rounds": 10})
    np.testing.assert_array_equal(simulate(first.summary["scenario"]).regret, first.regret)


def test_the_live_starter():
    assert load(STARTERS / "live.toml", live=True).problem.dimension == 3
