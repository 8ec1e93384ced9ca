"""Scenarios: their keys, their validation, and the experiment that they describe."""

from gossipopt.scenarios.experiment import Experiment, Source, load, read_scenario
from gossipopt.scenarios.model import Scenario

__all__ = ["Experiment", "Scenario", "Source", "load", "read_scenario"]
