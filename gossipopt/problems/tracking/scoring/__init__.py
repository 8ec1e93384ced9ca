"""The scoring and the outputs of a run whose decisions are positions."""

from typing import Any

from gossipopt.arrays import IntArray
from gossipopt.problems.base import Problem
from gossipopt.problems.tracking.scoring.paths import PathScorer
from gossipopt.problems.tracking.scoring.targets import TargetsScorer
from gossipopt.problems.tracking.scoring.track import TrackScorer


def position_scorer(problem: Problem[Any], learners: IntArray) -> PathScorer:
    kind = PathScorer if problem.chart is None else TargetsScorer if problem.at_once else TrackScorer
    return kind(problem, learners)
