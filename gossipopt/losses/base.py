"""What every loss offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self, TypeVar

import numpy as np

from gossipopt.arrays import Array, IntArray, State
from gossipopt.errors import require
from gossipopt.losses.hindsight import Optimum, minimize_smooth
from gossipopt.sets import DecisionSet

L = TypeVar("L", bound="Loss")


@dataclass(frozen=True, eq=False)
class Loss(ABC):
    """A stack of local losses: those of k learners in a round, or of several rounds one after another.

    A subclass is a frozen dataclass. Each array field (float64 or int64) has one leading entry per
    local loss; numbers and strings are shared by the stack. The fields are all that travels to a peer.
    """

    kind: ClassVar[str]

    @abstractmethod
    def value(self, points: Array) -> Array:
        """Loss i at row i of `points`."""

    @abstractmethod
    def gradient(self, points: Array) -> Array:
        """A subgradient of loss i at row i of `points`, as a new array."""

    def add_gradient(self, points: Array, sums: Array) -> None:
        """Add `gradient(points)` to `sums`. Sparse losses touch only their own entries."""
        sums += self.gradient(points)

    def total(self, points: Array) -> Array:
        """The sum of the whole stack at each row of `points`."""
        return np.array([self.value(self._spread(point)).sum() for point in points])

    def total_gradient(self, point: Array) -> Array:
        """The gradient of the whole stack's sum at one point."""
        summed: Array = self.gradient(self._spread(point)).sum(axis=0)
        return summed

    def charge(self, decisions: Array) -> Array:
        """For a stack of B rounds and `(B, m, d)` decisions, each decision's global loss in its round."""
        rounds = self.split(len(decisions))
        return np.array([loss.total(played) for loss, played in zip(rounds, decisions, strict=True)])

    def minimize(self, decision_set: DecisionSet) -> Optimum:
        """The best fixed point for the stack's sum, with a certificate."""
        point, gap = minimize_smooth(self.total_gradient, decision_set)
        return Optimum(point, float(self.total(point[None])[0]), gap)

    @classmethod
    def merge(cls, stacks: Sequence[Self]) -> Self:
        """A stack whose sum is that of all `stacks`; a short one where sufficient statistics exist."""
        return concatenate(stacks)

    def check(self, dimension: int) -> None:
        """Raise `InputError` unless this is a sound stack for decisions of that dimension."""
        require(self.arrays(), f"the {self.kind} loss holds no array")
        for name, field in vars(self).items():
            if isinstance(field, np.ndarray):
                require(field.ndim and len(field) == len(self), f"{name} needs one entry per loss")
            if isinstance(field, np.ndarray | float):
                require(np.isfinite(field).all(), f"{name} holds a NaN or an infinity")

    def arrays(self) -> State:
        return {name: field for name, field in vars(self).items() if isinstance(field, np.ndarray)}

    def split(self, parts: int) -> list[Self]:
        """Cut the stack into equal parts, such as its rounds."""
        size = len(self) // parts
        return [self[part * size : (part + 1) * size] for part in range(parts)]

    def __len__(self) -> int:
        return len(next(iter(self.arrays().values())))

    def __getitem__(self, rows: slice | IntArray) -> Self:
        # Runs once a round; going around __init__ is several times faster than `replace`.
        part = object.__new__(type(self))
        vars(part).update((k, v[rows] if isinstance(v, np.ndarray) else v) for k, v in vars(self).items())
        return part

    def _spread(self, point: Array) -> Array:
        return np.broadcast_to(point, (len(self), len(point)))


def concatenate(stacks: Sequence[L]) -> L:
    """Unlike `merge`, this always keeps every local loss."""
    joined = {name: np.concatenate([getattr(s, name) for s in stacks]) for name in stacks[0].arrays()}
    return replace(stacks[0], **joined)
