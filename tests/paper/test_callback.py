"""The adversary that a user writes in Python."""

import numpy as np
import pytest

from gossipopt import InputError, load, simulate
from gossipopt.losses import Quadratic
from tests.support.runs import run_on

OPPOSE = """
import numpy as np

def choose_losses(round_index, decisions, rng):
    return np.sign(decisions + rng.normal(0, 0.1, decisions.shape)) / 2
"""


def scenario(function, seed=0, **keys):
    if callable(function):  # named as a scenario file would name it
        globals()["latest"], function = function, f"{__name__}:latest"
    problem = {"kind": "callback", "function": function, "dimension": 2, "lipschitz": 5.0, **keys}
    return {
        "rounds": 20,
        "seed": seed,
        "network": {"size": 3},
        "problem": problem,
        "algorithm": {"name": "d-ogd"},
    }


@pytest.fixture
def script(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "adversary.py").write_text(text, encoding)
        return str(tmp_path / "adversary.py")

    return write


def test_it_sees_each_rounds_decisions_once_and_is_charged_what_it_chose(game):
    seen, reused = [], np.empty((3, 2))

    def adversary(round_index, decisions):
        seen.append((round_index, decisions.copy()))
        reused[...] = np.cos(round_index + np.arange(6).reshape(3, 2)) + decisions
        decisions[...] = 99  # must not reach the learners
        return reused

    result = simulate(scenario(adversary, curvature=0.5), save_decisions=True)
    assert [index for index, _ in seen] == list(range(20))
    np.testing.assert_array_equal([decisions for _, decisions in seen], result.decisions)
    linear = np.cos(np.arange(20)[:, None, None] + np.arange(6).reshape(3, 2)) + result.decisions
    np.testing.assert_allclose(result.regret, simulate(game(linear, "d-ogd", curvature=0.5)).regret)


@pytest.mark.xdist_group("pool")
def test_a_file_beside_the_scenario_runs_alike_on_peers(pool, tmp_path, script):
    script(OPPOSE, "utf-8-sig")
    path = tmp_path / "game.toml"
    path.write_text(
        'rounds = 30\n[network]\nsize = 4\n[algorithm]\nname = "d-ftgl"\n'
        '[problem]\nkind = "callback"\nfunction = "adversary.py"\ndimension = 2\nlipschitz = 1.0\n'
    )
    networked, simulated = run_on(pool, path, 2), simulate(path, save_decisions=True)
    assert simulated.decisions.any()
    np.testing.assert_allclose(networked.decisions, simulated.decisions, atol=1e-12)
    np.testing.assert_array_equal(simulate(simulated.summary["scenario"]).regret, simulated.regret)


def test_tables_may_hold_the_function_itself():
    tables = scenario(lambda t, x: 1 - x)
    direct = tables | {"problem": tables["problem"] | {"function": lambda t, x: 1 - x}}
    np.testing.assert_array_equal(simulate(direct).regret, simulate(tables).regret)


def test_its_generator_follows_the_seed(script):
    first, again, other = (simulate(scenario(script(OPPOSE), seed)).regret for seed in (1, 1, 2))
    assert (first == again).all() and (first != other).all()


def test_it_may_return_a_loss():
    as_loss = simulate(scenario(lambda t, x: Quadratic(1 - x, 1.0), curvature=1.0))
    np.testing.assert_array_equal(
        as_loss.regret, simulate(scenario(lambda t, x: 1 - x, curvature=1.0)).regret
    )


def test_a_loaded_scenario_can_run_twice():
    experiment = load(scenario(lambda t, x: 1 - x))
    np.testing.assert_array_equal(simulate(experiment).regret, simulate(experiment).regret)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda t, x: None, "round 1: it returned None"),
        (lambda t, x: x[0], r"shape \(2,\).*\(3, 2\)"),
        (lambda t, x: [[1, 2], [3], [4]], "rows of different lengths"),
        (lambda t, x: x + (np.nan if t == 4 else 0), "round 5.*NaN"),
        (lambda t, x: x + 9, "lipschitz is 5, but learner 0"),
        (lambda t, x: Quadratic(x[:2]), "2 losses for 3 learners"),
        (lambda t, x: Quadratic(x, float(t)), "one form"),
        (lambda t, x: 1 / (t - 2) * x, r"round 3: ZeroDivisionError.*test_callback.py, line \d+"),
        (lambda x: x, "TypeError"),
        ("json:nothing", "does not load: AttributeError"),
        ("math:pi", "not a function"),
        ("adversary", "should be 'file.py'"),
        ("missing.py", "missing.py"),
    ],
)
def test_a_fault_names_its_cause(function, message):
    with pytest.raises(InputError, match=message):
        simulate(scenario(function))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("def choose_loses(t, x): return x", "did you mean 'choose_loses'"),
        ("def broken(:", r"SyntaxError.*line 1"),
        ("\nraise SystemExit(3)", r"SystemExit: 3 \(.*adversary.py, line 2\)"),
    ],
)
def test_a_faulty_file_names_its_place(script, text, message):
    with pytest.raises(InputError, match=message):
        load(scenario(script(text)))


def test_without_a_lipschitz_constant_the_paper_needs_its_parameter():
    tables = scenario(lambda t, x: 1 - x, lipschitz=None)
    with pytest.raises(InputError, match="set step"):
        load(tables)
    assert simulate(tables | {"algorithm": {"name": "d-ftgl", "h": 2.0}}).bound is None
