"""Collaborative filtering on the trace-norm ball."""

from gossipopt.problems.ratings.problem import Ratings

__all__ = ["Ratings"]
