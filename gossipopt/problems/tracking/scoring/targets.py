"""Losses, scores and hindsight where each of several targets has a decision of its own."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import repeat
from typing import Any

import numpy as np

from gossipopt.arrays import Array, BoolArray, IntArray, State, TextArray, row_dots, row_norms
from gossipopt.errors import require
from gossipopt.losses import Loss, Optimum
from gossipopt.losses.readings import SensorReadings
from gossipopt.messages import Labels
from gossipopt.problems.base import Problem
from gossipopt.problems.scoring import Played, Scores, evenly_spaced, merged
from gossipopt.problems.tracking.scoring.paths import TRACK_POINTS, Moment, true_positions
from gossipopt.problems.tracking.scoring.track import TrackScorer
from gossipopt.sets import DecisionSet
from gossipopt.tracing import UNTRACED, Trace

CHUNK_NUMBERS = 2**20
TARGET_POINTS = 50_000  # of all targets' paths together
LIVE_MOMENTS = 30  # of a batch; older ones would not be drawn


class TargetsScorer(TrackScorer):
    """Maps draw the targets as the viewed learner has them, in the rounds that are `frames`."""

    compares_with_a_path = False
    track_points = 0

    def __init__(self, problem: Problem[Any], learners: IntArray) -> None:
        super().__init__(problem, learners)
        assert problem.positions is not None
        self.frames = evenly_spaced(problem.rounds, min(TRACK_POINTS, TARGET_POINTS // problem.at_once))
        #: What is played for a target that a learner has not heard of lately. It has no error scored.
        self._unheard = (problem.positions.min(axis=0) + problem.positions.max(axis=0)) / 2

    def score(self, played: Played) -> Scores:
        (rounds, _, losses, trace), problem, learners = played, self.problem, self.learners
        require(trace is not UNTRACED, "a run with several targets needs its trace; use Simulator.run")
        assert isinstance(losses, SensorReadings)
        held, table = _decisions(trace.placed, learners, problem.dimension)
        groups, labels = losses.by_target()
        when, shape = labels.rows // problem.size, (len(rounds), len(learners))
        found, values = held.find(when + rounds.start, labels.keys), np.empty((len(labels), len(learners)))
        step = max(CHUNK_NUMBERS // max(len(labels), 1), 1)
        for first in range(0, len(learners), step):
            points = table[found, first : first + step].swapaxes(0, 1)
            values[:, first : first + step] = groups.value(
                np.where(np.isnan(points), self._unheard, points)
            ).T

        def per_round(rows: IntArray, entries: Array) -> tuple[Array, Array]:
            sums, counts = np.zeros((2, *shape))
            np.add.at(sums, rows, np.nan_to_num(entries))
            np.add.at(counts, rows, ~np.isnan(entries))
            return np.where(counts > 0, sums, np.nan), counts

        charges = np.zeros(shape)
        np.add.at(charges, when, values)
        squares = self._squares(held, table[:-1])
        self.book.add_squares(held.keys, squares)
        if (true_points := problem.places(when + rounds.start, labels.keys)) is None:
            return Scores(charges, {}, {})
        sums, counts = per_round(held.rows - rounds.start, squares)
        regrets, _ = per_round(when, values - groups.value(true_points)[:, None])
        scores = {"rmse": sums / np.maximum(counts, 1), "dynamic_regret": regrets}
        return Scores(charges, scores, {"rmse": counts})

    def keep(self, played: Played) -> None:
        super().keep(played)
        rows, rounds = self.book.latest, self.book.latest["round"] - 1
        drawn = np.isin(rounds, self.frames) & (rows["state"] != "none")
        self.book.add_points(self.frames.searchsorted(rounds[drawn]), *_placed(rows, drawn))

    def disagreement(self, round_index: int, decisions: Array, trace: Trace) -> float:
        if not (placed := trace.placed):
            return 0.0
        now = np.flatnonzero(placed["round"] == round_index)
        now = now[np.argsort(placed["learner"][now], kind="stable")]  # however the learners were packed
        return target_disagreement(placed["target"][now], placed["position"][now])

    def best(self, stacks: Iterable[Loss], within: DecisionSet) -> tuple[Optimum, Callable[[Loss], float]]:
        """It has a row for each target."""
        apart = Apart()
        optima = [own.minimize(within) for own in apart.part(merged(map(apart.lift, stacks)))]
        points = np.array([optimum.point for optimum in optima]).reshape(-1, within.dimension)
        best = Optimum(points, sum(optimum.value for optimum in optima), None)
        return best, partial(apart.total, points=points)

    def errors(self) -> Array:
        if not (placed := self.latest.trace.placed):
            return np.zeros(0)
        now = placed["round"] == self.latest.rounds[-1]
        labels = Labels(placed["round"][now], placed["target"][now])
        return np.sqrt(self._squares(labels, placed["position"][now, None])[:, 0])

    def moments(self, rounds: range, most_targets: int) -> Iterator[Moment]:
        rows = self.book.latest
        for index in rounds[-LIVE_MOMENTS:]:
            own = np.flatnonzero((rows["round"] == index + 1) & (rows["state"] != "none"))[:most_targets]
            targets, positions = _placed(rows, own)
            names, truths = targets.tolist(), true_positions(self.problem, rows["round"][own] - 1, targets)
            yield (
                index,
                zip(repeat(self.problem.viewed), names),
                positions,
                dict(zip(names, truths, strict=True)),
            )

    def scene(self, rounds: int) -> dict[str, Any]:
        paths = []
        for name, frames, estimates in self.book.paths():
            truth = self.problem.places(self.frames[frames], np.full(len(frames), name))
            path = {"target": name, "frames": frames, "estimates": estimates}
            paths.append(path | {"truth": None if truth is None else truth[:, :2]})
        targets = {"rounds": self.frames[self.frames < rounds] + 1, "paths": paths}
        return super().scene(rounds) | {"targets": targets}

    def _squares(self, labels: Labels, positions: Array) -> Array:
        """The squared errors of some positions for each round and target; NaN where they are not scored."""
        if (truth := self.problem.places(labels.rows, labels.keys)) is None:
            return np.full(positions.shape[:2], np.nan)
        misses, scored = (
            positions[..., :2] - truth[:, None, :2],
            self.problem.is_scored(labels.rows, labels.keys),
        )
        return np.where(scored[:, None], row_dots(misses, misses), np.nan)

    def _unanswered(self, played: Played) -> tuple[State, IntArray]:
        """A target that has just been read has a row even if the viewed learner has not heard of it."""
        assert isinstance(played.losses, SensorReadings)
        cells, answers = np.nonzero(played.losses.kinds), played.trace.viewed
        rounds, keys = played.rounds.start + cells[0] // self.problem.size, played.losses.keys(cells)
        labels, places = Labels.of(
            np.append(rounds, answers.get("round", rounds[:0])),
            np.append(keys, answers.get("target", keys[:0])),
        )
        rows: State = {
            "round": labels.rows,
            "target": labels.keys,
            "position": np.tile(self._unheard, (len(labels), 1)),
            "state": np.full(len(labels), "none", dtype="U16"),
        }
        return rows, places[len(rounds) :]

    def _is_scored(self, rows: State) -> BoolArray:
        scored: BoolArray = super()._is_scored(rows) & (rows["state"] != "none")
        return scored


def target_disagreement(targets: TextArray, positions: Array) -> float:
    """How far the most distant of these positions is from the mean of those of its target."""
    owners = np.unique(targets, return_inverse=True)[1]
    means = (
        np.column_stack([np.bincount(owners, axis) for axis in positions.T]) / np.bincount(owners)[:, None]
    )
    return float(row_norms(positions - means[owners]).max(initial=0))


def _placed(rows: State, chosen: IntArray | BoolArray) -> tuple[TextArray, Array]:
    return rows["target"][chosen], np.column_stack([rows["x"][chosen], rows["y"][chosen]])


def _decisions(placed: State, learners: IntArray, dimension: int) -> tuple[Labels, Array]:
    """A row for each label, and a last one for none; NaN where a learner had no decision."""
    if not placed:
        return Labels.none(), np.full((1, len(learners), dimension), np.nan)
    own = np.isin(placed["learner"], learners)
    held, places = Labels.of(placed["round"][own], placed["target"][own])
    table = np.full((len(held) + 1, len(learners), dimension), np.nan)
    table[places, np.searchsorted(learners, placed["learner"][own])] = placed["position"][own]
    return held, table


class Apart:
    """Keeps targets apart through `merge`, which joins the readings of sensors that stand in one place."""

    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}

    def lift(self, losses: Loss) -> SensorReadings:
        """With each target's number as one more coordinate of its sensors."""
        assert isinstance(losses, SensorReadings)
        groups, labels = losses.by_target()
        names, places = np.unique(labels.keys, return_inverse=True)
        numbers = np.array([self.numbers.setdefault(name, len(self.numbers)) for name in names.tolist()])
        others = None if groups.others is None else np.pad(groups.others, ((0, 0), (0, 0), (0, 1)))
        return replace(groups, sensors=np.column_stack([groups.sensors, numbers[places]]), others=others)

    def part(self, lifted: SensorReadings) -> Iterator[SensorReadings]:
        """The losses of each target, by number."""
        order = np.argsort(lifted.sensors[:, -1], kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(lifted.sensors[order, -1])) + 1)[
            : len(self.numbers)
        ]:
            yield _lowered(lifted[rows])

    def total(self, losses: Loss, points: Array) -> float:
        """With each target at its row of `points`."""
        lifted = self.lift(losses)
        return float(_lowered(lifted).value(points[lifted.sensors[:, -1].astype(np.int64)]).sum())


def _lowered(lifted: SensorReadings) -> SensorReadings:
    others = None if lifted.others is None else lifted.others[..., :-1]
    return replace(lifted, sensors=lifted.sensors[:, :-1], others=others)
