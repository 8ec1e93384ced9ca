"""The tracker: interacting information filters, averaged by gossip."""

from gossipopt.learners.tracker.frame import Frame
from gossipopt.learners.tracker.learner import Tracker

__all__ = ["Frame", "Tracker"]
