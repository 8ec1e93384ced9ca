"""What `auto` promises besides low regret."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.auto_cases import Replay
from gossipopt import InputError, Simulator, load, simulate
from gossipopt.learners.auto import Auto
from gossipopt.losses import Quadratic
from tests.auto.driving import alone, decisions
from tests.generic.specimens import assert_inside
from tests.support.sweeps import sweep

SYNTHETIC = {"rounds": 300, "problem": {"kind": "synthetic"}}


def replay(folder, linear, curvature=0.0, **tables):
    np.savez(folder / "losses.npz", linear=linear, curvature=curvature)
    return {"problem": {"kind": "replay", "file": folder / "losses.npz"}, **tables}


def test_it_needs_no_horizon_and_no_lipschitz_constant():
    facts = load(SYNTHETIC).facts
    assert Auto.derive(replace(facts, rounds=None, lipschitz=None)) == Auto.derive(facts)


@pytest.mark.parametrize("curvature", [0.0, 1.0])
@pytest.mark.parametrize(
    "kind", sweep(["ball", "box", "simplex", "trace-ball"], quick=["ball", "trace-ball"])
)
def test_the_unit_of_the_losses_changes_nothing(tmp_path, kind, curvature):
    case = Replay(size=5, kind=kind, dimension=6, curvature=curvature, own=0.5)
    # Conditional gradient amplifies rounding, so it gets scales that do not round.
    scales = (2.0**-60, 2.0**60) if kind == "trace-ball" else (1e-30, 1e-3, 1e3, 1e30)
    expected = decisions(case.scenario(tmp_path, rounds=100))
    for scale in scales:
        scaled = decisions(case.scenario(tmp_path, scale=scale, rounds=100))
        np.testing.assert_allclose(scaled, expected, rtol=0, atol=1e-6)


def test_the_unit_and_the_origin_of_the_decisions_change_nothing(tmp_path):
    linear = np.random.default_rng(0).normal(0.3, 1, (150, 4, 3))

    def in_box(centre, unit):
        box = {"kind": "box", "low": centre - unit, "high": centre + unit}
        played = decisions(replay(tmp_path, linear / unit - centre / unit**2, 1 / unit**2, set=box))
        return (played - centre) / unit

    for centre, unit in ((0.0, 1e-4), (0.0, 1e4), (500.0, 2.0)):
        np.testing.assert_allclose(in_box(centre, unit), in_box(0.0, 1.0), rtol=0, atol=1e-6)


PROBLEMS = {
    "by-label": {"kind": "classification", "split": "by-label"},
    "hinge": {"kind": "classification", "loss": "hinge"},
    "huber": {"kind": "regression", "loss": "huber"},
    "linear": {"kind": "synthetic", "curvature": 0.0},
}


@pytest.mark.parametrize("name", sweep(PROBLEMS, quick=["linear"]))
def test_rounding_is_not_amplified(name):
    """Keep-going adds up the same mix in another order."""
    scenario = {"rounds": 500, "problem": PROBLEMS[name]}
    other = decisions(scenario | {"recovery": {"mode": "keep-going"}})
    np.testing.assert_allclose(other, decisions(scenario), rtol=0, atol=1e-9)


@pytest.mark.parametrize("kind", ["ball", "simplex", "trace-ball"])
@pytest.mark.parametrize("size", [1, 2, 7])
def test_zero_gradients_leave_it_at_the_anchor_until_one_learner_sees_a_slope(tmp_path, size, kind):
    linear = np.zeros((150, size, 4))
    linear[50:, 0] = [3.0, -1.0, 0.5, 2.0]
    experiment = load(replay(tmp_path, linear, set={"kind": kind}))
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        played, decision_set = decisions(experiment), experiment.plan.decision_set
    np.testing.assert_allclose(played[:51] - decision_set.anchor, 0, atol=1e-15)
    np.testing.assert_allclose(played[-1] - decision_set.minimize_linear(linear[-1, :1]), 0, atol=0.01)


def test_a_set_of_one_point_is_played():
    played = decisions(SYNTHETIC | {"rounds": 20, "set": {"kind": "box", "low": 2.0, "high": 2.0}})
    np.testing.assert_allclose(played, 2.0)


def test_idle_rounds_and_a_late_start_do_not_slow_a_live_learner():
    def distance(idle, start):
        learner, generator = alone(dimension=3), np.random.default_rng(0)
        learner.skip_to(start)
        for _ in range(100):
            for loss in [Quadratic(generator.normal(-0.4, 0.5, (1, 3)), 1.0)] + idle * [
                Quadratic(np.zeros((1, 3)))
            ]:
                learner.finish_round(learner.observe(loss))
        return np.linalg.norm(learner.decision - 0.4)

    assert distance(0, 10**9) == distance(0, 0)
    assert distance(15, 0) < 2 * distance(0, 0) < 0.4


def test_a_matrix_with_a_negative_eigenvalue_is_safe(tmp_path):
    shift = np.roll(np.eye(20), 1, axis=0)
    np.savetxt(tmp_path / "weights.csv", 0.48 * (shift + shift.T) + 0.04 * np.eye(20), delimiter=",")
    played = decisions(SYNTHETIC | {"network": {"matrix": tmp_path / "weights.csv"}})
    assert np.ptp(played[-1], axis=0).max() < 0.02


def test_a_float32_wire_costs_little():
    wide, thin = (simulate(SYNTHETIC | {"network": {"wire": wire}}).regret for wire in ("float64", "float32"))
    np.testing.assert_allclose(thin, wide, rtol=0.01)


FAULTS = {
    "some-loss": {"loss": 0.1},
    "heavy-loss": {"loss": 0.6},
    "partition": {"partitions": [{"learners": list(range(8)), "start": 100, "stop": 400}]},
    "late-joiner": {"loss": 0.2, "dead": [{"learners": [3], "start": 0, "stop": 300}]},
}


@pytest.mark.parametrize("name", sweep(FAULTS, quick=["late-joiner"]))
def test_it_reaches_the_optimum_through_faults(name):
    experiment = load(SYNTHETIC | {"rounds": 1200, "network": {"size": 24}, "faults": FAULTS[name]})
    played, losses = Simulator(experiment).play(experiment.rounds)
    assert_inside(experiment.plan.decision_set, played[::50].reshape(-1, played.shape[2]))
    best = losses.minimize(experiment.plan.decision_set).point
    assert np.linalg.norm(played[-1] - best, axis=1).max() < 0.1 * np.linalg.norm(best)


def test_lost_messages_lose_no_gradient():
    problem = {"kind": "synthetic", "curvature": 0.0}
    simulator = Simulator(load({"rounds": 200, "problem": problem, "faults": {"loss": 0.4}}))
    first = simulator.play(199)[1]
    simulator.mixer.faults = replace(simulator.mixer.faults, loss=0.0)  # one clean round repairs the sum
    gradients = first.linear.sum(axis=0) + simulator.play()[1].linear.sum(axis=0)
    np.testing.assert_allclose(simulator.learner.method.shared[:, :10].sum(axis=0), -gradients, rtol=1e-9)


@pytest.mark.parametrize(("key", "value"), [("alpha", -1.0), ("theta", 1.0), ("step", 0.1)])
def test_a_bad_key_is_named(key, value):
    with pytest.raises(InputError, match=key):
        load(SYNTHETIC | {"algorithm": {key: value}})
