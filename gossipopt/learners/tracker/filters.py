"""The tracker's round, for any number of rows. A row is one sensor's view of one target."""

import math
from typing import Any, Self

import numpy as np

from gossipopt.arrays import Array, BoolArray, IntArray, State, row_dots, row_norms
from gossipopt.learners.base import Standing, saved_like
from gossipopt.learners.tracker import confidence
from gossipopt.learners.tracker.agility import Agility
from gossipopt.learners.tracker.batch import Batch
from gossipopt.learners.tracker.common import Common, upper_triangle
from gossipopt.learners.tracker.frame import Frame
from gossipopt.learners.tracker.freshness import ANYONE, OWN, Freshness
from gossipopt.learners.tracker.ground import Ground
from gossipopt.learners.tracker.habits import Habits
from gossipopt.learners.tracker.pings import LEAD, Pings
from gossipopt.learners.tracker.rescue import RATE, ROUGHNESS, Rescue
from gossipopt.learners.tracker.track import Tangents, Track, fading
from gossipopt.sets import DecisionSet

SHRUNK = 4.0  # by so much, the ground of a real target never shrinks in one round


class Filters:
    """Rows that know nothing yet. No row's result depends on the rows beside it, so they can be regrouped."""

    def __init__(self, frame: Frame, decision_set: DecisionSet, count: int, blank: bool = False) -> None:
        self.frame, self.set, model = frame, decision_set, frame.model
        self.common = common = Common(count, model.rank, len(model.kinds), frame.paired)
        self.track, self.ground = Track(frame, count), Ground(frame, count)
        self.habits, self._agility = Habits(frame, common, count), Agility(common, frame.size)
        self._rescue, self.freshness = Rescue(model, common, count), Freshness(count, frame.tick)
        self._pings = Pings(frame, common, self.track, self.habits)
        self.lagging, self.restarted = np.zeros((2, count), dtype=bool)
        self._own_geometry, self._pairs = np.zeros_like(common.geometry), upper_triangle(model.rank)
        self.decision = self.set.project(np.tile(frame.centre, (count, 1)))
        if not blank:
            self.begin(np.ones(count, dtype=bool))

    @classmethod
    def unpack(cls, frame: Frame, decision_set: DecisionSet, packed: Array) -> Self:
        filters, start = cls(frame, decision_set, len(packed), blank=True), 0
        for array in filters.arrays().values():
            width = math.prod(array.shape[1:])
            array[...], start = packed[:, start : start + width].reshape(array.shape), start + width
        return filters

    def __len__(self) -> int:
        return len(self.decision)

    def pack(self, rows: slice | IntArray | BoolArray = slice(None)) -> Array:
        """The whole state of some rows, as one table."""
        parts = [array[rows] for array in self.arrays().values()]
        return np.concatenate([part.reshape(len(part), math.prod(part.shape[1:])) for part in parts], axis=1)

    def arrays(self) -> State:
        parts: dict[str, Any] = {"track": self.track, "ground": self.ground, "habits": self.habits}
        parts |= {
            "rescue": self._rescue,
            "freshness": self.freshness,
            "pings": self._pings,
            "joint": self.track.joint,
        }
        arrays: State = {"decision": self.decision, "common": self.common.numbers}
        arrays |= {"own_geometry": self._own_geometry, "lagging": self.lagging}
        return arrays | {
            f"{key}.{name}": getattr(part, name) for key, part in parts.items() for name in part.saved
        }

    def restore(self, state: State) -> None:
        if "last_read" not in state:
            for name, array in self.arrays().items():
                array[...] = saved_like(state, name, array)
            return
        # Format 1 had other models. Start again from its decision, and keep its age.
        self.decision = saved_like(state, "decision", self.decision).copy()
        rounds = state["round"] - saved_like(state, "last_read", np.empty((len(self), 1)))
        self.freshness.ages[...] = (rounds - 0.5) * self.frame.tick
        positions = self.ground.start(self.frame.locate(self.decision))
        self.restart(np.ones(len(self), dtype=bool), positions, np.full(len(self), ROUGHNESS / 4))

    def begin(self, rows: BoolArray) -> None:
        """Start these rows in the middle of the sensors."""
        middles = np.zeros((np.count_nonzero(rows), self.frame.model.rank))
        self.restart(rows, self.ground.start(middles), np.full(len(middles), 0.5))

    @property
    def message_width(self) -> int:
        return int(self.common.numbers.shape[2]) + self.track.message_width

    def message(self, turn: int) -> Array:
        return np.concatenate([self.common.numbers[:, turn], self.track.message()], axis=1)

    def observe(self, batch: Batch) -> None:
        frame, common = self.frame, self.common
        gaps = self.freshness.ages[:, ANYONE].copy()
        self.freshness.pass_round(batch, frame.tick)
        self._pings.begin_round(batch, self.ground.reach)
        if len(batch.rows):
            self._read(batch, gaps)
        if self._pings.in_use and (again := self._pings.pass_again(~batch.seen)):
            self._own_geometry[again[0].seen] = self._information(*again)[again[0].seen]
        if self.ground.bounded:
            self.track.push(self.ground.allowed(self.track.position) - self.track.position)
        # A sensor that has fallen silent takes its readings out at the pace at which it put them in.
        silent = self.freshness.overdue()[:, OWN]
        if silent.any():
            self._own_geometry[silent] = 0
            gaps = self.freshness.gaps[:, OWN]
            self._rescue.fade(RATE * (silent & (gaps > 0)) * frame.tick / np.maximum(gaps, frame.tick))
        common.geometry += RATE * (frame.size * self._own_geometry - common.geometry)
        common.freshness[...] = self.freshness.signal()

    def update(self, mixed: Array, turn: int) -> None:
        common, track, ground = self.common, self.track, self.ground
        split, self.restarted[:] = common.numbers.shape[2], False
        common.numbers[:, turn] = mixed[:, :split]
        if news := track.mix(mixed[:, split:]):
            self._pings.end_round(*news)
            self.freshness.hear_of(np.where(news[0], self.frame.tick, np.inf))
        if turn == common.freshness_turn and not self.frame.keyed:  # keyed messages carry the ages themselves
            self.freshness.hear(common.freshness)
        if turn == common.doubt_turn and (lost := self._rescue.lost(track.position, ground.reach)).any():
            rough = self._rescue.rough[lost]
            self.restart(lost, ground.start(rough), ROUGHNESS * np.maximum(row_norms(rough), 1))
        fresh, seconds = ~self.freshness.overdue()[:, ANYONE], self.frame.tick
        self.lagging[...] = self.habits.misfit()
        # A misfit may be a track that lags. It then adapts within two readings, and without caution.
        hurry = self.lagging * seconds / np.maximum(self.freshness.gaps[:, OWN], seconds) / 2
        memory = np.maximum(track.memory(seconds), hurry)
        weight = self._agility.adapt(memory, self.habits.lasting() * ~self.lagging, ground.reach, fresh)
        before = track.mean, track.covariance
        track.advance(weight, self._motion_agility(), ground.reach, seconds)
        if news:
            self._pings.restrain(*before, news[1])
        reach = ground.reach
        ground.follow(track.position, self._rescue.distance(), fresh)
        if (misjudged := ground.reach > 2 * reach).any():  # the track's prior was far too narrow
            self.restart(misjudged, track.position[misjudged], ground.reach[misjudged] / 2)
        # After wild readings. Models that are far too agile would each follow the noise, and stay so.
        np.copyto(common.agility, 3 * np.log(ground.reach), where=ground.reach < reach / SHRUNK)
        self._decide(fresh)

    def coast(self, seconds: Array) -> None:
        """Carry each row over a silence of so many seconds."""
        self.freshness.ages += seconds[:, None]
        self.track.advance(self.track.weight, self._motion_agility(), self.ground.reach, seconds[:, None])
        self._decide(np.zeros(len(self), dtype=bool))

    def elapse(self, seconds: float) -> None:
        """Move the coming round by so many seconds, either way."""
        self.freshness.ages += seconds
        self._pings.held[..., LEAD] -= seconds
        self.look_ahead(seconds)

    def look_ahead(self, seconds: float) -> None:
        self.track.coast(self._motion_agility(), self.ground.reach, seconds)
        self._decide(~self.freshness.overdue()[:, ANYONE])

    def judge(self) -> tuple[dict[str, Array], Standing]:
        """What a query says beside the decision."""
        frame, ages, rank = self.frame, self.freshness.ages[:, ANYONE], self.frame.model.rank
        evidence, dimension = self._evidence(), len(frame.centre)
        displacement = self.track.position - frame.locate(self.decision)  # by the set, a silence or a line
        unsure = confidence.covariance(evidence, frame.spare) + confidence.outer(displacement)
        unseen = 1 / 16 if frame.model.surface.height is None else 1e-12  # the variance of a height
        covariance, velocity = np.tile(unseen * np.eye(dimension), (len(self), 1, 1)), 0 * self.decision
        covariance[:, :rank, :rank], velocity[:, :rank] = unsure, frame.span * self.track.velocity
        variance = unsure[:, 0, 0] + unsure[:, 1, 1]
        details = {"position": self.decision.copy(), "velocity": velocity}
        details |= {"covariance": covariance * frame.span**2, "deviation": frame.span * np.sqrt(variance)}
        held_back = row_norms(displacement[:, :2]) ** 2 > variance / 2
        misfit = self.habits.misfit() | self.track.miscalibrated()
        weak = misfit | held_back | confidence.is_unfixed(evidence, unsure) | (self.common.doubt > 1)
        causes = [np.isinf(ages), self.freshness.overdue()[:, ANYONE], weak]
        return details, Standing(np.select(causes, ["none", "stale", "weak"], "ok").tolist(), ages.copy())

    def _read(self, batch: Batch, gaps: Array) -> None:
        """Weigh this round's readings, and add their quadratic model to the track."""
        common, track, habits = self.common, self.track, self.habits
        lasting = habits.lasting() * ~self.lagging
        tangents = track.expand(batch, self._pings.pace.surprise() if self._pings.in_use else common.surprise)
        expansion, slopes, unsure, bending, other_bending = tangents
        errors, trust, noise, total, unmended = verdict = habits.judge(
            batch, expansion, unsure, bending + other_bending
        )
        apart = row_dots(slopes, track.apart[batch.at])
        self._agility.score(batch, errors + track.weight[batch.at] * apart, apart, trust / total)
        self._rescue.remember(batch, expansion, track.position)

        rate = batch.seen * np.maximum(RATE, 1 / np.maximum(habits.counts, 1))
        self._own_geometry += rate[:, None] * (
            self._information(batch, tangents, unmended) - self._own_geometry
        )

        if self._pings.in_use:
            self._pings.first_pass(batch, tangents, verdict, gaps)
        else:
            track.add(batch, slopes, errors, trust / (noise + bending))
        track.fade(batch.seen * fading(common.experience), self.ground.reach)
        track.draw(*self.ground.prior(track.position), batch.counts * lasting)
        common.experience += batch.seen
        common.readings += batch.seen

    def _information(self, batch: Batch, tangents: Tangents, variances: Array) -> Array:
        (rows, columns), slopes = self._pairs, tangents.expansion.slopes
        return batch.mean(slopes[:, rows] * slopes[:, columns] / variances[:, None])

    def _motion_agility(self) -> Array:
        return self._pings.agility() if self.frame.paired else self.common.agility

    def restart(self, rows: BoolArray, positions: Array, deviations: Array) -> None:
        """Forget the track, and what was learnt from its errors."""
        common, ground = self.common, self.ground
        self.track.restart(rows, positions, deviations)
        self.habits.forget(rows)
        ground.jump(rows, positions)
        common.experience[rows] = common.doubt[rows] = 0
        self._agility.restart(rows, ground.reach)
        self._pings.restart(rows)
        self.restarted |= rows

    def _decide(self, fresh: BoolArray) -> None:
        frame, position = self.frame, self.ground.confine(self.track.position, fresh)
        if (across := self.ground.across) is not None:  # the line is half way between the two sides
            mirrored = row_dots(row_dots(self._blindness(), across), across) > 0.5
            position = position - (mirrored * row_dots(position, across))[:, None] * across
        self.decision = self.set.project(frame.place(self.ground.allowed(position)))

    def _geometry(self) -> Array:
        (rows, columns), rank = self._pairs, self.frame.model.rank
        matrices = np.empty((len(self), rank, rank))
        matrices[:, rows, columns] = matrices[:, columns, rows] = self.common.geometry
        return matrices

    def _blindness(self) -> Array:
        scatter, lasting = self._rescue.sensors_heard()[1], self.habits.lasting()
        return self.ground.unmirror(
            confidence.blindness(scatter, self._geometry(), lasting, self.ground.reach)
        )

    def _evidence(self) -> confidence.Evidence:
        track, rank = self.track, self.frame.model.rank
        return confidence.Evidence(
            track.covariance[:, :rank, :rank] * np.exp(self.common.surprise)[:, None, None],
            track.apart[:, :rank] / 2,
            track.calibration_shift(),
            self.ground.beyond,
            self._geometry(),
            self.habits.lasting(),
            self.common.jitter,
            self._blindness(),
            track.position - self._rescue.sensors_heard()[0],
            self.ground.reach,
        )
