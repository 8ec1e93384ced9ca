"""What every learner offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from gossipopt.arrays import Array, IntArray, State
from gossipopt.draws import Draws
from gossipopt.errors import InputError, require
from gossipopt.learners.facts import Facts, Traits
from gossipopt.learners.hooks import Answers, Hooks, Standing
from gossipopt.learners.released import ReleasedLearner
from gossipopt.losses import Loss
from gossipopt.messages import Dense, Message
from gossipopt.sets import DecisionSet

__all__ = ["Answers", "Facts", "Learner", "Standing", "saved_like"]

P = TypeVar("P")


class Learner(Hooks, ReleasedLearner, ABC, Generic[P]):
    """A deterministic state machine for k learners, without sockets, clocks or files.

    In a round the driver reads `decision`, calls `observe` with the local losses, gossips the message
    that it returns, and calls `finish_round` with the weighted mix. Row i of any result depends on row
    i of the inputs alone, so a run does not depend on how learners are packed.
    """

    #: A frozen dataclass of numbers, strings and arrays: all that travels to a peer.
    Parameters: ClassVar[type[Any]]
    #: `derive(facts, *, key=default, ...)` makes the parameters. Its keywords are the `[algorithm]` keys.
    derive: ClassVar[Callable[..., Any]]
    #: The array attributes that, with `decision` and `round`, make up the state.
    saved: ClassVar[tuple[str, ...]] = ()
    traits: ClassVar[Traits] = Traits()
    message_kind: type[Message] = Dense
    #: The width of a plugin's first message; the plan sets it.
    found_width = 0

    def __init__(self, parameters: P, decision_set: DecisionSet, learners: IntArray) -> None:
        self.parameters = parameters
        self.set = decision_set
        self.learners = learners
        self.round = 0  # finished rounds
        self.decision: Array = np.tile(decision_set.anchor, (len(learners), 1))

    @abstractmethod
    def observe(self, loss: Loss) -> Array | Message | None:
        """Take this round's k local losses; return the `(k, message_width)` message, or `None`."""

    @abstractmethod
    def update(self, mixed: Any) -> None:
        """Take Σⱼ Pᵢⱼ·messageⱼ (`None` in a silent round), and set the next `decision`."""

    def finish_round(self, mixed: Any) -> None:
        self.update(mixed)
        self.round += 1

    @classmethod
    def bound(cls, facts: Facts, parameters: P) -> float | None:
        """A proven bound on each learner's regret, or `None` where no theorem applies."""
        return None

    @property
    def message_width(self) -> int:
        return self.found_width or self.set.dimension

    @cached_property
    def random(self) -> Draws:
        """Random numbers for the present round, from the field `seed` of the parameters."""
        seed = getattr(self.parameters, "seed", None)
        if not isinstance(seed, int):
            raise InputError("random numbers need a field `seed` in Parameters, set to facts.seed")
        return Draws(seed, self.learners, lambda: self.round)

    def state(self) -> State:
        arrays = {name: getattr(self, name).copy() for name in ("decision", *self.saved)}
        return {"round": np.array(self.round), **arrays}

    def restore(self, state: State) -> None:
        for name in ("decision", *self.saved):
            setattr(self, name, saved_like(state, name, getattr(self, name)).copy())
        self.round = int(state["round"])


def saved_like(state: State, name: str, present: Array) -> Array:
    """A state's array of that name, which must have the shape of the one that it replaces."""
    require(name in state and state[name].shape == present.shape, f"the saved state has no fitting {name!r}")
    return state[name]
