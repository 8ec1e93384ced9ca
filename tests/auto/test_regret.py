"""How well `auto` learns: against tuned baselines, the paper's bound, and its own theorem."""

import numpy as np
import pytest

from benchmarks.auto_cases import REPLAYS, adult, beijing_air, lower_bound
from benchmarks.auto_tuning import Contest, ratio
from gossipopt import Simulator, load, simulate
from gossipopt.learners.auto import portfolio
from gossipopt.losses import Quadratic
from tests.auto.driving import alone
from tests.support.data import DATA, ROOT, public_data
from tests.support.sweeps import sweep

CONTESTS = [
    "linear, alike",
    "linear, simplex, star of 8",
    "linear, turning mean",
    "quadratic, alike",
    "quadratic, unlike",
    "quadratic, l1-ball, 2 learners",
]
KNOWN_MISS = pytest.mark.xfail(reason="the ratio is 1.31", strict=True)


@pytest.mark.parametrize(
    "name",
    [
        *sweep(CONTESTS, quick=["linear, alike", "quadratic, unlike"]),
        pytest.param("quadratic, weak mean", marks=[KNOWN_MISS, pytest.mark.slow]),
    ],
)
def test_it_is_close_to_the_best_tuned_baseline(tmp_path, name):
    contest = Contest(load(REPLAYS[name].scenario(tmp_path, seed=7, rounds=200)))
    best = min(contest.tuned(baseline) for baseline in ("ad-ftgl", "d-ftgl", "d-ogd"))
    assert ratio(contest.regret("auto"), best) <= 1.25


@pytest.mark.slow
@pytest.mark.parametrize("split", ["iid", "by-label"])
def test_it_beats_tuned_descent_on_adult(split):
    public_data("adult")
    contest = Contest(load(adult(DATA, 16, split) | {"rounds": 300}))
    assert max(contest.regret("auto"), contest.unbounded()) < contest.tuned("d-ogd")


@pytest.mark.slow
def test_it_follows_the_air_of_beijing():
    public_data("beijing-air")
    contest = Contest(load(beijing_air(DATA) | {"rounds": 400}))
    assert max(contest.regret("auto"), contest.unbounded()) < contest.tuned("d-ftgl")


@pytest.mark.parametrize("kind", sweep(["classification", "regression"], quick=["classification"]))
def test_a_far_too_large_set_costs_little(kind):
    contest = Contest(load({"rounds": 300, "problem": {"kind": kind}, "set": {"radius": 100.0}}))
    assert contest.regret("auto") <= 1.25 * contest.tuned("d-ogd")


@pytest.mark.parametrize(
    "construction", sweep(["convex", "strongly-convex", "logarithmic"], quick=["convex"])
)
def test_the_adversaries_leave_it_under_the_bound_of_ad_ftgl(construction):
    bound = load(lower_bound(construction, 16, 1000, 0, "ad-ftgl")).bound
    result = simulate(lower_bound(construction, 16, 1000, 0, "auto"))
    assert result.regret.max() < bound
    assert result.bound is None, "no theorem covers auto on a network"


def test_acceleration_pays_where_learners_differ(tmp_path):
    contest = Contest(load(REPLAYS["linear, two camps of 16"].scenario(tmp_path, rounds=400)))
    assert contest.regret("auto") < contest.regret("auto", theta=0.0) / 2


def test_shrinkage_pays_where_the_mean_is_weak(tmp_path, monkeypatch):
    contest = Contest(load(REPLAYS["quadratic, weak mean"].scenario(tmp_path, seed=7, rounds=200)))
    shrunk = contest.regret("auto")
    monkeypatch.setattr(portfolio, "SHRINKAGE", 0.0)
    assert shrunk < 0.9 * contest.regret("auto")


@pytest.mark.slow
def test_regret_grows_slowly_on_steady_strongly_convex_losses():
    short, long = (
        simulate({"rounds": rounds, "problem": {"kind": "synthetic"}}).regret.max() for rounds in (200, 3200)
    )
    assert long < 2 * short  # √T would make it 4


@pytest.mark.parametrize("example", sweep(["ratings", "routing"], quick=["routing"]))
def test_without_projections_it_beats_the_papers_defaults(example, monkeypatch):
    contest = Contest(load(ROOT / "examples" / f"{example}.toml"))
    decision_set = contest.experiment.plan.decision_set
    monkeypatch.setattr(type(decision_set), "project", lambda *_: pytest.fail("it projected"))
    assert contest.regret("auto") < 0.8 * contest.regret("pf-ad-ftgl")


ADVERSARIES = {
    "against the decision": lambda t, x: np.where(x >= 0, 1.0, -1.0),
    "against the leader": lambda t, x: np.full_like(x, (-1.0) ** t if t else 0.5),
    "ever longer spells": lambda t, x: np.full_like(x, (-1.0) ** int(np.log2(t + 1))),
    "a late giant": lambda t, x: np.full_like(x, -1e-6 if t < 1000 else 1.0),
}


@pytest.mark.parametrize("curvature", [0.0, 0.5])
@pytest.mark.parametrize("adversary", sweep(ADVERSARIES, quick=["against the decision"]))
def test_one_learner_keeps_its_guarantee(adversary, curvature):
    """Regret ≤ 8.1·GR√T + βR², in every round, on the interval [−1, 1]."""
    learner, paid, summed = alone(dimension=1), 0.0, 0.0
    for t in range(1500):
        loss = Quadratic(ADVERSARIES[adversary](t, learner.decision), curvature)
        paid, summed = paid + loss.value(learner.decision)[0], summed + loss.linear[0, 0]
        learner.finish_round(learner.observe(loss))
        bend = curvature * (t + 1)
        best = np.clip(-summed / bend, -1, 1) if bend else -np.sign(summed)
        assert (
            paid - (summed * best + bend / 2 * best**2) <= 8.1 * (1 + curvature) * np.sqrt(t + 1) + curvature
        )
    assert learner.method.curvature.peak[0] <= curvature


def test_it_learns_from_gradients_alone():
    """As in live mode, where the application computes a gradient at the decision."""
    experiment = load({"rounds": 1500, "problem": {"kind": "synthetic"}, "algorithm": {"alpha": 0.0}})
    learner, losses = Simulator(experiment).learner, experiment.problem.losses(0, 1500)
    for loss in losses.split(1500):
        message = learner.observe(Quadratic(loss.gradient(learner.decision)))
        learner.finish_round(experiment.network.weights @ message)
    best = losses.minimize(experiment.plan.decision_set).point
    assert np.linalg.norm(learner.decision - best, axis=1).max() < 0.2 * np.linalg.norm(best)
