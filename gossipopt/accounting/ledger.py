"""Charge decisions with the global loss as rounds stream past, in memory that does not grow with T."""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from gossipopt.arrays import Array, IntArray, State, row_dots
from gossipopt.errors import InputError
from gossipopt.losses import Loss
from gossipopt.problems import Metric
from gossipopt.scenarios import Experiment

CURVE_POINTS = 200
TRACK_POINTS = 1000
TRACKED_LEARNERS = 64
BATCH_NUMBERS = 2**17  # in a batch of rounds: enough to spread overheads, few enough to stay in cache

#: Called with the first round of a batch, from 0, and its `(B, n, d)` decisions, once they are recorded.
Observer: TypeAlias = Callable[[int, Array], None]


def batch_rounds(experiment: Experiment) -> int:
    numbers = experiment.size * experiment.problem.dimension
    return 1 if experiment.problem.reactive else max(min(BATCH_NUMBERS // numbers, 256), 1)


def evenly_spaced(count: int, most: int) -> IntArray:
    """At most `most` of the numbers 0 to `count` − 1, the last among them."""
    return np.unique(np.linspace(count - 1, 0, min(count, most)).round().astype(np.int64))


class Ledger:
    """Sums per scored learner, and curves sampled after the rounds in `marks`."""

    def __init__(self, experiment: Experiment, observers: Sequence[Observer] = ()) -> None:
        self.experiment, self.problem, self.observers = experiment, experiment.problem, list(observers)
        size, rounds = experiment.size, experiment.rounds
        self.scored = evenly_spaced(size, experiment.scenario.accounting.sample or size)
        self.marks = np.unique(np.ceil(np.linspace(0, rounds, CURVE_POINTS + 1)[1:]).astype(np.int64))
        self.tracked = evenly_spaced(size, TRACKED_LEARNERS)
        self.track_rounds = evenly_spaced(rounds, TRACK_POINTS if self.problem.truth(0, 1) is not None else 0)
        self.round = 0
        self.communication_rounds = 0
        self.charged = np.zeros(len(self.scored))
        self.decision_sums = np.zeros((size, self.problem.dimension))
        self.last = np.zeros_like(self.decision_sums)
        self.tracks = np.full((len(self.track_rounds), len(self.tracked), 2), np.nan)
        # Per metric: the sum and the count of its scores, now and at the last mark.
        self._scores = np.zeros((len(self.problem.metrics), 2, len(self.scored)))
        self._scores_at_mark = self._scores.copy()
        names = ["loss_worst", "loss_mean", "disagreement", "communication_rounds"]
        names += [f"{metric}_{kind}" for metric in self.problem.metrics for kind in ("worst", "mean")]
        self.curves = {name: np.full(len(self.marks), np.nan) for name in names}

    def record(self, decisions: Array, losses: Loss) -> None:
        """Account for the next B rounds: their `(B, n, d)` decisions and their stack of losses."""
        start, stop = self.round, self.round + len(decisions)
        scored = decisions if len(self.scored) == self.experiment.size else decisions[:, self.scored]
        charges = losses.charge(scored)
        if not math.isfinite(charges.sum()):
            first = start + 1 + int(np.isfinite(charges.sum(axis=1)).argmin())
            raise InputError(f"the loss of round {first} is NaN or infinite; rescale the data or the steps")
        scores = self.problem.score(start, scored, losses)
        for index in range(*np.searchsorted(self.marks, [start, stop], side="right")):
            self._add(slice(self.round - start, self.marks[index] - start), charges, scores)
            self._mark(index, decisions[self.round - start - 1])
        self._add(slice(self.round - start, len(decisions)), charges, scores)
        self.decision_sums += decisions.sum(axis=0)
        self.last = decisions[-1]
        for index in range(*np.searchsorted(self.track_rounds, [start, stop])):
            self.tracks[index] = decisions[self.track_rounds[index] - start, self.tracked, :2]
        for observer in self.observers:
            observer(start, decisions)

    def metrics(self) -> dict[str, Array]:
        """Each metric that has been scored, per scored learner."""
        return {
            name: _combine(metric, *scores)
            for (name, metric), scores in zip(self.problem.metrics.items(), self._scores, strict=True)
            if scores[1].any()
        }

    def state(self) -> State:
        counters = np.array([self.round, self.communication_rounds])
        return {"counters": counters, "last": self.last, **self._arrays()}

    def restore(self, state: State) -> None:
        self.round, self.communication_rounds = state["counters"].tolist()
        self.last = state["last"]
        for name, array in self._arrays().items():
            array[...] = state[name]

    def _arrays(self) -> State:
        return {
            "charged": self.charged,
            "decision_sums": self.decision_sums,
            "tracks": self.tracks,
            "scores": self._scores,
            "scores_at_mark": self._scores_at_mark,
            **{f"curve_{name}": curve for name, curve in self.curves.items()},
        }

    def _add(self, rounds: slice, charges: Array, scores: dict[str, Array]) -> None:
        stop = self.round + len(charges[rounds])
        self.charged += charges[rounds].sum(axis=0)
        for name, (sums, counts) in zip(self.problem.metrics, self._scores, strict=True):
            if name in scores:
                sums += np.nansum(scores[name][rounds], axis=0)
                counts += (~np.isnan(scores[name][rounds])).sum(axis=0)
        self.communication_rounds += sum(map(self.experiment.gossips_in, range(self.round, stop)))
        self.round = stop

    def _mark(self, index: int, decisions: Array) -> None:
        offsets = decisions - np.ones(len(decisions)) @ decisions / len(decisions)
        point = {
            "loss_worst": self.charged.max(),
            "loss_mean": self.charged.mean(),
            "disagreement": math.sqrt(row_dots(offsets, offsets).max()),
            "communication_rounds": self.communication_rounds,
        }
        for (name, metric), now, before in zip(
            self.problem.metrics.items(), self._scores, self._scores_at_mark, strict=True
        ):
            # Sums are drawn as they grow; averages are drawn for the stretch since the last mark.
            sums, counts = now if metric.combine == "sum" else now - before
            if counts.any():
                values = _combine(metric, sums, counts)[counts > 0]
                worst = values.min() if metric.higher_is_better else values.max()
                point |= {f"{name}_worst": worst, f"{name}_mean": values.mean()}
        self._scores_at_mark[...] = self._scores
        for name, value in point.items():
            self.curves[name][index] = value


def _combine(metric: Metric, sums: Array, counts: Array) -> Array:
    if metric.combine == "sum":
        return sums.copy()
    means = sums / np.where(counts > 0, counts, np.nan)
    return np.sqrt(means) if metric.combine == "root-mean" else means
