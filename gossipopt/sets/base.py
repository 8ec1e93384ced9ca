"""What every decision set offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np

from gossipopt.arrays import Array
from gossipopt.errors import InputError


@dataclass(frozen=True, eq=False)
class DecisionSet(ABC):
    """A compact convex set K. Methods take and return `(k, dimension)` arrays, one point a row.

    A subclass is a frozen dataclass of numbers, strings and arrays. Its fields are the keys of a
    scenario's `[set]` table, and are all that travels to a peer. `__post_init__` validates them.
    """

    kind: ClassVar[str]
    projection: ClassVar[Literal["cheap", "costly", "none"]] = "cheap"

    dimension: int

    @cached_property
    def anchor(self) -> Array:
        """A point of K that plays the paper's origin: the origin itself wherever K holds it."""
        return np.zeros(self.dimension)

    @cached_property
    def centred(self) -> bool:
        """Whether the anchor is the origin, which spares each round two passes over the decisions."""
        return not self.anchor.any()

    def offsets(self, points: Array) -> Array:
        """`points − anchor`, which may be `points` itself."""
        return points if self.centred else points - self.anchor

    @property
    @abstractmethod
    def reach(self) -> float:
        """The paper's R: no point of K is farther from `anchor`."""

    @abstractmethod
    def minimize_linear(self, directions: Array) -> Array:
        """For each row w, a point of K that minimizes ⟨w, x⟩."""

    def minimize_linear_quickly(self, directions: Array) -> Array:
        """For conditional gradient, whose own error is far larger: an iterative minimizer may stop early."""
        return self.minimize_linear(directions)

    def project(self, points: Array) -> Array:
        """For each row, the nearest point of K."""
        raise InputError(f"the set {self.kind!r} has no projection; use a projection-free algorithm")
