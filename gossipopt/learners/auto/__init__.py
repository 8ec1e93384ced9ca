"""The default algorithm, which needs no horizon, Lipschitz constant or step size."""

from gossipopt.learners.auto.learner import Auto, AutoParameters

__all__ = ["Auto", "AutoParameters"]
