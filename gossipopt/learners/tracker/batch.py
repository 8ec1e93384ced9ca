"""A round's readings as one flat list, whatever the padding of the loss that they came in."""

import numpy as np

from gossipopt.arrays import Array
from gossipopt.errors import require
from gossipopt.learners.tracker.frame import Frame
from gossipopt.losses.readings import SensorReadings


class Batch:
    """One entry per reading, by learner, in the model's units."""

    def __init__(self, loss: SensorReadings, frame: Frame) -> None:
        self.rows, slots = cells = np.nonzero(loss.kinds)
        self.members = loss.kinds[cells][:, None] == frame.kinds  # (N, kinds)
        require(np.count_nonzero(self.members) == len(slots), "a reading is of a kind that this run lacks")
        self.which = self.members.argmax(axis=1)
        self.values = loss.values[cells] / frame.model.scales[self.which]
        self.sensors = frame.inward(loss.sensors)[self.rows]
        self.leads = (loss.offsets[cells] - 0.5) * frame.tick  # the state is that of the middle of the round
        self.counts = np.bincount(self.rows, minlength=len(loss.kinds))
        self.seen = self.counts > 0
        self._one_each = len(slots) == len(self.seen) == np.count_nonzero(self.seen)
        self._firsts = (np.cumsum(self.counts) - self.counts)[self.seen]

    def total(self, entries: Array) -> Array:
        """Each learner's sum over its readings."""
        if self._one_each:
            return entries
        totals = np.zeros((len(self.seen), *entries.shape[1:]))
        totals[self.seen] = np.add.reduceat(entries, self._firsts)
        return totals

    def mean(self, entries: Array) -> Array:
        """Each learner's mean over its readings; 0 without any."""
        if self._one_each:
            return entries
        means: Array = (self.total(entries).T / np.maximum(self.counts, 1)).T
        return means
