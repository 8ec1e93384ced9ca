"""Sensors that follow a moving target, in a simulated field or from recorded tables."""

from gossipopt.problems.tracking.problem import Tracking
from gossipopt.problems.tracking.settings import TrackingSettings

__all__ = ["Tracking", "TrackingSettings"]
