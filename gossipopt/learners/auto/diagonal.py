"""The method for rows with many features. A round's time and bytes follow the features that were touched."""

import numpy as np

from gossipopt.arrays import Array, BoolArray, IntArray, State
from gossipopt.errors import InputError
from gossipopt.learners.auto.parameters import AutoParameters
from gossipopt.learners.auto.parts import ratio
from gossipopt.learners.base import Learner
from gossipopt.learners.facts import Traits
from gossipopt.learners.hooks import Changes
from gossipopt.losses import Loss
from gossipopt.losses.rows import LabelledRows
from gossipopt.losses.rows.penalties import CLASSIFYING
from gossipopt.messages import Heard, Indexed, Labels
from gossipopt.sets import DecisionSet

#: How far a first row moves its own score: for classes, and in deviations of a label.
RATE, REGRESSION_RATE = 2.0, 0.25
CAUTION = 0.3  # added to the root of a feature's squared gradients
LARGEST = 20.0  # of a cell, in its feature's usual sizes
VALUES, SQUARES, SIZES, COUNT = range(-4, 0)


class Diagonal(Learner[AutoParameters]):
    """AdaGrad's dual averaging. A feature that most rows have is standardized, and a rare one only scaled.

    A feature's sums are those of g and g² for each output, of x, x² and log|x|, and a count. `held` has each
    learner's estimate of their means. Only the `moving` part is gossiped; `span` rounds after a feature's
    last row anywhere, that part stays where it is. One more key holds the label's sums, and for its sizes
    the rows' squared lengths.
    """

    Parameters = AutoParameters
    traits = Traits(needs_projection=False, conserves_sum=False)
    message_kind = Indexed
    sparse = True

    def __init__(self, parameters: AutoParameters, decision_set: DecisionSet, learners: IntArray) -> None:
        super().__init__(parameters, decision_set, learners)
        self._shape = shape = parameters.shape(decision_set.dimension)
        self._keys, self._width = shape.features + 1, 2 * shape.outputs + 4
        self._held = np.zeros((len(learners) * self._keys, self._width))
        self._places = np.zeros(0, dtype=np.int64)  # in `held`, ascending
        self._moving = np.zeros((0, self.message_width))  # the last column is the age
        self._changed, self._before = np.zeros(0, dtype=np.int64), np.zeros(0)  # of the flat decision
        self._classifies = True

    @property
    def message_width(self) -> int:
        return self._width + 1

    @property
    def last_index(self) -> int:
        return self._shape.features

    def observe(self, loss: Loss) -> Indexed:
        if not isinstance(loss, LabelledRows):
            raise InputError(f"this method needs labelled rows, not a {loss.kind} loss")
        self._classifies = loss.penalty in CLASSIFYING
        places, added = self._additions(loss)
        np.add.at(self._held, places, added)
        new = np.unique(places)
        new = new[np.append(self._places, -1)[np.searchsorted(self._places, new)] != new]
        joined = np.concatenate([self._places, new])
        order = np.argsort(joined, kind="stable")  # two sorted runs, which it merges in one pass
        moving = np.concatenate([self._moving, np.zeros((len(new), self.message_width))]).take(order, axis=0)
        self._places, self._moving = joined[order], moving
        at = np.searchsorted(self._places, places)
        np.add.at(moving[:, :-1], at, added)
        moving[at, -1] = 0
        return Indexed(Labels(*np.divmod(self._places, self._keys)), moving)

    def update(self, mixed: Heard) -> None:
        (rows, keys), laziness = (mixed.labels.rows, mixed.labels.keys), self.parameters.laziness
        places, before = rows * self._keys + keys, np.zeros((len(rows), self.message_width))
        _put_rows(before, np.searchsorted(places, self._places), self._moving)
        change = (mixed.sums - before) / (1 - laziness)
        _put_rows(self._held, places, held := self._held.take(places, axis=0) + change[:, :-1])
        moving = before + change
        moving[:, -1] = ages = mixed.least(-1) + 1
        own = keys < self._shape.features
        centred = self._decide(rows[own], keys[own], held.compress(own, axis=0))
        going_on = ages < self.parameters.span
        # The intercept depends on the weights of centred features, so those and it are never left alone.
        going_on[np.flatnonzero(own)[centred]] = True
        going_on |= keys == self._shape.features - 1
        self._places, self._moving = places[going_on], moving.compress(going_on, axis=0)

    def changes(self) -> Changes:
        rows, columns = np.divmod(self._changed, self.set.dimension)
        return Changes(rows, columns, self._before, self.decision.ravel()[self._changed])

    def state(self) -> State:
        known = np.flatnonzero(self._held[:, COUNT])
        arrays = {"known": known, "held": self._held[known], "places": self._places, "moving": self._moving}
        return super().state() | arrays | {"changed": self._changed, "before": self._before}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._held = np.zeros(self._held.shape)
        self._held[state["known"]] = state["held"]
        self._places, self._moving = state["places"], state["moving"]
        self._changed, self._before = state["changed"], state["before"]

    def _additions(self, loss: LabelledRows) -> tuple[IntArray, Array]:
        """To the sums of each cell's feature, and to the last key for each row."""
        outputs, size, present = self._shape.outputs, self.parameters.size, loss.weights > 0
        cells = np.nonzero((loss.values != 0) & present[..., None])
        columns, values = loss.columns[cells], loss.values[cells]
        rows, labels = cells[0] * present.shape[1] + cells[1], loss.labels.ravel()
        scores = np.zeros((present.size, outputs))
        np.add.at(
            scores,
            rows,
            self.decision.reshape(len(present), -1, outputs)[cells[0], columns] * values[:, None],
        )
        places, ones = cells[0] * self._keys + columns, np.ones(len(values))
        if self._shape.intercept and not self._classifies:  # the first labels tell their offset, and no more
            unaware = np.repeat(self._held[self._keys - 1 :: self._keys, COUNT] == 0, present.shape[1])
            scores[unaware, 0] = labels[unaware]
        # A feature's first value is its own scale.
        sums = self._held[places]
        sums[:, SIZES:] += np.column_stack([np.log(np.abs(values)), ones]) / size
        centres, scales = self._scales(cells[0], self._held[places])
        scales = np.where(centres != 0, scales, np.exp(sums[:, SIZES] / sums[:, COUNT]))
        scaled = np.clip((values - centres) / scales, -LARGEST, LARGEST)
        slopes, tamed = loss.judge(scores, labels)[1][rows], centres + scales * scaled
        gradients = slopes * tamed[:, None], (slopes * scaled[:, None]) ** 2
        added = np.column_stack([*gradients, tamed, tamed**2, np.log(np.abs(values)), ones])
        own = np.zeros((present.size, self._width))
        own[:, VALUES], own[:, SQUARES], own[:, COUNT] = labels, labels**2, 1
        own[:, SIZES] = np.bincount(rows, np.minimum(scaled**2, 4), present.size)
        last = (np.nonzero(present)[0] + 1) * self._keys - 1
        return np.concatenate([places, last]), np.concatenate([added, own[present.ravel()]])

    def _scales(self, rows: IntArray, sums: Array) -> tuple[Array, Array]:
        """Each feature's centre, which is 0 for a rare one, and its unit."""
        count = self._held[self._keys - 1 :: self._keys, COUNT][rows]
        centres, scales = np.zeros(len(rows)), np.exp(ratio(sums[:, SIZES], sums[:, COUNT]))
        common = np.flatnonzero((2 * sums[:, COUNT] > count) & (count > 0) & self._shape.intercept)
        mean, square = (sums[common, each] / count[common] for each in (VALUES, SQUARES))
        varies = (variance := square - mean**2) > self.parameters.rounding * 100 * square
        centres[common[varies]], scales[common[varies]] = mean[varies], np.sqrt(variance[varies])
        return centres, scales

    def _decide(self, rows: IntArray, columns: IntArray, sums: Array) -> BoolArray:
        """Return which of these features are centred."""
        (features, outputs, intercept), size = self._shape, self.parameters.size
        totals, constant = self._held[self._keys - 1 :: self._keys], self._held[features - 1 :: self._keys]
        mean, square, length = ratio(totals[:, VALUES:COUNT], totals[:, COUNT, None]).T
        mean = mean * (intercept and not self._classifies)
        unit = np.ones(len(mean)) if self._classifies else np.sqrt(np.abs(square - mean**2))
        centres, scales = self._scales(rows, sums)
        step = (
            ratio((RATE if self._classifies else REGRESSION_RATE) * unit, np.sqrt(length))[rows] / scales**2
        )
        roots = np.sqrt(size * np.abs(sums[:, outputs : 2 * outputs])) + CAUTION * unit[rows, None]
        pulls = sums[:, :outputs] - centres[:, None] * constant[:, :outputs].take(rows, axis=0)
        weights = -size * step[:, None] * ratio(pulls, roots)
        centred: BoolArray = centres != 0
        shifts = np.repeat(mean[:, None], outputs, axis=1)
        np.subtract.at(shifts, rows[centred], weights[centred] * centres[centred, None])
        last = np.flatnonzero(columns == features - 1)
        weights[last] += shifts[rows[last]]
        self._changed = ((rows * features + columns)[:, None] * outputs + np.arange(outputs)).ravel()
        flat = self.decision.reshape(-1)
        self._before, flat[self._changed] = flat[self._changed], weights.ravel()
        return centred


def _put_rows(table: Array, places: IntArray, rows: Array) -> None:
    """`table[places] = rows`, several times faster for short rows."""
    whole = np.dtype((np.void, table.itemsize * table.shape[1]))
    table.view(whole).put(places, np.ascontiguousarray(rows).view(whole))
