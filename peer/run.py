"""A peer's share of one run: its learners, their rounds and their snapshots."""

import re
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from gossipopt.arrays import Array, State, all_finite
from gossipopt.errors import InputError, require
from gossipopt.learners import Answers
from gossipopt.losses import Loss
from gossipopt.models.schema import Schema
from gossipopt.networks import Keyed
from gossipopt.rpc.codec import decode_chart, decode_tensor
from gossipopt.rpc.setups import decode_plan, decode_rows
from gossipopt.storage.checkpoints import nest, part_of
from gossipopt.tracing import Tracer
from gossipopt.v1 import control_pb2
from peer.link import LinkState
from peer.neighbourhood import Neighbourhood


def require_run_id(run_id: str) -> None:
    """Run ids become file names."""
    require(re.fullmatch(r"[A-Za-z0-9_-]{1,64}", run_id), "a run id is 1 to 64 letters, digits, - or _")


class Share(ABC):
    """What orchestrated and live runs have in common: all but the way to the neighbours."""

    def __init__(self, setup: control_pb2.Setup, state: State | None = None) -> None:
        require_run_id(setup.run_id)
        require(setup.checkpoint_every, "checkpoint_every must be positive")
        self.setup, self.id = setup, setup.run_id
        self.plan = decode_plan(setup)
        self.rows, learners = decode_rows(setup)
        self.positions = (
            decode_tensor(setup.positions) if setup.HasField("positions") else np.zeros((len(learners), 0))
        )
        require(
            self.positions.ndim == 2 and len(self.positions) == len(learners), "positions has the wrong shape"
        )
        self.learner, self.mixer = self.plan.start(self.rows, learners)
        self._backlog = self.plan.backlog(learners)
        self.chart = decode_chart(setup.chart) if setup.HasField("chart") else None
        self.schema = Schema.from_json(setup.schema) if setup.schema else None
        fits = (
            not self.schema or self.schema.features * self.schema.outputs == self.plan.decision_set.dimension
        )
        require(fits, "the schema does not fit the decisions")
        #: Set by the driver that collects it.
        self.tracer: Tracer | None = None
        self.played_at = time.time()
        self._played_sum, self._played = np.zeros(self.learner.decision.shape), 0
        self._last: tuple[Loss, Array] | Array | None = None  # the last losses, or what gives them
        self.timed_rounds, self.round_seconds = 0, 0.0
        if state is not None:
            self.learner.restore(part_of(state, "learner"))
            self.mixer.restore(part_of(state, "mixer"))
            if self._backlog:
                self._backlog.restore(part_of(state, "backlog"))
            self._played_sum, self._played = state["played_sum"].copy(), int(state["played"])

    @abstractmethod
    def links(self) -> Mapping[int, LinkState]:
        """By the neighbour's number."""

    @abstractmethod
    async def exchange(self, message: Array | Keyed | None) -> Any:
        """Gossip the coming round's message, and return the mix; `None` for a silent round's `None`."""

    @property
    def round(self) -> int:
        return self.learner.round

    @property
    def at_checkpoint(self) -> bool:
        return self.round % self.setup.checkpoint_every == 0 or self.round == self.setup.rounds

    def name(self, row: int) -> str:
        return self.setup.names[row] if self.setup.names else ""

    async def play(self, loss: Loss) -> Array:
        """Play one round; return what was played, or no number of it if the learners are sparse."""
        return self.finish_round(await self.exchange(self.begin_round(loss)))

    def begin_round(self, loss: Loss) -> Any:
        """Take the round's losses, and return the message for the neighbours; `None` in a silent round."""
        learner, self._began = self.learner, time.perf_counter()
        self._playing = played = learner.decision[:, : 0 if learner.sparse else None].copy()
        self._losses = loss.value(learner.decision) if learner.sparse else (loss, played)
        if self.tracer:
            self.tracer.note()
        message: Any = learner.observe(
            self._backlog.swap(learner.round, loss, played) if self._backlog else loss
        )
        if message is not None:
            if misfit := self.plan.misfit(learner, message):
                raise InputError(misfit)
            if self.tracer and isinstance(message, Keyed):
                self.tracer.count(message)
            message = self.plan.as_sent(message)
            if not all_finite(message.values if isinstance(message, Keyed) else message):
                raise InputError(f"the message of round {learner.round + 1} overflowed; rescale the data")
        return message

    def finish_round(self, mixed: Any) -> Array:
        """Take the mix, and return what was played."""
        learner, played = self.learner, self._playing
        learner.finish_round(mixed)
        self._played, self._last = self._played + 1, self._losses
        if learner.sparse:  # the sum then lacks (the rounds played) × the decision
            rows, columns, before, after = learner.changes()
            self._played_sum[rows, columns] -= self._played * (after - before)
        else:
            self._played_sum += played
        self.timed_rounds, self.played_at = self.timed_rounds + 1, time.time()
        self.round_seconds += time.perf_counter() - self._began
        return played

    def moment(self) -> float | None:
        """The middle of the coming round; on this machine's clock if the run was live."""
        if self.chart is None:
            return None
        return (
            float(self.chart.times(np.array(self.round)))
            if self.setup.rounds
            else self.played_at + self.chart.tick / 2
        )

    def answers(self, key: str | None) -> Answers:
        return self.learner.answers(key)

    def carry_on(self, earlier: "Share") -> None:
        """Keep the counts of the share that this one replaces."""
        self._played_sum, self._played = earlier._played_sum, earlier._played
        self.timed_rounds, self.round_seconds = earlier.timed_rounds, earlier.round_seconds

    def average(self, rows: slice, columns: slice) -> Array:
        """The mean of the decisions played, or the first decision before any is."""
        return (
            self._played_sum[rows, columns] / self._played
            + self.learner.sparse * self.learner.decision[rows, columns]
            if self._played
            else self.learner.decision[rows, columns]
        )

    def last_losses(self, rows: slice) -> Array | None:
        if isinstance(self._last, np.ndarray):
            return self._last[rows]
        if self._last is None or getattr(self._last[0], "targets", None) is not None:
            return None
        return self._last[0][rows].value(self._last[1][rows])

    def snapshot(self) -> State:
        return {
            "setup": np.frombuffer(self.setup.SerializeToString(), np.uint8),
            "played_sum": self._played_sum.copy(),
            "played": np.array(self._played),
            **nest(learner=self.learner.state(), mixer=self.mixer.state()),
            **nest(backlog=self._backlog.state() if self._backlog else {}),
        }


class Run(Share):
    """Of an orchestrated run, whose neighbours are fixed."""

    def __init__(self, setup: control_pb2.Setup, state: State | None = None) -> None:
        super().__init__(setup, state)
        self.neighbourhood = Neighbourhood(setup, self.mixer, self.learner)
        self.neighbourhood.round = self.round

    @classmethod
    def from_snapshot(cls, state: State) -> "Run":
        return cls(control_pb2.Setup.FromString(state["setup"].tobytes()), state)

    def links(self) -> Mapping[int, LinkState]:
        return self.neighbourhood.links

    async def exchange(self, message: Array | Keyed | None) -> Any:
        if message is not None:
            return await self.neighbourhood.exchange(self.round, message)
        self.neighbourhood.round = self.round + 1
        return None
