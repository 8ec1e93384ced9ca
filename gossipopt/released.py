"""Until 0.3.0, each driver applied a plan's delay and rounding by itself."""

from typing import Any

from gossipopt.arrays import Array, IntArray, State
from gossipopt.losses import Loss
from gossipopt.messages import Message, as_message
from gossipopt.wrappers.delay import Delayed, Delays


class ReleasedPlan:
    def __post_init__(self: Any) -> None:
        """`delays` and the delay among the `wrappers` are one."""
        others = [setting for setting in self.wrappers if not isinstance(setting, Delays)]
        listed = next((setting for setting in self.wrappers if isinstance(setting, Delays)), None)
        if self.delays is None:
            object.__setattr__(self, "delays", listed)
        elif self.delays is not listed:
            object.__setattr__(self, "wrappers", (*others, self.delays))

    def backlog(self: Any, learners: IntArray) -> "Backlog | None":
        return Backlog(self.delays.wrap(self.learner(learners))) if self.delays else None

    def as_sent(self: Any, message: Array | Message) -> Any:
        sent = as_message(message)
        if self.float32:
            sent = sent.with_values(sent.values.astype("f4").astype("f8"))
        return sent if isinstance(message, Message) else sent.values


class Backlog:
    def __init__(self, delayed: Delayed) -> None:
        self.delays, self._delayed = delayed.setting, delayed

    def swap(self, round_index: int, loss: Loss, played: Array) -> Loss:
        return self._delayed.swap(round_index, loss, played)

    def state(self) -> State:
        return {"due": self._delayed.due.copy()}

    def restore(self, state: State) -> None:
        self._delayed.due[...] = state["due"]


def with_wrapped_delay(snapshot: State) -> State:
    """A peer's checkpoint of format 2 has the late losses beside the learner."""
    return {
        ("learner.delay.due" if name == "backlog.due" else name): array for name, array in snapshot.items()
    }
