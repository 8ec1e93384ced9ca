"""The loss of a linear model on rows that each belong to one of many classes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gossipopt.arrays import Array
from gossipopt.errors import require
from gossipopt.limits import MAX_CLASSES
from gossipopt.losses.base import Loss
from gossipopt.losses.hindsight import Optimum
from gossipopt.losses.rows.stack import LabelledRows
from gossipopt.sets import DecisionSet
from gossipopt.sets.ball import BOUNDLESS


def log_shares(scores: Array) -> Array:
    """The logarithm of the softmax along the last axis."""
    scores = scores - scores.max(axis=-1, keepdims=True)
    shares: Array = scores - np.log(np.exp(scores).sum(axis=-1, keepdims=True))
    return shares


def surprise(scores: Array, labels: Array) -> Array:
    """−log of the probability of each label."""
    own = np.arange(scores.shape[-1]) == labels[..., None]
    lost: Array = -(log_shares(scores) * own).sum(axis=-1)
    return lost


@dataclass(frozen=True, eq=False)
class ClassRows(LabelledRows):
    """The multinomial logistic loss. Labels count from 0, and a decision is `(features, classes)`.

    >>> one = np.ones((1, 1))
    >>> loss = ClassRows(np.array([[[0]]]), np.array([[[3.0]]]), one, one, classes=3)
    >>> loss.gradient(np.zeros((1, 3)))
    array([[ 1., -2.,  1.]])
    """

    kind = "classes"

    classes: int = 3

    @property
    def outputs(self) -> int:
        return self.classes

    def judge(self, scores: Array, labels: Array) -> tuple[Array, Array, Array]:
        logs, own = log_shares(scores), np.arange(self.classes) == labels[..., None]
        shares = np.exp(logs)
        return -(logs * own).sum(axis=-1), shares - own, shares * (1 - shares)

    def value(self, points: Array) -> Array:
        values: Array = (self.weights * surprise(self._predict(points), self.labels)).sum(axis=1)
        return values + self.l2 / 2 * (points * points).sum(axis=1) if self.l2 else values

    def add_gradient(self, points: Array, sums: Array) -> None:
        slopes = self.weights[..., None] * self.judge(self._predict(points), self.labels)[1]
        if self.l2:
            sums += self.l2 * points
        places = self.columns[..., None] * self.classes + np.arange(self.classes)
        np.add.at(sums, (self._owners()[..., None], places), slopes[:, :, None] * self.values[..., None])

    def total_gradient(self, point: Array) -> Array:
        features = self.matrix(len(point) // self.classes)
        slopes = self.judge(features @ point.reshape(-1, self.classes), self.labels.ravel())[1]
        gradient: Array = (features.T @ (self.weights.reshape(-1, 1) * slopes)).ravel()
        return gradient + len(self) * self.l2 * point

    def sum_over_rounds(self, decisions: Array, measure: Callable[[Array, Array], Array]) -> Array:
        """`measure` gets a score for each class."""
        rounds, count, dimension = decisions.shape
        features = self.matrix(dimension // self.classes)
        labels, weights = self.labels.reshape(rounds, -1, 1), self.weights.reshape(rounds, -1)
        sums, rows = np.empty((rounds, count)), labels.shape[1]
        for at, played in enumerate(decisions.reshape(rounds, count, -1, self.classes)):
            scores = features[at * rows : (at + 1) * rows] @ played.swapaxes(0, 1).reshape(
                played.shape[1], -1
            )
            sums[at] = weights[at] @ measure(scores.reshape(rows, count, -1), labels[at])
        return sums

    def minimize(self, decision_set: DecisionSet) -> Optimum:
        if decision_set.reach >= BOUNDLESS:
            return super().minimize(decision_set)
        return Loss.minimize(self, decision_set)

    def check(self, dimension: int) -> None:
        sound = (
            isinstance(self.classes, int)
            and 2 <= self.classes <= MAX_CLASSES
            and not dimension % self.classes
        )
        require(
            sound and self.penalty == "logistic", f"decisions of {dimension} numbers do not fit these classes"
        )
        self._check_rows(dimension // self.classes)
        known = np.isin(self.labels, np.arange(self.classes)) | (self.weights == 0)
        require(known.all(), f"labels must be whole numbers from 0 to {self.classes - 1}")

    def _cost(self) -> Callable[[Array, Array], Array]:
        return surprise

    def _predict(self, points: Array) -> Array:
        weights = points.reshape(len(points), -1, self.classes)[self._owners(), self.columns]
        scores: Array = (weights * self.values[..., None]).sum(axis=2)
        return scores
