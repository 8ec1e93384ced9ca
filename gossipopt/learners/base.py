"""What every learner offers, and what it may know before the first round."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Generic, Literal, NamedTuple, TypeVar

import numpy as np

from gossipopt.arrays import Array, BoolArray, IntArray, State, TextArray
from gossipopt.draws import Draws
from gossipopt.errors import InputError, require
from gossipopt.losses import Loss
from gossipopt.networks.keyed import Keyed, Labels
from gossipopt.sets import DecisionSet

P = TypeVar("P")


@dataclass(frozen=True, eq=False)
class Facts:
    """The constants from which parameters and bounds are derived."""

    size: int  # n
    sigma2: float  # σ₂(P)
    decision_set: DecisionSet  # its reach is R
    rounds: int | None  # T; live runs have none
    lipschitz: float | None  # G, where known
    strong_convexity: float = 0.0  # α
    semidefinite: bool = True  # whether P is
    hints: Mapping[str, Any] = field(default_factory=dict)  # public knowledge, such as sensor positions
    own_weight: float = 0.0  # the least entry on P's diagonal
    keyed: bool = False  # whether losses may name several targets, each with a decision of its own
    float32: bool = False  # whether messages are rounded to it
    steady: bool = True  # whether gossip bears momentum: P is symmetric and fixed, and all numbers travel
    seed: int = 0

    @property
    def gap(self) -> float:
        """The spectral gap ρ = 1 − σ₂."""
        return 1 - self.sigma2

    def constants(self, needed_for: str) -> tuple[int, float, float]:
        """(T, G, R), or an error that asks for the parameter that cannot be derived without them."""
        if self.rounds is None or self.lipschitz is None:
            raise InputError(
                f"set {needed_for}: without a horizon and a Lipschitz constant it has no default"
            )
        return self.rounds, self.lipschitz or 1.0, self.decision_set.reach or 1.0


class Standing(NamedTuple):
    """How far each learner's decision can be trusted."""

    states: list[str]  # ok, weak, stale or none
    ages: Array  # seconds since the newest data behind it; infinite if there is none


class Changes(NamedTuple):
    """The numbers of the decisions that the last round changed."""

    rows: IntArray
    columns: IntArray
    before: Array
    after: Array


class Answers(NamedTuple):
    """All that a query tells: one entry for each learner, or for each of its keys."""

    rows: IntArray
    keys: TextArray  # empty texts without keys
    decisions: Array
    details: dict[str, Array]
    standing: Standing | None


class Learner(ABC, Generic[P]):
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
    needs_projection: ClassVar[bool] = True
    #: Whether the network's sum of messages must survive a lost message, at twice the bytes under faults.
    conserves_sum: ClassVar[bool] = True
    #: Whether it holds a decision for each of some keys. It then sends `Keyed` messages, and gets `Heard`.
    keyed: ClassVar[bool] = False
    #: Whether `instantiate` gives a keyed learner for a problem that names several targets.
    takes_keys: ClassVar[bool] = False
    #: Whether it needs neither standardized features nor a set, where a problem gives it labelled rows.
    takes_raw_rows: ClassVar[bool] = False
    #: Whether it changes `decision` in place, and tells its `changes`. Its messages have numbers for keys.
    sparse: ClassVar[bool] = False
    #: Whether a live site derives its parameters anew as peers come and go, not only as members do.
    follows_network: ClassVar[bool] = False
    #: P must be symmetric and fixed, or only doubly stochastic in each round, or only column-stochastic.
    needs_network: ClassVar[Literal["steady", "balanced", "any"]] = "balanced"
    #: Where a scenario names no network.
    default_topology: ClassVar[str] = "ring"
    #: Whether the gradients at its decisions are all that it needs of its losses, as when they come late.
    takes_late_losses: ClassVar[bool] = True
    #: Whether its messages are plain vectors, which bear the errors of a compressed wire.
    compressible: ClassVar[bool] = True
    #: The width of a plugin's first message; the driver sets it.
    found_width = 0

    def __init__(self, parameters: P, decision_set: DecisionSet, learners: IntArray) -> None:
        self.parameters = parameters
        self.set = decision_set
        self.learners = learners
        self.round = 0  # finished rounds
        self.decision: Array = np.tile(decision_set.anchor, (len(learners), 1))

    @classmethod
    def instantiate(cls, parameters: P, decision_set: DecisionSet, learners: IntArray) -> "Learner[P]":
        """Fresh learners, perhaps of another class that suits the parameters."""
        return cls(parameters, decision_set, learners)

    @classmethod
    def is_sparse(cls, parameters: P) -> bool:
        """Whether `instantiate` gives a `sparse` learner."""
        return cls.sparse

    @classmethod
    def bound(cls, facts: Facts, parameters: P) -> float | None:
        """A proven bound on each learner's regret, or `None` where no theorem applies."""
        return None

    @classmethod
    def path_cost(cls, facts: Facts, parameters: P) -> float | None:
        """What `bound` gains against a moving comparator, for each unit of the length of its path."""
        return None

    @classmethod
    def default_set(cls, usual: DecisionSet) -> DecisionSet:
        """The set where a scenario names none, given the problem's own."""
        return usual

    @classmethod
    def gossips_in(cls, parameters: P, round_index: int) -> bool:
        """Whether `observe` returns a message in that round, counted from 0."""
        return True

    @classmethod
    def still_rounds(cls, parameters: P) -> int:
        """How many rounds are played at the anchor, whatever the losses."""
        return 1

    @property
    def message_width(self) -> int:
        return self.found_width or self.set.dimension

    @property
    def exact_width(self) -> int:
        """How many numbers at a message's end must not be compressed."""
        return 0

    @cached_property
    def random(self) -> Draws:
        """Random numbers for the present round, from the field `seed` of the parameters."""
        seed = getattr(self.parameters, "seed", None)
        if not isinstance(seed, int):
            raise InputError("random numbers need a field `seed` in Parameters, set to facts.seed")
        return Draws(seed, self.learners, lambda: self.round)

    @property
    def momentum(self) -> Array | float:
        """θ, for all message columns or each, if `update` forms (1 + θ)·mixed − θ·previous.

        `message − previous` must be the change that the last gossip step made, or a constant multiple of
        it. Mixing under faults relies on this to stop the momentum along a link that fails.
        """
        return 0.0

    @abstractmethod
    def observe(self, loss: Loss) -> Array | Keyed | None:
        """Take this round's k local losses; return the `(k, message_width)` message, or `None`."""

    @abstractmethod
    def update(self, mixed: Any) -> None:
        """Take Σⱼ Pᵢⱼ·messageⱼ (`None` in a silent round), and set the next `decision`."""

    def finish_round(self, mixed: Any) -> None:
        self.update(mixed)
        self.round += 1

    def skip_to(self, round_index: int) -> None:
        """Join a live network that is already at a later round."""
        self.round = round_index

    def elapse(self, seconds: float) -> None:
        """Learn, before `observe`, that this round ends so much later than a tick after the last one."""

    def take_over(self, earlier: "Learner[P]", resurveyed: bool) -> None:
        """Go on from learners with other parameters. If `resurveyed`, the members or their places differ."""
        self.restore(earlier.state())

    def vet(self, numbers: Array) -> None:
        """Raise `InputError` for rows of a live neighbour's message that no sound learner sends."""

    def aged(self, numbers: Array, seconds: float) -> Array:
        """Rows of a live neighbour's message, as they read here if its round began so much earlier."""
        return numbers

    def links_changed(self, rows: BoolArray) -> None:
        """Learn, before `update`, whose mix comes from other neighbours than in the round before."""

    def gossips_afresh(self) -> bool:
        """Whether this round's message has nothing to do with earlier ones, so that links may forget them."""
        return False

    def standing(self) -> Standing | None:
        """What a query says of the decision's worth, if the algorithm can tell."""
        return None

    def details(self) -> dict[str, Array]:
        """What a query returns beside the decision, one leading entry per learner."""
        return {}

    def answers(self, key: str | None = None, ahead: float = 0.0) -> Answers:
        """If `keyed`, a `key` picks one answer for each learner, and they are for `ahead` seconds later."""
        rows = np.arange(len(self.learners))
        return Answers(rows, np.full(len(rows), ""), self.decision, self.details(), self.standing())

    @property
    def last_index(self) -> int:
        """If `sparse`: the largest key."""
        return self.set.dimension

    def changes(self) -> Changes:
        """If `sparse`."""
        raise NotImplementedError

    def placed(self) -> Keyed:
        """If `keyed`: the decision for each key that is in use."""
        return Keyed(Labels.none(), self.decision[:0])

    def note(self, row: int) -> Any:
        """Whatever `recount` needs to give that learner's present answers later, for many rounds at once."""
        standing, own = self.standing(), slice(row, row + 1)
        details = {name: detail[own].copy() for name, detail in self.details().items()}
        return self.decision[row].copy(), details, standing and (standing.states[row], standing.ages[row])

    def recount(self, notes: Sequence[Any]) -> Answers:
        """The answers that were noted. Their `rows` number the notes."""
        decisions, details, standings = zip(*notes, strict=True)
        joined = {name: np.concatenate([each[name] for each in details]) for name in details[0]}
        standing = None
        if all(standings):
            standing = Standing([state for state, _ in standings], np.array([age for _, age in standings]))
        return Answers(np.arange(len(notes)), np.full(len(notes), ""), np.array(decisions), joined, standing)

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
