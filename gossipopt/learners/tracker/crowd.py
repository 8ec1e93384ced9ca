"""The tracker for targets that have names, and that come and go."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gossipopt.arrays import Array, BoolArray, IntArray, State, TextArray
from gossipopt.learners.base import Answers, Learner, Standing, saved_like
from gossipopt.learners.tracker.batch import Batch, readings_in
from gossipopt.learners.tracker.common import TURNS
from gossipopt.learners.tracker.filters import Filters
from gossipopt.learners.tracker.frame import Frame
from gossipopt.learners.tracker.freshness import ANYONE
from gossipopt.learners.tracker.handover import hand_over
from gossipopt.learners.tracker.lore import Lore
from gossipopt.learners.tracker.vetting import Vetting
from gossipopt.limits import MAX_TARGETS, remembered_seconds
from gossipopt.losses import Loss
from gossipopt.networks.keyed import Heard, Keyed, Labels
from gossipopt.sets import DecisionSet

LINGER = 2.0  # times the wait after which an answer is stale; then the target rests


class _Resting(NamedTuple):
    since: int  # on `Crowd._clock`
    age: float  # at that time
    packed: Array


class Crowd(Learner[Frame]):
    """A row of `Filters` for each learner and target that it has had news of lately.

    A message holds those rows, each with the age of its newest reading. Without news a target rests: it
    costs no message and no time, and wakes where it left off. After some minutes it is forgotten, unless it
    has no name. `decision` is that of a learner's first target, by name.
    """

    Parameters = Frame
    conserves_sum, keyed = False, True
    needs_network = "steady"

    def __init__(self, parameters: Frame, decision_set: DecisionSet, learners: IntArray) -> None:
        super().__init__(parameters, decision_set, learners)
        fresh = Filters(parameters, decision_set, 1)
        self._fresh, self._lore = fresh.pack(), Lore(fresh, len(learners))
        self.decision = fresh.decision.repeat(len(learners), axis=0)
        self._labels, self._filters = Labels.none(), self._unpack(self._fresh[:0])
        self._vetting = Vetting(parameters)
        self._clock = 0  # ticks that have passed here; `round` may jump
        self._overrun = 0.0  # and the part of one that it lacks
        self._news = np.zeros(0, dtype=np.int64)  # when each row last had any
        self._resting: list[dict[str, _Resting]] = [{} for _ in learners]  # the oldest first
        self._before = self._filters.message(0)  # the rows' messages without this round's readings

    @property
    def message_width(self) -> int:
        return self._filters.message_width + 1

    def observe(self, loss: Loss) -> Keyed:
        readings, turn = readings_in(loss), self.round % TURNS
        cells = np.nonzero(readings.kinds)
        keys = readings.keys(cells)
        if ((rows := self._labels.find(cells[0], keys)) < 0).any():
            self._admit(Labels.of(cells[0][rows < 0], keys[rows < 0])[0], 0)
            rows = self._labels.find(cells[0], keys)
        filters, order = self._filters, np.argsort(rows, kind="stable")
        if not len(filters):
            return Keyed(self._labels, np.zeros((0, self.message_width)))
        self._before = filters.message(turn)
        cells = cells[0][order], cells[1][order]
        filters.observe(batch := Batch.of(readings, cells, rows[order], len(filters), self.parameters))
        self._lore.learn(filters, self._labels.rows, batch.seen)
        self._news[batch.seen] = self._clock
        parts = filters.message(turn), filters.freshness.ages[:, ANYONE, None]
        return Keyed(self._labels, np.concatenate(parts, axis=1))

    def update(self, mixed: Heard) -> None:
        if len(mixed.labels):
            self._hear(mixed)
        self._clock += 1
        if len(self._filters):
            patience = self._filters.freshness.patience()[:, ANYONE]
            self._rest((self._clock - self._news) * self.parameters.tick > LINGER * patience)
        if self.round % 64 == 63:
            self._forget()

    def elapse(self, seconds: float) -> None:
        ticks, self._overrun = divmod(self._overrun + seconds / self.parameters.tick, 1)
        self._clock += int(ticks)
        if len(self._filters):
            self._filters.elapse(seconds)

    def take_over(self, earlier: Learner[Frame], resurveyed: bool) -> None:
        if not isinstance(earlier, Crowd):  # a checkpoint of a tracker that had one target
            state, earlier = earlier.state(), Crowd(earlier.parameters, earlier.set, earlier.learners)
            earlier.restore(state)
        state = earlier.state()
        old, new = earlier._saved_targets(state), Filters(self.parameters, self.set, len(state["keys"]))
        if len(old):
            hand_over(old, new, resurveyed)
        state |= {f"targets.{name}": array for name, array in new.arrays().items()}
        if resurveyed:
            state |= {f"lore.{name}": getattr(self._lore, name) for name in self._lore.saved}
        self.restore(state)

    def vet(self, numbers: Array) -> None:
        self._vetting(numbers, self.round % TURNS)

    def aged(self, numbers: Array, seconds: float) -> Array:
        """Or an old reading would pass for news whenever rounds begin unevenly, and never go stale."""
        return np.column_stack([numbers[:, :-1], numbers[:, -1] + seconds]) if seconds > 0 else numbers

    def links_changed(self, rows: BoolArray) -> None:
        self._filters.track.calm[rows[self._labels.rows]] = 0

    def placed(self) -> Keyed:
        return Keyed(self._labels, self._filters.decision)

    def answers(self, key: str | None = None, ahead: float = 0.0) -> Answers:
        """Resting targets too. A learner that knows none, or not the one asked for, says so in one answer."""
        awake = np.full(len(self._labels), True) if key is None else self._labels.keys == key
        others = [
            (row, name)
            for row, resting in enumerate(self._resting)
            for name in (resting if key is None else resting.keys() & {key})
        ]
        known = {*self._labels.rows[awake].tolist(), *(row for row, _ in others)}
        others += [(row, key or "") for row in range(len(self.learners)) if row not in known]
        labels, filters = self._labels, self._filters
        if others or ahead or not awake.all():
            labels, places = _joined(self._labels[awake], others)
            packed = np.concatenate([self._filters.pack(awake), self._recall(others, 0)])
            filters = self._unpack(packed[np.argsort(places)])
        if ahead:
            filters.look_ahead(ahead)
        return Answers(labels.rows, labels.keys, filters.decision.copy(), *filters.judge())

    def details(self) -> dict[str, Array]:
        answers = self.answers()
        firsts = np.unique(answers.rows, return_index=True)[1]
        return {name: detail[firsts] for name, detail in answers.details.items()}

    def standing(self) -> Standing:
        rows, _, _, _, standing = self.answers()
        firsts = np.unique(rows, return_index=True)[1]
        assert standing
        return Standing([standing.states[first] for first in firsts], standing.ages[firsts])

    def note(self, row: int) -> tuple[TextArray, Array]:
        own = slice(*np.searchsorted(self._labels.rows, [row, row + 1]))
        return self._labels.keys[own], self._filters.pack(own)

    def recount(self, notes: Sequence[tuple[TextArray, Array]]) -> Answers:
        keys, packed = zip(*notes, strict=True)
        filters, rows = self._unpack(np.concatenate(packed)), np.arange(len(notes)).repeat([*map(len, keys)])
        return Answers(rows, np.concatenate(keys), filters.decision, *filters.judge())

    def state(self) -> State:
        pairs = [(row, name) for row, resting in enumerate(self._resting) for name in resting]
        entries = [self._resting[row][name] for row, name in pairs]
        everyone = self._unpack(np.vstack([self._filters.pack(), *(entry.packed for entry in entries)]))
        return {
            **super().state(),
            **{f"targets.{name}": array for name, array in everyone.arrays().items()},
            **{f"lore.{name}": getattr(self._lore, name).copy() for name in self._lore.saved},
            "rows": np.array([*self._labels.rows, *(row for row, _ in pairs)], dtype=np.int64),
            "keys": np.array([*self._labels.keys, *(name for _, name in pairs)], dtype=np.str_),
            "times": np.array([*self._news, *(entry.since for entry in entries)], dtype=np.int64),
            "counters": np.array([self._clock, len(self._labels)]),
        }

    def restore(self, state: State) -> None:
        super().restore(state)
        if "keys" not in state:  # of a tracker that had one target
            self._restore_unnamed(state)
            return
        everyone = self._saved_targets(state)
        for name in self._lore.saved:
            setattr(self._lore, name, saved_like(state, f"lore.{name}", getattr(self._lore, name)).copy())
        self._clock, awake = state["counters"].tolist()
        self._labels, self._news = Labels(state["rows"], state["keys"]), state["times"].copy()
        self._filters, self._resting = everyone, [{} for _ in self.learners]
        self._rest(np.arange(len(everyone)) >= awake, self._news)

    def _saved_targets(self, state: State) -> Filters:
        filters = Filters(self.parameters, self.set, len(state["keys"]))
        filters.restore({name: state.get(f"targets.{name}", np.zeros(0)) for name in filters.arrays()})
        return filters

    def _restore_unnamed(self, state: State) -> None:
        filters = Filters(self.parameters, self.set, len(self.learners))
        filters.restore(state)
        rows = np.flatnonzero(np.isfinite(filters.freshness.ages[:, ANYONE]))
        self._labels, self._filters = Labels(rows, np.full(len(rows), "")), self._unpack(filters.pack(rows))
        self._news = np.full(len(rows), self._clock)

    def _hear(self, heard: Heard) -> None:
        """Who said nothing of a target is taken to hold what this learner held before the round."""
        tick, ages = self.parameters.tick, np.maximum(heard.least(-1), -self.parameters.tick)
        own: IntArray | slice = slice(None)
        if heard.labels.signature != self._labels.signature:
            strange = np.flatnonzero(self._labels.find(heard.labels.rows, heard.labels.keys) < 0)
            newer = ages[strange] < np.array([self._age(*pair) for pair in heard.labels[strange]]) - tick / 2
            # Several peers may each take in new targets, up to their limit, before they hear of each other's.
            room = np.bincount(self._labels.rows, minlength=len(self.learners)) < 2 * MAX_TARGETS
            if (welcome := newer & room[heard.labels.rows[strange]]).any():
                self._admit(heard.labels[strange[welcome]], tick)
            own = heard.labels.find(self._labels.rows, self._labels.keys)
        filters, owners = self._filters, self._labels.rows
        if not len(filters):
            return
        self._news[ages[own] < filters.freshness.ages[:, ANYONE] - tick / 2] = self._clock
        filters.freshness.hear_of(ages[own])
        teaching, silent = self._lore.weights(filters) > 0, 1 - heard.weights[own, None]
        filters.update(heard.sums[own, :-1] + silent * self._before, self.round % TURNS)
        if (restarted := filters.restarted.copy()).any():
            self._lore.withdraw(owners[restarted & teaching])
            self._lore.bequeath(filters, owners, restarted)
        self.decision[owners] = filters.decision[owners.searchsorted(owners)]

    def _admit(self, labels: Labels, played: float) -> None:
        """Wake or begin some rows. `played` is how much of this round the others' ages include."""
        pairs = list(labels)
        newcomers = self._unpack(self._recall(pairs, played))
        for row, name in pairs:
            self._resting[row].pop(name, None)
        self._labels, places = _joined(self._labels, pairs)
        order = np.argsort(places)
        before = self._before if played and len(self._filters) else self._filters.message(0)
        self._before = np.concatenate([before, newcomers.message(self.round % TURNS)])[order]
        self._filters = self._unpack(np.concatenate([self._filters.pack(), newcomers.pack()])[order])
        self._news = np.concatenate([self._news, np.full(len(pairs), self._clock)])[order]

    def _recall(self, pairs: list[tuple[int, str]], played: float) -> Array:
        """Packed rows as they would be by now: after their rest, or new and taught by the lore."""
        entries = [self._resting[row].get(name) for row, name in pairs]
        rested, packed = np.array([*map(bool, entries)], dtype=bool), self._fresh.repeat(len(pairs), axis=0)
        if rested.any():
            filters = self._unpack(np.array([entry.packed for entry in entries if entry]))
            filters.coast(np.array([self._clock - e.since for e in entries if e]) * self.parameters.tick)
            filters.freshness.ages += played
            packed[rested] = filters.pack()
        if not rested.all():
            filters, owners = self._unpack(packed[~rested]), np.array([row for row, _ in pairs])[~rested]
            self._lore.bequeath(filters, owners, np.full(len(owners), True))
            packed[~rested] = filters.pack()
        return packed

    def _age(self, row: int, name: str) -> float:
        """At the end of this round."""
        entry = self._resting[row].get(name)
        return entry.age + (self._clock + 1 - entry.since) * self.parameters.tick if entry else np.inf

    def _rest(self, rows: BoolArray, times: IntArray | None = None) -> None:
        if not rows.any():
            return
        since = np.full(len(rows), self._clock) if times is None else times
        entries = since[rows].tolist(), self._filters.freshness.ages[rows, ANYONE], self._filters.pack(rows)
        for (row, name), when, age, packed in zip(self._labels[rows], *entries, strict=True):
            self._resting[row][name] = _Resting(when, age, packed.copy())
        self._labels, self._news = self._labels[~rows], self._news[~rows]
        self._filters = self._unpack(self._filters.pack(~rows))

    def _forget(self) -> None:
        oldest = self._clock - remembered_seconds(self.parameters.tick) / self.parameters.tick
        for resting in self._resting:
            for name in [name for name in resting if name]:
                if resting[name].since >= oldest and len(resting) <= MAX_TARGETS:
                    break
                del resting[name]

    def _unpack(self, packed: Array) -> Filters:
        return Filters.unpack(self.parameters, self.set, packed)


def _joined(labels: Labels, pairs: list[tuple[int, str]]) -> tuple[Labels, IntArray]:
    rows = np.array([row for row, _ in pairs], dtype=np.int64)
    keys = np.array([name for _, name in pairs], dtype=np.str_)
    return Labels.of(np.concatenate([labels.rows, rows]), np.concatenate([labels.keys, keys]))
