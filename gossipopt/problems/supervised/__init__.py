"""Classification and regression with a linear model."""

from gossipopt.problems.supervised.problem import Classification, Regression

__all__ = ["Classification", "Regression"]
