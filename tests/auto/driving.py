"""Ways to run `auto` by hand."""

from gossipopt import Simulator, load


def alone(dimension):
    """A single learner in the unit ball, told nothing about its losses."""
    problem = {"kind": "synthetic", "dimension": dimension, "curvature": 0.0}
    return Simulator(load({"network": {"size": 1}, "problem": problem})).learner


def decisions(scenario):
    experiment = load(scenario)
    return Simulator(experiment).play(experiment.rounds)[0]
