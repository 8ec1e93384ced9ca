"""Problems: where losses come from."""

from typing import Any

from gossipopt.problems.base import Context, InputFile, Metric, Problem, Settings
from gossipopt.registry import Registry

__all__ = ["PROBLEMS", "Context", "InputFile", "Metric", "Problem", "Settings"]

PROBLEMS: Registry[Problem[Any]] = Registry(
    "problem",
    "gossipopt.problems",
    {
        "replay": "gossipopt.problems.replay:Replay",
        "synthetic": "gossipopt.problems.synthetic:Synthetic",
        "tracking": "gossipopt.problems.tracking:Tracking",
        "classification": "gossipopt.problems.supervised:Classification",
        "regression": "gossipopt.problems.supervised:Regression",
        "ratings": "gossipopt.problems.ratings:Ratings",
        "routing": "gossipopt.problems.routing:Routing",
        "lower-bound": "gossipopt.problems.lower_bound:LowerBound",
        "callback": "gossipopt.problems.callback:Callback",
        "live": "gossipopt.problems.live:Live",
    },
)
