"""The unit flows of a directed acyclic graph."""

from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

import numpy as np

from gossipopt.arrays import Array, IntArray
from gossipopt.errors import InputError, require
from gossipopt.sets.base import DecisionSet


@dataclass(frozen=True, eq=False)
class _Level:
    """Nodes whose edges all lead to earlier levels. Node i has `edges[starts[i] : starts[i + 1]]`."""

    nodes: IntArray
    edges: IntArray
    starts: IntArray


@dataclass(frozen=True, eq=False)
class Flows(DecisionSet):
    """Mixtures of the paths from a source to a sink. Coordinate e is the flow on `edges[e]` = (tail, head).

    The source is the one node that no edge enters, and the sink the one that none leaves. The anchor
    splits the flow evenly at every node.

    >>> triangle = Flows(3, np.array([[0, 1], [1, 2], [0, 2]]))
    >>> triangle.minimize_linear(np.array([[1.0, 1.0, 3.0]]))
    array([[1., 1., 0.]])
    """

    kind = "flows"
    projection = "none"

    edges: IntArray

    def __post_init__(self) -> None:
        require(
            np.shape(self.edges) == (self.dimension, 2),
            f"edges must list {self.dimension} pairs [tail, head], one for each number of a decision",
        )
        _ = self._levels  # refuses a cycle
        tails, heads = self.edges.T
        for role, ends in (("source", np.setdiff1d(tails, heads)), ("sink", np.setdiff1d(heads, tails))):
            require(len(ends) == 1, f"the graph needs one {role}, but has {len(ends)}: {ends[:8].tolist()}")

    @cached_property
    def anchor(self) -> Array:
        tails, heads = self._ends
        flow, arriving, degrees = np.zeros(self.dimension), np.zeros(self._size), np.bincount(tails)
        arriving[self._levels[-1].nodes] = 1.0
        for level in reversed(self._levels):
            flow[level.edges] = arriving[tails[level.edges]] / degrees[tails[level.edges]]
            np.add.at(arriving, heads[level.edges], flow[level.edges])
        return flow

    @property
    def reach(self) -> float:
        # A path's x has x² = x, so its squared distance from the anchor is linear in x.
        farthest = self.minimize_linear(2 * self.anchor[None] - 1)[0]
        return float(np.linalg.norm(farthest - self.anchor))

    def minimize_linear(self, directions: Array) -> Array:
        """A shortest path for each row of lengths, which may be negative. Ties go to the first edge."""
        tails, heads = self._ends
        lengths, count = directions.T, len(directions)
        distances = np.zeros((self._size, count))
        choices = np.zeros((self._size, count), dtype=np.int64)
        for level in self._levels:
            through = lengths[level.edges] + distances[heads[level.edges]]
            distances[level.nodes] = np.minimum.reduceat(through, level.starts)
            best = np.where(through > distances[tails[level.edges]], self.dimension, level.edges[:, None])
            choices[level.nodes] = np.minimum.reduceat(best, level.starts)
        paths, walkers = np.zeros(directions.shape), np.arange(count)
        nodes, sink = np.repeat(self._levels[-1].nodes, count), heads[self._levels[0].edges[0]]
        while len(walkers):
            taken = choices[nodes, walkers]
            paths[walkers, taken] = 1.0
            onward = heads[taken] != sink
            walkers, nodes = walkers[onward], heads[taken[onward]]
        return paths

    @cached_property
    def _ends(self) -> tuple[IntArray, IntArray]:
        """Tails and heads, with the nodes numbered from 0."""
        tails, heads = np.unique(self.edges, return_inverse=True)[1].reshape(-1, 2).T
        return tails, heads

    @cached_property
    def _size(self) -> int:
        return len(np.unique(self.edges))

    @cached_property
    def _levels(self) -> list[_Level]:
        """From the sink's neighbours back to the source."""
        tails, heads = self._ends
        sorter: TopologicalSorter[int] = TopologicalSorter()
        for tail, head in zip(tails.tolist(), heads.tolist(), strict=True):
            sorter.add(tail, head)
        try:
            sorter.prepare()
        except CycleError as error:
            cycle = np.unique(self.edges)[error.args[1][::-1]]
            raise InputError(f"the edges form a cycle: {' → '.join(map(str, cycle[:12]))}") from error
        heights, height = np.zeros(self._size, dtype=np.int64), 0
        while ready := sorter.get_ready():
            heights[list(ready)], height = height, height + 1
            sorter.done(*ready)
        order = np.lexsort((tails, heights[tails]))
        levels = []
        for edges in np.split(order, np.flatnonzero(np.diff(heights[tails[order]])) + 1):
            nodes, starts = np.unique(tails[edges], return_index=True)
            levels.append(_Level(nodes, edges, starts))
        return levels
