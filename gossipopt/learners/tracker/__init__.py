"""The tracker: gossip of quadratic models of the losses, carried forward by models of motion."""

from gossipopt.learners.tracker.frame import Frame
from gossipopt.learners.tracker.learner import Tracker

__all__ = ["Frame", "Tracker"]
