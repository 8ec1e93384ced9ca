"""What compression, restarts, an adaptive h and late losses are said to do."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.auto_cases import adult
from benchmarks.auto_tuning import Contest
from gossipopt import InputError, load, simulate
from gossipopt.draws import Draws
from gossipopt.messages.compression import Compression
from gossipopt.wrappers.delay import Delays
from tests.support.data import public_data
from tests.support.protocol import synthetic
from tests.support.sweeps import sweep


@pytest.mark.parametrize("curvature", sweep([0.0, 1.0], quick=[1.0]))
def test_compression_saves_bytes_for_little_regret(curvature):
    problem = {"kind": "synthetic", "dimension": 200, "curvature": curvature}
    dense, int8, top = (
        simulate(synthetic(8, 600, problem=problem, network={"wire": wire}))
        for wire in ("float64", "int8", "top-k")
    )
    for result, share, cost in ((int8, 1 / 5, 1.1), (top, 1 / 20, 1.5)):
        assert result.summary["bytes_sent"] < share * dense.summary["bytes_sent"]
        assert result.regret.max() <= cost * dense.regret.max() and result.bound is None


@given(st.integers(1, 300), st.floats(0, 1), st.integers(-200, 200))
def test_a_code_leaves_less_than_it_was_given(width, share, power):
    rows = np.random.default_rng(width).standard_cauchy((3, width + 1)) * 10.0**power
    rows[0], rows[1] = 0, rows[1, 0]
    compression = Compression(width, max(round(share * width), 1), exact=1)
    sent = compression.decode(compression.read(compression.encode(rows).tobytes(), 3))
    assert (sent[:, -1] == rows[:, -1]).all() and (np.abs(rows - sent) <= np.abs(rows)).all()
    assert np.count_nonzero(sent[1, :-1]) == compression.keep


@pytest.mark.parametrize("keep", [2, 20])
def test_a_damaged_code_is_refused(keep):
    compression = Compression(40, keep)
    sound = compression.encode(np.ones((1, 40))).tobytes()
    for data in (sound[:-1], b"\xff" * 8 + sound[8:], sound[:8] + b"\xff" * (len(sound) - 8)):
        with pytest.raises(InputError, match="a frame"):
            compression.read(data, 1)


def drifting(algorithm, curvature=0.0, drift=0.002, **tables):
    problem = {"kind": "synthetic", "dimension": 3, "curvature": curvature, "drift": drift}
    return synthetic(4, 3100, problem=problem, **tables) | {"algorithm": {"name": "ad-ftgl", **algorithm}}


@pytest.mark.parametrize(
    ("curvature", "restart", "drift"),
    [
        (0, 100, 0.002),
        pytest.param(0, 700, 1e-5, marks=pytest.mark.slow),
        pytest.param(1, 400, 0.01, marks=pytest.mark.slow),
    ],
)
def test_restarts_keep_their_bound_against_a_moving_comparator(curvature, restart, drift):
    experiment = load(drifting({"restart": restart}, curvature, drift))
    result = simulate(experiment, save_decisions=True)
    path = experiment.problem.drifting_optima(0, 3100, experiment.plan.decision_set)
    summed = experiment.problem.losses(0, 3100).linear.reshape(3100, 4, 3).sum(axis=1)

    def loss(points):
        return np.sum(summed * points + 4 * curvature / 2 * points**2)

    regrets = [loss(result.decisions[:, i]) - loss(path) for i in range(4)]
    length = np.linalg.norm(np.diff(path, axis=0), axis=1).sum()
    each = load(drifting({}, curvature, drift) | {"rounds": restart}).bound
    bound = np.ceil(3100 / restart) * each + 4 * experiment.facts.lipschitz * restart * length
    np.testing.assert_allclose(result.metric("dynamic_regret"), regrets)
    assert result.summary["dynamic_bound"] == pytest.approx(bound) and 0 < max(regrets) < bound


def test_restarts_follow_a_drift_that_the_plain_algorithm_cannot():
    plain, restarted = (
        simulate(drifting(keys, 1.0)).metric("dynamic_regret") for keys in ({}, {"restart": 300})
    )
    assert restarted.max() < 0.5 * plain.min()


def test_a_window_picks_the_comparator():
    whole = simulate(synthetic(4, 90, accounting={"window": 90}))
    np.testing.assert_allclose(whole.metric("dynamic_regret"), whole.regret)
    thirds = simulate(synthetic(4, 90, accounting={"window": 30})).summary
    assert min(thirds["dynamic_regret"]) > whole.regret.min() and thirds["comparator"]["path_length"] > 0


def test_keep_going_without_faults_restarts_as_the_exact_mode_does():
    tables = drifting({"restart": 50}) | {"rounds": 200}
    exact, going = (simulate(tables | {"recovery": {"mode": mode}}) for mode in ("exact", "keep-going"))
    np.testing.assert_allclose(going.regret, exact.regret, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("split", ["iid", "by-label"])
def test_adaptive_h_is_near_the_best_tuned_one_on_adult(split):
    contest = Contest(load(adult(public_data("adult").parent, 16, split)))
    assert contest.regret("ad-ftgl", h="adaptive") <= 1.5 * contest.tuned("ad-ftgl")


def test_adaptive_h_needs_no_horizon_and_no_scale(tmp_path):
    algorithm, played = {"name": "ad-ftgl", "h": "adaptive", "block": 5}, []
    for scale, rounds in ((1.0, 60), (1e6, 90)):
        np.savez(tmp_path / "l.npz", linear=scale * np.random.default_rng(0).normal(0.2, 1, (rounds, 4, 3)))
        tables = {"problem": {"kind": "replay", "file": tmp_path / "l.npz"}, "algorithm": algorithm}
        played.append((result := simulate(tables, save_decisions=True)).decisions[:60])
    np.testing.assert_allclose(*played, atol=1e-12)
    assert result.bound is None and result.summary["scenario"]["algorithm"]["h"] == "adaptive"
    assert load(
        {"problem": {"kind": "live", "dimension": 2}, "algorithm": algorithm}, live=True
    ).plan.parameters.adaptive


@pytest.mark.parametrize("distribution", ["fixed", "uniform", "geometric"])
def test_delays_have_their_mean_and_cost_regret(distribution):
    assert Delays(8, distribution, 0.0, 1).of(5, np.arange(20_000)).mean() == pytest.approx(8, rel=0.03)
    prompt, late = (
        simulate(synthetic(4, 300, feedback={"delay": delay, "distribution": distribution}))
        for delay in (0, 20)
    )
    assert prompt.bound and late.bound is None and prompt.regret.max() < late.regret.max()


def test_draws_have_their_distributions():
    from scipy import stats

    draws = Draws(1, np.arange(2000), lambda: 7)
    radii = np.linalg.norm(draws.in_ball(5), axis=1)
    for sample, law in ((draws.uniform(3), "uniform"), (draws.normal(3), "norm"), (radii**5, "uniform")):
        assert stats.kstest(sample.ravel(), law).pvalue > 0.01
    assert np.ptp(draws.uniform(2, shared=True), axis=0).max() == 0
    assert (draws.uniform(1) != draws.uniform(1)).all()


@pytest.mark.parametrize("tables", [{"feedback": {"delay": 3}}, {"network": {"wire": "top-k"}}])
def test_auto_says_that_it_leaves_raw_rows_and_still_learns(tables):
    summary = simulate({"problem": {"kind": "classification"}, "rounds": 400} | tables).summary
    assert "standardized rows within a set" in summary["warnings"][0] and min(summary["accuracy"]) > 0.7
