"""The simulator against the decisions and regrets of an independent implementation."""

import numpy as np
import pytest

from gossipopt import simulate
from tests.support.data import CONFORMANCE


@pytest.mark.parametrize("case", CONFORMANCE, ids=lambda case: case.name)
def test_simulator_matches(case):
    expected = np.load(case / "expected.npz")
    result = simulate(case / "scenario.toml", save_decisions=True)
    np.testing.assert_allclose(result.decisions, expected["decisions"], rtol=0, atol=1e-8)
    np.testing.assert_allclose(result.regret, expected["regret"], rtol=0, atol=1e-8)
