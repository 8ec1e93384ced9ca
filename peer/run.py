"""A peer's share of one run: its learners, their rounds and their snapshots."""

import re
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from gossipopt.arrays import Array, State
from gossipopt.errors import require
from gossipopt.learners import Answers
from gossipopt.losses import Loss
from gossipopt.messages import Dense, Message
from gossipopt.models.schema import Schema
from gossipopt.released import with_wrapped_delay
from gossipopt.rounds import Players
from gossipopt.rpc.codec import decode_chart, decode_tensor
from gossipopt.rpc.setups import decode_plan, decode_rows
from gossipopt.storage.checkpoints import nest, part_of
from gossipopt.v1 import control_pb2
from peer.link import LinkState
from peer.neighbourhood import Neighbourhood


def require_run_id(run_id: str) -> None:
    """Run ids become file names."""
    require(re.fullmatch(r"[A-Za-z0-9_-]{1,64}", run_id), "a run id is 1 to 64 letters, digits, - or _")


class Share(Players, ABC):
    """What orchestrated and live runs have in common: all but the way to the neighbours."""

    def __init__(self, setup: control_pb2.Setup, state: State | None = None) -> None:
        require_run_id(setup.run_id)
        require(setup.checkpoint_every, "checkpoint_every must be positive")
        self.setup, self.id = setup, setup.run_id
        plan, (rows, learners) = decode_plan(setup), decode_rows(setup)
        self.positions = (
            decode_tensor(setup.positions) if setup.HasField("positions") else np.zeros((len(learners), 0))
        )
        require(
            self.positions.ndim == 2 and len(self.positions) == len(learners), "positions has the wrong shape"
        )
        super().__init__(plan, rows, learners)
        self.reported_width = 0 if self.learner.sparse else plan.decision_set.dimension
        self.chart = decode_chart(setup.chart) if setup.HasField("chart") else None
        self.schema = Schema.from_json(setup.schema) if setup.schema else None
        fits = (
            not self.schema or self.schema.features * self.schema.outputs == self.plan.decision_set.dimension
        )
        require(fits, "the schema does not fit the decisions")
        self.played_at = time.time()
        self._played_sum, self._played = np.zeros(self.learner.decision.shape), 0
        self._last: tuple[Loss, Array] | Array | None = None  # the last losses, or what gives them
        self.timed_rounds, self.round_seconds = 0, 0.0
        if state is not None:
            self.learner.restore(part_of(with_wrapped_delay(state), "learner"))
            self.mixer.restore(part_of(state, "mixer"))
            self._played_sum, self._played = state["played_sum"].copy(), int(state["played"])

    @abstractmethod
    def links(self) -> Mapping[int, LinkState]:
        """By the neighbour's number."""

    @property
    def round(self) -> int:
        return self.learner.round

    @property
    def at_checkpoint(self) -> bool:
        return self.round % self.setup.checkpoint_every == 0 or self.round == self.setup.rounds

    def name(self, row: int) -> str:
        return self.setup.names[row] if self.setup.names else ""

    def speak(self, loss: Loss) -> Message | None:
        decision, self._began = self.learner.decision, time.perf_counter()
        #: The decisions of the round that is under way, or no number of them if the learners are sparse.
        self.playing = decision[:, : self.reported_width].copy()
        self._losses = (loss, self.playing) if self.reported_width else loss.value(decision)
        return super().speak(loss)

    def listen(self, stack: Message | None) -> None:
        super().listen(stack)
        self._count_round()

    def _count_round(self) -> None:
        self._played, self._last = self._played + 1, self._losses
        if changes := self.learner.changes():  # the sum then lacks (the rounds played) × the decision
            self._played_sum[changes.rows, changes.columns] -= self._played * (changes.after - changes.before)
        else:
            self._played_sum += self.playing
        self.timed_rounds, self.played_at = self.timed_rounds + 1, time.time()
        self.round_seconds += time.perf_counter() - self._began

    # peer/live still uses the next three. They go once it calls `speak` and `listen`, which take messages.
    async def play(self, loss: Loss) -> Array:
        return self.finish_round(await self.exchange(self.begin_round(loss)))  # type: ignore[attr-defined]

    def begin_round(self, loss: Loss) -> Any:
        return message.values if isinstance(message := self.speak(loss), Dense) else message

    def finish_round(self, mixed: Any) -> Array:
        self.learner.finish_round(mixed)
        self._count_round()
        return self.playing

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
        }


class Run(Share):
    """Of an orchestrated run, whose neighbours are fixed."""

    def __init__(self, setup: control_pb2.Setup, state: State | None = None) -> None:
        super().__init__(setup, state)
        self.neighbourhood = Neighbourhood(setup, self.mixer, self.wire)
        self.neighbourhood.round = self.round

    @classmethod
    def from_snapshot(cls, state: State) -> "Run":
        return cls(control_pb2.Setup.FromString(state["setup"].tobytes()), state)

    def links(self) -> Mapping[int, LinkState]:
        return self.neighbourhood.links

    async def play(self, loss: Loss) -> Array:
        """Play one round, and return what was played."""
        message = self.speak(loss)
        self.listen(message and await self.neighbourhood.exchange(self.round, message))
        self.neighbourhood.round = self.round
        return self.playing
