"""Regret against its definition, and the scenario that a result records."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gossipopt import InputError, load, load_result, simulate
from gossipopt.learners import LEARNERS
from gossipopt.runs import save_result
from tests.support.protocol import synthetic
from tests.support.sweeps import sweep


@settings(max_examples=15)
@given(st.integers(1, 7), st.integers(1, 600), st.sampled_from([0.0, 2.0]), st.integers(0, 99))
def test_regret_charges_each_decision_with_every_loss(size, rounds, curvature, seed):
    scenario = synthetic(size, rounds, seed=seed)
    scenario["problem"]["curvature"] = curvature
    result = simulate(scenario, save_decisions=True)
    linear = load(scenario).problem.losses(0, rounds).linear.reshape(rounds, size, -1)
    played, total = result.decisions, linear.sum(axis=(0, 1))
    charged = np.einsum("tjd,tid->i", linear, played) + size * curvature / 2 * (played**2).sum(axis=(0, 2))
    best = -total / max(np.linalg.norm(total), rounds * size * curvature)
    expected = charged - total @ best - rounds * size * curvature / 2 * best @ best
    np.testing.assert_allclose(result.regret, expected, atol=1e-8)
    assert result.curves["regret_worst"][-1] == pytest.approx(expected.max())


def test_a_sample_scores_the_stated_learners_exactly():
    whole, sampled = (simulate(synthetic(40, **tables)) for tables in ({}, {"accounting": {"sample": 5}}))
    chosen = sampled.summary["sampled"]
    assert len(chosen) == 5 == np.isfinite(sampled.regret).sum()
    np.testing.assert_allclose(sampled.regret[chosen], whole.regret[chosen])


@pytest.mark.parametrize("problem", sweep(["synthetic", "tracking"], quick=1))
@pytest.mark.parametrize("algorithm", [name for name in LEARNERS.names() if name != "tracker"] + [None])
def test_the_resolved_scenario_runs_to_the_same_result(tmp_path, problem, algorithm):
    named = {"algorithm": {"name": algorithm}} if algorithm else {}
    result = simulate({"rounds": 120, "network": {"size": 4}, "problem": {"kind": problem}, **named})
    save_result(result, tmp_path)
    assert load_result(tmp_path).summary == json.loads(json.dumps(result.summary))
    np.testing.assert_array_equal(simulate(tmp_path / "resolved.toml").regret, result.regret)


def test_an_indefinite_matrix_warns_and_has_no_bound(tmp_path):
    ring = np.eye(4) + np.roll(np.eye(4), 1, 0) + np.roll(np.eye(4), -1, 0)
    np.savetxt(tmp_path / "p.csv", ring / 3, delimiter=",")
    result = simulate(synthetic(4, network={"matrix": str(tmp_path / "p.csv")}))
    assert result.bound is None and "not positive semidefinite" in result.summary["warnings"][0]


def test_a_run_too_short_to_learn_warns():
    assert "too short to learn" in load(synthetic(64, 300, "ad-ftgl")).warnings[0]


def test_an_overflow_names_its_round(tmp_path):
    linear = np.ones((9, 1, 2))
    linear[5] = 1e308
    np.savez(tmp_path / "big.npz", linear=linear)
    scenario = {"problem": {"kind": "replay", "file": str(tmp_path / "big.npz")}, "set": {"radius": 1e6}}
    with np.errstate(over="ignore"), pytest.raises(InputError, match="round 6"):
        simulate(scenario | {"algorithm": {"name": "d-ogd", "step": 10.0}})
