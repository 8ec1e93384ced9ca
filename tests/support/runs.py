"""The simulator is the model that networked runs are held against."""

import numpy as np

from gossipopt import load, load_result, simulate
from orchestrator.running import run


def assert_as_simulated(result, scenario, tolerance=1e-9):
    """`result` may be a run folder."""
    result = result if hasattr(result, "summary") else load_result(result)
    expected = simulate(scenario, save_decisions=True)
    assert np.ptp(expected.decisions, axis=0).max() > 0, "the learners never moved"
    np.testing.assert_allclose(result.decisions, expected.decisions, rtol=0, atol=tolerance)
    np.testing.assert_allclose(result.regret, expected.regret, rtol=1e-9, atol=1e-7)
    return result


def run_on(pool, scenario, peers=None, **options):
    return run(scenario, peers=pool[: peers or load(scenario).size], save_decisions=True, **options)
