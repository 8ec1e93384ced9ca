"""What learners gossip without momentum: named parts of one array."""

import math
from itertools import accumulate, pairwise

import numpy as np

from gossipopt.arrays import Array
from gossipopt.learners.tracker.motion import MODELS


class Common:
    """Each attribute is a view of `numbers`, with one leading entry per learner. Change them in place."""

    def __init__(self, learners: int, kinds: int, terms: int, gram: int) -> None:
        shapes = (MODELS,), (kinds,), (kinds,), (terms, terms + 1), (1,), (gram, gram), (1,), (1,)
        ends = [0, *accumulate(map(math.prod, shapes))]
        self.numbers: Array = np.zeros((learners, ends[-1]))
        (
            self.scores,  # each model's recent misfit, less the best one's
            self.activity,  # recent rounds with a reading, per sensor
            self.pooled_noise,  # the sum of their log variances
            self.normal_equations,  # of the calibration, per reading
            self.experience,  # rounds with a reading, per sensor
            self.grams,  # of squared ranges
            self.doubt,  # the sensors' persistent errors, as a squared distance
            self.badge,  # a fixed number for each learner; after gossip, the mix of those that it heard
        ) = (
            self.numbers[:, start:stop].reshape(learners, *shape)
            for (start, stop), shape in zip(pairwise(ends), shapes, strict=True)
        )
