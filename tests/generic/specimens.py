"""Instances of whatever is registered, plugins included, without a list to keep.

They come from the example scenarios, from every problem that needs no setting, and from every set that
needs no field but its dimension.
"""

from contextlib import suppress
from functools import cache
from inspect import signature

import numpy as np

from gossipopt import Experiment, InputError
from gossipopt.learners import LEARNERS
from gossipopt.problems import PROBLEMS
from gossipopt.scenarios.experiment import read_scenario
from gossipopt.sets import SETS
from tests.support.data import ROOT

EXAMPLES = ROOT / "examples"
ROUNDS = 40


@cache
def experiments():
    """Short experiments by name. Those whose losses wait for decisions are left out."""
    found = {}
    for path in sorted(EXAMPLES.glob("*.toml")):
        found[path.name] = Experiment(read_scenario(path) | {"rounds": ROUNDS}, EXAMPLES)
    found |= {
        f"{name}, bounded": Experiment(each.tables, EXAMPLES, bounded=True)
        for name, each in found.items()
        if "rows" in each.problem.hints
    }
    for kind in set(PROBLEMS.names()) - {each.scenario.problem["kind"] for each in found.values()}:
        with suppress(InputError):
            found[kind] = Experiment({"rounds": ROUNDS, "problem": {"kind": kind}})
    return {name: found[name] for name in sorted(found) if not found[name].problem.reactive}


def bounded():
    return [each for each in experiments().values() if "rows" not in each.problem.hints]


def present(specimens, what):
    assert specimens, f"nothing exercises {what}; add an example scenario, or a problem that needs no setting"
    return specimens


@cache
def sets_of(kind):
    found = [each.plan.decision_set for each in bounded() if each.plan.decision_set.kind == kind][:2]
    for dimension in (1, 6):
        with suppress(TypeError):  # it has a field without a default
            found.append(SETS[kind](dimension))
    return present(found, f"the set {kind!r}")


@cache
def losses_of(kind):
    """(a stack of three rounds, its experiment) for each problem that makes such losses."""
    stacks = [(each.problem.losses(2, 5), each) for each in bounded()]
    return present([(loss, each) for loss, each in stacks if loss.kind == kind], f"the loss {kind!r}")


@cache
def experiments_of(name):
    """The algorithm on each problem that it accepts, with blocks short enough that it moves."""
    found, has_blocks = [], "block" in signature(LEARNERS[name].derive).parameters
    for each in experiments().values():
        tables = each.scenario.model_dump(exclude_none=True, exclude_unset=True)
        raw = "rows" in each.problem.hints
        if raw and not LEARNERS[name].takes_raw_rows:
            continue
        for keys in [{"block": 4}, {}] if has_blocks else [{}]:
            with suppress(InputError):
                found.append(
                    Experiment(tables | {"algorithm": {"name": name, **keys}}, EXAMPLES, bounded=not raw)
                )
                break
    return present(found, f"the algorithm {name!r}")


def points_in(decision_set, count, seed=0):
    """Mixtures of corners, which only the linear minimizer is needed for."""
    generator = np.random.default_rng(seed)
    corners = decision_set.minimize_linear(generator.normal(size=(3 * count, decision_set.dimension)))
    return np.einsum("kc,kcd->kd", generator.dirichlet(np.ones(3), count), corners.reshape(count, 3, -1))


def assert_inside(decision_set, points):
    """By the projection if there is one, or else by the set's supporting planes."""
    slack = 1e-7 * (decision_set.reach + 1)
    assert np.isfinite(points).all()
    assert np.linalg.norm(points - decision_set.anchor, axis=1).max() <= decision_set.reach + slack
    if decision_set.projection != "none":
        np.testing.assert_allclose(decision_set.project(points), points, atol=slack)
    else:
        axes = np.eye(decision_set.dimension)
        directions = np.vstack([axes, -axes, np.random.default_rng(1).normal(size=(50, len(axes)))])
        least = np.sum(directions * decision_set.minimize_linear(directions), axis=1)
        assert (points @ directions.T >= least - slack).all()


def frozen(array):
    """A copy that raises if it is written to, as arrays from the wire do."""
    copy = np.array(array)
    copy.flags.writeable = False
    return copy
