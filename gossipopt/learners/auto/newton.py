"""The method for rows with few enough features: Newton's, by gossip."""

import math
from typing import NamedTuple

import numpy as np

from gossipopt.arrays import Array, BoolArray, row_dots
from gossipopt.learners.auto.parameters import AutoParameters
from gossipopt.learners.auto.parts import Method, RowsShape, ratio
from gossipopt.learners.auto.scales import FIELDS, Scales, Sums
from gossipopt.losses import Loss
from gossipopt.losses.rows import LabelledRows
from gossipopt.losses.rows.penalties import CLASSIFYING

PRIOR, INTERCEPT_PRIOR = 3.0, 0.3  # rows' worth of curvature, for a feature of deviation 1
MARGIN = 4.0  # a row on the wrong side asks for no larger a score than this
#: The quick model's step, as a share of the way that a round's rows ask for; and how its lead fades.
STEP, LEAK = 0.1, 0.01
SCORES_FADE, HEAT, FAVOUR = 0.02, 0.2, 2.0  # of the contest; the last is the steady model's log-odds
JUDGES = 8  # recent scores come from a learner's neighbourhood, however large the network
INHERITED = 50.0  # rows' worth, of another method's decision


class Shared(NamedTuple):
    """Views, each with one leading entry per learner."""

    curvature: Array  # (outputs, packed): A = Σ h·aaᵀ
    aim: Array  # (outputs, features): b = Σ (h·p − g)·a
    lead: Array  # (outputs, features): the quick model less the steady one
    gradient: Array  # (outputs, features): the network's usual one
    scores: Array  # (2,)
    rows: Array  # (1,)
    sums: Sums  # of the features, and then the label


class Newton(Method):
    """Each row adds its loss's quadratic model, and the steady model is the minimum of their sum.

    Its prior has each feature's own variance, so no scale or offset matters. A quick model follows drift by
    steps in the same metric, and the gossiped losses choose between the two. docs/auto.md gives the reasons.
    """

    def __init__(self, shape: RowsShape, count: int, parameters: AutoParameters) -> None:
        self.shape, self.memory, self.rounding = shape, parameters.memory, parameters.rounding
        self.size = size = parameters.size
        self._root_gap = (1 - parameters.theta) / (1 + parameters.theta)
        d, outputs = shape.features, shape.outputs
        self._upper = np.triu_indices(d)
        self._shapes = [(outputs, d * (d + 1) // 2), *[(outputs, d)] * 3, (2,), (1,), *[(d + 1,)] * FIELDS]
        self.shared = np.zeros((count, sum(math.prod(each) for each in self._shapes)))
        self.models = np.zeros((count, 2, outputs, d))  # steady and quick
        self.own_gradient = np.zeros((count, outputs, d))
        self.classifies = np.zeros(count)
        self.scales = Scales(count, d + 1, size)
        self._round: tuple[Array, Array, Array] | None = None

    def observe(self, loss: Loss) -> None:
        self._round = None
        if not isinstance(loss, LabelledRows):  # an idle round of a live learner
            return
        shared, present = self._split(self.shared), loss.weights > 0
        self.classifies[...] = classifies = loss.penalty in CLASSIFYING
        counts = present.sum(axis=1)
        self._forget(shared, counts)
        rows = np.concatenate(
            [loss.dense(self.shape.features), loss.labels[..., None] * (not classifies)], axis=2
        )
        weights, features = self.scales.take(shared.sums, rows, present), rows[..., :-1]

        scores = features[:, None] @ self.models.swapaxes(2, 3)  # (k, 2, m, outputs)
        values, slopes, bends = loss.judge(scores, loss.labels[:, None])
        if classifies:  # where the loss is nearly straight, its own bend would ask for an endless step
            weights = np.sqrt(weights)  # its slope is bounded, so a far row pulls less
            bends = np.maximum(bends, np.abs(slopes) / (MARGIN + np.abs(scores)))
        slopes, bends = (each * weights[:, None, :, None] for each in (slopes, bends))
        bent = bends[:, 0].swapaxes(1, 2)[..., None] * features[:, None]
        shared.curvature[...] += (bent.swapaxes(2, 3) @ features[:, None])[
            ..., self._upper[0], self._upper[1]
        ]
        shared.aim[...] += (bends * scores - slopes)[:, 0].swapaxes(1, 2) @ features
        shared.rows[:, 0] += counts

        # A learner whose rows are unlike the others' would take its own kind for drift.
        gradients = slopes.swapaxes(2, 3) @ features[:, None]
        mean = ratio(gradients[:, 0], counts[:, None, None] * 1.0)
        rate = (2 * counts / (self.scales.seen + counts + 1e-9))[:, None, None]
        for usual in (self.own_gradient, shared.gradient):
            usual += rate * (mean - usual)
        bias = counts[:, None, None] * (self.own_gradient - shared.gradient)
        shared.scores[...] *= 1 - SCORES_FADE * (counts > 0)[:, None]
        shared.scores[...] += (values * weights[:, None]).sum(axis=2)
        shared.scores[:, 1] -= _dots(self.models[:, 1] - self.models[:, 0], bias)
        self._round = features, bends[:, 1], gradients[:, 1] - bias

    def decide(self, moved: Array) -> Array:
        shared = self._split(self.shared)
        if (swollen := self.scales.swollen(shared.sums)).any():
            self._erase(swollen, shared, self._split(moved))
        pushes = self._round[2] if self._round else np.zeros_like(shared.aim)
        (matrices, prior), asked = self._curvature(shared), np.stack([shared.aim, pushes], axis=3)
        solved = np.linalg.solve(matrices, asked)
        # Momentum and repairs can leave a sum of curvatures negative for a while. The models then wait.
        unsound = (solved * (asked - prior[:, None, :, None] / 2 * solved)).sum(axis=2, keepdims=True) < 0
        if unsound.any():
            solved = np.where(unsound, np.stack([self.models[:, 0], 0 * pushes], axis=3), solved)
        if self._round:
            features, bends, _ = self._round
            counts = np.maximum(bends.any(axis=2).sum(axis=1), 1)
            way = solved[..., 1] * (np.abs(shared.sums.weight[:, 0]) / counts)[:, None, None]
            bend = _dots(bends, (features @ way.swapaxes(1, 2)) ** 2)
            # Never past the rows' own minimum.
            step = 1 / (1 / STEP + ratio(bend, np.abs(_dots(way, pushes))))
            shared.lead[...] *= 1 - LEAK
            shared.lead[...] -= step[:, None, None] * way
        self.models[:, 0], self.models[:, 1] = solved[..., 0], solved[..., 0] + shared.lead
        blend: Array = self.models[:, 0] + self._quick_share(shared)[:, None, None] * shared.lead
        return blend.swapaxes(1, 2).reshape(len(blend), -1)

    def inherit(self, decision: Array) -> None:
        """Start from another method's decision, for features of about the size 1."""
        shared, (rows, columns), weight = self._split(self.shared), self._upper, INHERITED / self.size
        self.models[...] = decision.reshape(len(decision), 1, -1, self.shape.outputs).swapaxes(2, 3)
        shared.curvature[..., rows == columns], shared.aim[...] = weight, weight * self.models[:, 0]
        shared.rows[...] = weight

    def _forget(self, shared: Shared, counts: Array) -> None:
        """Row t counts like t, as the first are expanded around a poor model. `memory` bounds the span."""
        rate = np.maximum(
            1 / (np.abs(shared.rows[:, 0]) + 2 * counts + 1e-9), self.size / (self.memory or np.inf)
        )
        kept = np.maximum(1 - counts * rate, 0.5)[:, None]
        for sums in (shared.curvature, shared.aim):
            sums *= kept[..., None]
        for sums in shared.sums[:3]:
            sums *= kept

    def _curvature(self, shared: Shared) -> tuple[Array, Array]:
        """With the prior, and the prior's diagonal; as means over the learners, like all that is shared."""
        # At first such a mean rests on few learners, and the prior must weigh more.
        taken = np.abs(shared.rows)
        share = 1 / self.size + (1 - 1 / self.size) * (1 - self._root_gap) ** (2 * taken)
        (rows, columns), d, sums = self._upper, self.shape.features, shared.sums
        mean, step = sums.mean[:, :d], sums.step[:, :d]
        square = np.abs(ratio(sums.squares, sums.weight))[:, :d]
        spread = np.maximum(sums.variance[:, :d] if self.shape.intercept else square, step**2 / 4)
        varies = spread > self.rounding * square
        spread = np.where(varies, spread, square + (square == 0))
        if self.shape.intercept:
            spread[:, -1] = 1e-12
        matrices = np.empty((*shared.curvature.shape[:2], d, d))
        matrices[..., rows, columns] = matrices[..., columns, rows] = shared.curvature
        diagonal = np.einsum("...ii->...i", matrices)
        prior = PRIOR * share * spread / np.where(taken < 1.5, self._root_gap**2, 1)  # one row has no spread
        diagonal += prior[:, None] + self.rounding * np.abs(diagonal)
        if self.shape.intercept:
            # The score at the features' mean is held to 0, unless it is the label's mean.
            firmness = INTERCEPT_PRIOR * share[:, 0] * self.classifies
            matrices += (firmness[:, None, None] * mean[:, :, None] * mean[:, None])[:, None]
        return matrices, prior

    def _quick_share(self, shared: Shared) -> Array:
        steady, quick = shared.scores.T
        rounds = np.clip(np.abs(shared.rows[:, 0]), 1, 1 / SCORES_FADE)
        unit = np.where(self.classifies, 1.0, 2 * np.abs(steady) / rounds)  # the errors' variance
        odds = np.clip(HEAT * min(self.size, JUDGES) * ratio(steady - quick, unit) - FAVOUR, -50, 50)
        share: Array = 1 / (1 + np.exp(-odds))
        return share

    def _erase(self, columns: BoolArray, *both: Shared) -> None:
        """Make it as if those columns had held their latest median in every row so far."""
        (rows, others), d = self._upper, self.shape.features
        for learner in np.flatnonzero(columns.any(axis=1)):
            own, middle = columns[learner], self.scales.middle[learner] * self.shape.intercept
            change = np.diag(~own[:d] * 1.0)
            change[:, -1] += (own * middle)[:d]
            for shared in both:
                matrices = np.empty((self.shape.outputs, d, d))
                matrices[:, rows, others] = matrices[:, others, rows] = shared.curvature[learner]
                matrices = change @ matrices @ change.T
                shared.curvature[learner] = matrices[:, rows, others]
                shared.aim[learner] = (
                    middle[d] * matrices[:, -1] if own[d] else shared.aim[learner] @ change.T
                )
                count, values, squares = (each[learner] for each in shared.sums[:3])
                values[own], squares[own] = (count * middle)[own], (count * middle**2)[own]
                shared.lead[learner] = shared.gradient[learner] = shared.scores[learner] = 0
            self.own_gradient[learner] = 0
            if self._round:
                self._round[2][learner] = 0

    def _split(self, numbers: Array) -> Shared:
        parts, start = [], 0
        for shape in self._shapes:
            parts.append(
                numbers[:, start : (start := start + math.prod(shape))].reshape(len(numbers), *shape)
            )
        return Shared(*parts[:-FIELDS], Sums(*parts[-FIELDS:]))  # type: ignore[call-arg, arg-type]


def _dots(left: Array, right: Array) -> Array:
    return row_dots(left.reshape(len(left), -1), right.reshape(len(right), -1))
