"""Theorems 2 to 4, which hold for learner 0 in expectation, and the adversaries of their proofs."""

from math import ceil, log, pi, sqrt

import numpy as np
import pytest

from gossipopt import InputError, load, simulate
from tests.paper.notation import cycle, example_matrix, sigma2
from tests.support.sweeps import sweep

R, G, ALPHA = 2.0, 3.0, 0.5
SEEDS = range(6)
OWN_KEYS = {"convex": {"lipschitz": G}, "strongly-convex": {"curvature": ALPHA}}
OWN_KEYS["logarithmic"] = OWN_KEYS["strongly-convex"]
ALGORITHMS = [{"name": name} for name in ("ad-ftgl", "d-bocg", "d-ftgl", "d-ogd", "pf-ad-ftgl")]
each_algorithm = pytest.mark.parametrize(
    "algorithm", sweep(ALGORITHMS, quick=ALGORITHMS[:2]), ids=lambda table: table["name"]
)


def scenario(construction, algorithm, n=8, T=200, seed=0, **keys):
    problem = {"kind": "lower-bound", "construction": construction, "radius": R, **OWN_KEYS[construction]}
    tables = {"network": {"size": n}, "problem": problem | keys, "algorithm": algorithm}
    return {"rounds": T, "seed": seed, **tables}


def over_seeds(*arguments, seeds=SEEDS, **keys):
    """Learner 0's mean regret, and what the first run says of the lower bound."""
    results = [simulate(scenario(*arguments, seed=seed, **keys)) for seed in seeds]
    return np.mean([result.regret[0] for result in results]), results[0].summary["data"]


def gossips_before_the_end(tables):
    return sum(map(load(tables).gossips_in, range(tables["rounds"] - 1)))


def ring_gap(n):
    return 1 - sigma2(example_matrix(cycle(n)))


def linear_terms(experiment):
    return experiment.problem.losses(0, experiment.rounds).linear.reshape(
        experiment.rounds, experiment.size, -1
    )


@each_algorithm
def test_theorem_2_convex(algorithm):
    n, T = 10, 200
    C = gossips_before_the_end(scenario("convex", algorithm, n, T))
    bound = n * sqrt(pi) * R * G * T / (16 * ring_gap(n) ** 0.25 * sqrt(C + 1))
    regret, notes = over_seeds("convex", algorithm, n, T, dimension=200)
    assert notes["lower_bound"] == pytest.approx(bound)
    # Khintchine's inequality is within a factor √2 both ways, so the proof's bound is nearly exact.
    assert bound <= notes["proof_lower_bound"] <= regret <= 1.5 * notes["proof_lower_bound"]


@each_algorithm
def test_theorem_3_strongly_convex(algorithm):
    n, T = 10, 200
    C = gossips_before_the_end(scenario("strongly-convex", algorithm, n, T))
    bound = ALPHA * pi * n * R**2 * T / (256 * (C + 1) * sqrt(ring_gap(n)))
    regret, notes = over_seeds("strongly-convex", algorithm, n, T, dimension=200)
    assert notes["lower_bound"] == pytest.approx(bound)
    assert bound <= notes["proof_lower_bound"] <= regret


@pytest.mark.parametrize(
    ("construction", "bound"),
    [("convex", 40 * R * G * 60 / 4), ("strongly-convex", ALPHA * 40 * R**2 * 60 / 16)],
)
def test_theorems_2_and_3_regret_is_linear_when_n_exceeds_8c_plus_16(construction, bound):
    algorithm = {"name": "d-bocg", "block": 20}
    regret, notes = over_seeds(construction, algorithm, 40, 60, communication_rounds=2)
    assert notes["lower_bound"] == pytest.approx(bound)
    assert regret >= bound


@pytest.mark.parametrize("name", sweep(["ad-ftgl", "d-ftgl"], quick=["ad-ftgl"]))
def test_theorem_4_logarithmic(name):
    n, T = 6, 400
    bound = 16**-5 * ALPHA * pi * (log(30 * (T - 1) / n, 16) - 2) * (n - 2) * R**2 / (4 * sqrt(ring_gap(n)))
    swept = [over_seeds("logarithmic", {"name": name}, n, T, p=p) for p in (0.25, 0.5, 0.75)]
    regret, notes = max(swept, key=lambda outcome: outcome[0])
    assert notes["lower_bound"] == pytest.approx(bound)
    assert 0 < bound <= notes["proof_lower_bound"] <= regret


@pytest.mark.slow
def test_theorem_4_regret_grows_like_log_t():
    short, middle, long = (
        over_seeds("logarithmic", {"name": "d-ftgl"}, 4, T, seeds=range(12), dimension=1)[0]
        for T in (16, 128, 1024)
    )
    assert short < middle < long and 0.5 < (long - middle) / (middle - short) < 2


def test_theorem_4_says_nothing_of_a_short_run():
    assert load(scenario("logarithmic", {"name": "d-ogd"}, 8, 16 * 8)).problem.notes["lower_bound"] is None


@pytest.mark.parametrize(
    ("construction", "lipschitz", "low"),
    [("convex", G, -1), ("strongly-convex", 2 * ALPHA * R, -1), ("logarithmic", ALPHA * R, 0)],
)
def test_the_set_and_the_constants_are_the_theorems(construction, lipschitz, low):
    experiment = load(scenario(construction, {"name": "d-ftgl"}, dimension=4))
    cube = experiment.plan.decision_set
    assert (cube.low, cube.high, cube.reach) == pytest.approx((low * R / 2, R / 2, R))
    assert experiment.facts.lipschitz == pytest.approx(lipschitz)
    losses = experiment.problem.losses(0, 200)
    corners = cube.minimize_linear(np.concatenate([-losses.linear, losses.linear - 1e-9]))
    longest = max(np.linalg.norm(losses.gradient(half), axis=1).max() for half in np.split(corners, 2))
    assert longest == pytest.approx(lipschitz)


@pytest.mark.parametrize("n", [4, 6, 8, 14, 16])
def test_only_learners_far_from_learner_0_get_the_random_term(n):
    K = ceil((n / 2 - 1) / 2)
    linear = linear_terms(load(scenario("convex", {"name": "d-ogd"}, n, dimension=64)))
    far = np.minimum(np.arange(n), n - np.arange(n)) >= K
    assert far.sum() == n - 2 * K + 1 and not linear[:, ~far].any()
    assert (linear[:, far] == linear[:, [n // 2]]).all()
    changes = np.flatnonzero(np.diff(linear[:, n // 2], axis=0).any(axis=1)) + 1
    np.testing.assert_array_equal(changes, np.arange(K, 200, K))


@each_algorithm
def test_learner_0_never_hears_of_an_intervals_loss_in_time(game, algorithm):
    experiment = load(scenario("convex", algorithm, 12, 160, dimension=64))
    linear = linear_terms(experiment)
    changes = np.flatnonzero(np.diff(linear[:, 6], axis=0).any(axis=1)) + 1
    start, stop = changes[1:3]
    flipped = linear.copy()
    flipped[start:stop] *= -1
    one, other = (
        simulate(game(terms, algorithm["name"]), save_decisions=True).decisions[:, 0]
        for terms in (linear, flipped)
    )
    np.testing.assert_array_equal(one[:stop], other[:stop])
    assert (one[stop:] != other[stop:]).any()


def test_losses_do_not_depend_on_how_they_are_asked_for():
    problem = load(scenario("convex", {"name": "d-ogd"}, dimension=1000)).problem
    whole = problem.losses(0, 200).linear
    for start, stop in [(150, 200), (0, 1), (31, 70)]:
        np.testing.assert_array_equal(problem.losses(start, stop).linear, whole[8 * start : 8 * stop])


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (scenario("convex", {"name": "d-ogd"}, 7), "even number of learners"),
        (scenario("convex", {"name": "d-ogd"}, 2), "4 or more"),
        (scenario("convex", {"name": "d-ogd"}, p=0.5), "p does not belong to the convex"),
        (scenario("logarithmic", {"name": "d-ogd"}, communication_rounds=500), "does not belong"),
        (scenario("convex", {"name": "d-ogd"}, communication_rounds=198), "gossips in 199 rounds"),
    ],
)
def test_what_the_theorems_do_not_cover_is_refused(tables, message):
    with pytest.raises(InputError, match=message):
        load(tables)
