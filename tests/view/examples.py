"""The example scenarios, which cover every kind of problem."""

from pathlib import Path

import pytest

from gossipopt import load
from gossipopt.scenarios.experiment import Experiment, read_scenario

PATHS = sorted((Path(__file__).parents[2] / "examples").glob("*.toml"))
each_example = pytest.mark.parametrize("example", PATHS, ids=lambda path: path.stem)


def cut_short(path):
    return Experiment(read_scenario(path) | {"rounds": min(load(path).rounds, 100)}, path.parent)
