"""Learners: one batched state machine for each algorithm."""

from typing import Any

from gossipopt.learners.base import Learner
from gossipopt.learners.facts import Facts, Traits
from gossipopt.learners.hooks import Answers, Standing
from gossipopt.registry import Registry

__all__ = ["LEARNERS", "Answers", "Facts", "Learner", "Standing", "Traits"]

LEARNERS: Registry[Learner[Any]] = Registry(
    "algorithm",
    "gossipopt.learners",
    {
        "ad-ftgl": "gossipopt.learners.ad_ftgl_options:ADFTGLWithOptions",
        "pf-ad-ftgl": "gossipopt.learners.pf_ad_ftgl:ProjectionFreeADFTGL",
        "d-ftgl": "gossipopt.learners.d_ftgl:DFTGL",
        "d-ftrl": "gossipopt.learners.d_ftgl:DFTRL",
        "d-ogd": "gossipopt.learners.d_ogd:DOGD",
        "d-bocg": "gossipopt.learners.d_bocg:DBOCG",
        "d-ocg": "gossipopt.learners.d_ocg:DOCG",
        "d-ospa": "gossipopt.learners.d_ospa:DOSPA",
        "push-sum": "gossipopt.learners.push_sum:PushSum",
        "gradient-tracking": "gossipopt.learners.gradient_tracking:GradientTracking",
        "auto": "gossipopt.learners.auto:Auto",
        "tracker": "gossipopt.learners.tracker:Tracker",
    },
)
