"""The tracker's state machine."""

from typing import Any

import numpy as np

from gossipopt.arrays import Array, BoolArray, IntArray, State, row_dots, row_norms
from gossipopt.errors import InputError
from gossipopt.learners.base import Facts, Learner, Standing, saved_like
from gossipopt.learners.tracker import confidence
from gossipopt.learners.tracker.agility import Agility
from gossipopt.learners.tracker.batch import Batch
from gossipopt.learners.tracker.common import TURNS, Common
from gossipopt.learners.tracker.frame import Frame
from gossipopt.learners.tracker.freshness import ANYONE, OWN, Freshness
from gossipopt.learners.tracker.ground import Ground
from gossipopt.learners.tracker.habits import Habits
from gossipopt.learners.tracker.motion import Motion
from gossipopt.learners.tracker.rescue import RATE, ROUGHNESS, Rescue
from gossipopt.learners.tracker.track import Track
from gossipopt.losses import Loss
from gossipopt.losses.readings import SensorReadings
from gossipopt.sets import Box, DecisionSet

FARTHEST = 1e4  # times the problem's own default set, which the paper's algorithms need to be small


class Tracker(Learner[Frame]):
    """Follows a moving target from sensor readings, with one message a round and no settings.

    For each of two models of motion a learner holds a quadratic S in the target's state. In a round it forms
    z = S + n·(1 − θ)·(the quadratic model of its own loss) and gossips it; then

        S ← advance((1 + θ)·Σⱼ Pᵢⱼ·zⱼ − θ·previous),   previous ← advance(z).

    The decision blends the two minima. On a complete graph θ = 0, and each S is a central Kalman filter.
    """

    Parameters = Frame
    conserves_sum = False  # a lost message changes the weights of readings, and biases nothing

    @classmethod
    def derive(cls, facts: Facts) -> Frame:
        return Frame.of(facts)

    @classmethod
    def default_set(cls, usual: DecisionSet) -> DecisionSet:
        if not isinstance(usual, Box):
            return usual
        margin = FARTHEST * np.max(np.subtract(usual.high, usual.low))
        return Box(usual.dimension, usual.low - margin, usual.high + margin)

    def __init__(self, parameters: Frame, decision_set: DecisionSet, learners: IntArray) -> None:
        super().__init__(parameters, decision_set, learners)
        k, model = len(learners), parameters.model
        self._common = common = Common(k, model.rank, len(model.kinds))
        self._track, self._ground = Track(Motion(model), parameters, k), Ground(parameters, k)
        self._habits, self._agility = Habits(parameters, common, k), Agility(common, parameters.size)
        self._rescue, self._freshness = Rescue(model, common, k), Freshness(k, parameters.tick)
        self._lagging = np.zeros(k, dtype=bool)
        self._own_geometry, self._pairs = np.zeros_like(common.geometry), np.triu_indices(model.rank)
        self._restart(np.ones(k, dtype=bool), self._ground.start(np.zeros((k, model.rank))), np.full(k, 0.5))
        self.decision = self.set.project(np.tile(parameters.centre, (k, 1)))

    @property
    def message_width(self) -> int:
        return len(self._common.numbers[0, 0]) + self._track.message_width

    def observe(self, loss: Loss) -> Array:
        if not isinstance(loss, SensorReadings):
            raise InputError(f"tracker needs sensor readings, not a {loss.kind} loss")
        frame, common, batch = self.parameters, self._common, Batch(loss, self.parameters)
        self._freshness.pass_round(batch, frame.tick)
        if len(batch.rows):
            self._read(batch)
        # A sensor that has fallen silent takes its readings out at the pace at which it put them in.
        silent = self._freshness.overdue()[:, OWN]
        if silent.any():
            self._own_geometry[silent] = 0
            gaps = self._freshness.gaps[:, OWN]
            self._rescue.fade(RATE * (silent & (gaps > 0)) * frame.tick / np.maximum(gaps, frame.tick))
        common.geometry += RATE * (frame.size * self._own_geometry - common.geometry)
        common.freshness[...] = self._freshness.signal()
        return np.concatenate([common.numbers[:, self.round % TURNS], self._track.message()], axis=1)

    def update(self, mixed: Array | None) -> None:
        assert mixed is not None
        common, track, ground, turn = self._common, self._track, self._ground, self.round % TURNS
        split = common.numbers.shape[2]
        common.numbers[:, turn] = mixed[:, :split]
        track.mix(mixed[:, split:])
        if turn == common.freshness_turn:
            self._freshness.hear(common.freshness)
        if turn == common.doubt_turn and (lost := self._rescue.lost(track.position, ground.reach)).any():
            rough = self._rescue.rough[lost]
            self._restart(lost, ground.start(rough), ROUGHNESS * np.maximum(row_norms(rough), 1))
        fresh, seconds = ~self._freshness.overdue()[:, ANYONE], self.parameters.tick
        self._lagging[...] = self._habits.misfit()
        # A misfit may be a track that lags. It then adapts within two readings, and without caution.
        hurry = self._lagging * seconds / np.maximum(self._freshness.gaps[:, OWN], seconds) / 2
        memory = np.maximum(track.memory(seconds), hurry)
        weight = self._agility.adapt(memory, self._habits.lasting() * ~self._lagging, ground.reach, fresh)
        track.advance(weight, common.agility, ground.reach, seconds)
        reach = ground.reach
        ground.follow(track.position, self._rescue.distance(), fresh)
        if (misjudged := ground.reach > 2 * reach).any():  # the track's prior was far too narrow
            self._restart(misjudged, track.position[misjudged], ground.reach[misjudged] / 2)
        self._decide(fresh)

    def links_changed(self, rows: BoolArray) -> None:
        self._track.calm[rows] = 0

    def details(self) -> dict[str, Array]:
        frame, (_, unsure) = self.parameters, self._confidence()
        rank, dimension = frame.model.rank, len(frame.centre)
        covariance = np.tile(np.eye(dimension) / 16, (len(unsure), 1, 1))  # for a height that is not seen
        covariance[:, :rank, :rank] = unsure
        return {
            "position": self.decision.copy(),
            "velocity": frame.outward(self._track.velocity),
            "covariance": covariance * frame.span**2,
            "deviation": frame.span * np.sqrt(unsure[:, 0, 0] + unsure[:, 1, 1]),
        }

    def standing(self) -> Standing:
        ages = self._freshness.ages[:, ANYONE]
        evidence, unsure = self._confidence()
        held_back = row_norms(self._displacement()[:, :2]) ** 2 > unsure[:, 0, 0] / 2 + unsure[:, 1, 1] / 2
        misfit = self._habits.misfit() | self._track.miscalibrated()
        weak = misfit | held_back | confidence.is_unfixed(evidence, unsure) | (self._common.doubt > 1)
        causes = [np.isinf(ages), self._freshness.overdue()[:, ANYONE], weak]
        return Standing(np.select(causes, ["none", "stale", "weak"], "ok").tolist(), ages.copy())

    def state(self) -> State:
        return super().state() | {name: array.copy() for name, array in self._arrays().items()}

    def restore(self, state: State) -> None:
        super().restore(state)
        if "last_read" in state:
            self._migrate(saved_like(state, "last_read", np.empty((len(self.learners), 1))))
            return
        for name, array in self._arrays().items():
            array[...] = saved_like(state, name, array)

    def _arrays(self) -> State:
        parts: dict[str, Any] = {"track": self._track, "ground": self._ground, "habits": self._habits}
        parts |= {"rescue": self._rescue, "freshness": self._freshness}
        arrays = {
            "common": self._common.numbers,
            "own_geometry": self._own_geometry,
            "lagging": self._lagging,
        }
        return arrays | {
            f"{key}.{name}": getattr(part, name) for key, part in parts.items() for name in part.saved
        }

    def _migrate(self, last_read: Array) -> None:
        """From format 1, whose models were others: start again from its decision, and keep its age."""
        frame, k = self.parameters, len(self.learners)
        self._freshness.ages[...] = (self.round - last_read - 0.5) * frame.tick
        positions = self._ground.start(frame.inward(self.decision))
        self._restart(np.ones(k, dtype=bool), positions, np.full(k, ROUGHNESS / 4))

    def _read(self, batch: Batch) -> None:
        """Weigh this round's readings, and add their quadratic model to the track."""
        common, track, habits = self._common, self._track, self._habits
        lasting = habits.lasting() * ~self._lagging
        expansion, slopes, unsure, bending = track.expand(batch, common.surprise)
        errors, trust, noise, total, unmended = habits.judge(batch, expansion, unsure, bending)
        apart = row_dots(slopes, track.apart[batch.rows])
        self._agility.score(batch, errors + track.weight[batch.rows] * apart, apart, trust / total)
        self._rescue.remember(batch, expansion, track.position)

        rows, columns = self._pairs
        geometry = batch.mean(expansion.slopes[:, rows] * expansion.slopes[:, columns] / unmended[:, None])
        rate = batch.seen * np.maximum(RATE, 1 / np.maximum(habits.counts, 1))
        self._own_geometry += rate[:, None] * (geometry - self._own_geometry)

        track.add(batch, slopes, errors, trust / noise)
        track.fade(batch.seen, common.experience, self._ground.reach)
        track.draw(*self._ground.prior(track.position), batch.counts * lasting)
        common.experience += batch.seen
        common.readings += batch.seen

    def _restart(self, rows: BoolArray, positions: Array, deviations: Array) -> None:
        """Forget the track, and what was learnt from its errors."""
        common, ground = self._common, self._ground
        self._track.restart(rows, positions, deviations)
        self._habits.forget(rows)
        ground.jump(rows, positions)
        common.experience[rows] = common.doubt[rows] = 0
        self._agility.restart(rows, ground.reach)

    def _decide(self, fresh: BoolArray) -> None:
        frame, position = self.parameters, self._ground.confine(self._track.position, fresh)
        if (across := frame.across) is not None:  # the line is half way between the two sides
            mirrored = row_dots(row_dots(self._blindness(), across), across) > 0.5
            position = position - (mirrored * row_dots(position, across))[:, None] * across
        self.decision = self.set.project(frame.centre + frame.outward(position))

    def _displacement(self) -> Array:
        """From the answer to the track, where the set, a silence or a line of sensors keeps them apart."""
        return self._track.position - self.parameters.inward(self.decision)

    def _geometry(self) -> Array:
        (rows, columns), rank = self._pairs, self.parameters.model.rank
        matrices = np.empty((len(self.learners), rank, rank))
        matrices[:, rows, columns] = matrices[:, columns, rows] = self._common.geometry
        return matrices

    def _blindness(self) -> Array:
        return confidence.blindness(
            self._rescue.sensors_heard()[1], self._geometry(), self._habits.lasting(), self._ground.reach
        )

    def _confidence(self) -> tuple[confidence.Evidence, Array]:
        track, rank = self._track, self.parameters.model.rank
        evidence = confidence.Evidence(
            track.covariance[:, :rank, :rank] * np.exp(self._common.surprise)[:, None, None],
            track.apart[:, :rank] / 2,
            track.calibration_shift(),
            self._ground.beyond,
            self._geometry(),
            self._habits.lasting(),
            self._common.jitter,
            self._blindness(),
            track.position - self._rescue.sensors_heard()[0],
            self._ground.reach,
        )
        unsure = confidence.covariance(evidence, self.parameters.spare)
        return evidence, unsure + confidence.outer(self._displacement())
