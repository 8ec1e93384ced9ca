"""Everything that the learners of a run must agree on."""

from dataclasses import dataclass
from typing import Any, cast

from scipy import sparse

from gossipopt.arrays import Array, IntArray
from gossipopt.errors import require
from gossipopt.learners import LEARNERS, Learner
from gossipopt.limits import MAX_MESSAGE_BYTES
from gossipopt.messages import Message, Wire, as_message
from gossipopt.messages.compression import Compression
from gossipopt.networks import Faults, Mixer, Schedule, TolerantMixer
from gossipopt.networks.compressed_mixing import CompressedMixer
from gossipopt.released import ReleasedPlan
from gossipopt.sets import DecisionSet
from gossipopt.wrappers import Setting

__all__ = ["Plan"]


@dataclass(frozen=True, eq=False)
class Plan(ReleasedPlan):
    """The simulator and the peers build their learners and mixers from the same plan."""

    algorithm: str
    parameters: Any
    decision_set: DecisionSet
    float32: bool = False
    #: Set in keep-going mode alone, with no faults in it unless some are injected.
    faults: Faults | None = None
    #: Where links are one-way or change, or messages are compressed.
    schedule: Schedule | None = None
    compression: Compression | None = None
    delays: Any = None  # released; it is one of the `wrappers`
    #: Of the messages of a learner that does not state it, if that is not the decisions'.
    width: int = 0
    #: The innermost first.
    wrappers: tuple[Setting, ...] = ()

    def learner(self, learners: IntArray) -> Learner[Any]:
        learner: Learner[Any] = LEARNERS[self.algorithm].instantiate(
            self.parameters, self.decision_set, learners
        )
        learner.found_width = self.width
        return learner

    def start(self, rows: sparse.csr_array, learners: IntArray) -> tuple[Learner[Any], Mixer]:
        """Fresh state for `learners`, whose rows of the gossip matrix are `rows`."""
        learner, schedule = self.learner(learners), self.schedule and self.schedule.around(learners)
        if schedule and self.compression:
            return learner, CompressedMixer(rows, learners, schedule, self.compression)
        if self.faults is None:
            return learner, Mixer(rows, learners, schedule)
        shape = learner.message_width, learner.momentum, learner.traits.conserves_sum
        return learner, TolerantMixer(
            rows, learners, self.faults, *shape, learner.links_changed, learner.gossips_afresh
        )

    def wrap(self, learner: Learner[Any]) -> Learner[Any]:
        for setting in self.wrappers:
            learner = cast(Learner[Any], setting.wrap(learner))
        return learner

    def wire(self, learner: Learner[Any]) -> Wire:
        return Wire(
            learner.message_kind, learner.message_width, self.float32, self.compression, learner.last_index
        )

    def misfit(self, learner: Learner[Any], message: Array | Message) -> str | None:
        """What is wrong with a message's shape."""
        expected, message = (len(learner.learners), learner.message_width), as_message(message)
        if message.fits(*expected):
            return None
        return (
            f"{self.algorithm} sent a message of shape {message.values.shape} in round {learner.round + 1}, "
            f"not {expected}; every message needs a row of `message_width` numbers for each learner"
        )

    def require_room(self, learner: Learner[Any]) -> None:
        """Refuse learners whose messages cannot travel."""
        require(
            (size := self.message_bytes(learner)) < MAX_MESSAGE_BYTES - 1024,
            f"{self.algorithm} would send frames of {size / 2**20:,.0f} MiB at this dimension, and the limit "
            f"is {MAX_MESSAGE_BYTES >> 20} MiB; lower the dimension, or use an algorithm such as d-ftgl",
        )

    def message_bytes(self, learner: Learner[Any]) -> int:
        """The numbers that cross one edge, one way, in a gossip round; for each key, if keyed."""
        if self.compression:
            return self.compression.code.itemsize
        totals = 8 if self.faults is not None and learner.traits.conserves_sum else 0
        return learner.message_width * ((4 if self.float32 else 8) + totals)
