"""What each link costs in each round: simulated, or recorded in a table."""

from pathlib import Path

import numpy as np

from gossipopt.arrays import Array, IntArray
from gossipopt.draws import Pages
from gossipopt.errors import InputError
from gossipopt.losses.rows import LARGEST_VALUE
from gossipopt.problems.routing.backbone import node_numbers
from gossipopt.problems.routing.settings import RoutingSettings
from gossipopt.readers.graphs import SOURCES, TARGETS, Graph
from gossipopt.readers.tables import NO_TIME, Table, TableFormat, read_table

PAGE_ROUNDS = 64
_TIMES = ("time", "timestamp", "datetime", "date", "round", "t")
_COSTS = ("cost", "delay", "latency", "rtt", "weight")


class SimulatedCosts:
    """A link's load is half its own level, and a quarter each a daily wave and noise."""

    def __init__(self, lengths: Array, settings: RoutingSettings, seed: int) -> None:
        self._lengths, self._settings = lengths, settings
        self._noise = Pages((seed, 7), (PAGE_ROUNDS, len(lengths)))
        self._levels, self._phases = np.random.default_rng([seed, 6]).random((2, len(lengths)))
        self.highest: Array = lengths * (1 + settings.congestion)

    def between(self, start: int, stop: int) -> Array:
        noise = self._noise.between(start, stop)
        wave = np.sin(np.pi * (np.arange(start, stop)[:, None] / self._settings.period + self._phases)) ** 2
        costs: Array = self._lengths * (1 + self._settings.congestion * (2 * self._levels + wave + noise) / 4)
        return costs


class CostTable:
    """Each distinct time is a round. A link keeps its last cost, and has its first until then.

    Where only one direction of a link is recorded, the other costs the same.
    """

    def __init__(self, path: Path, format: TableFormat | None, graph: Graph) -> None:
        table = read_table(path, format, expected=(*_TIMES, *SOURCES, *TARGETS, *_COSTS))
        table.require_roles((*_TIMES, *SOURCES, *TARGETS, *_COSTS))
        self._size = len(graph.names)
        tails, heads = (_nodes(table, table.column(*role), graph) for role in (SOURCES, TARGETS))
        edges = np.minimum(tails, heads) * self._size + np.maximum(tails, heads)
        for row in np.flatnonzero(~np.isin(edges, self._keys(graph.edges)))[:1]:
            ends = f"{graph.names[tails[row]]!r} and {graph.names[heads[row]]!r}"
            raise InputError(f"{table.place(row)}: the backbone has no link between {ends}")
        times, costs = table.nanoseconds(time := table.column(*_TIMES)), table.numbers(table.column(*_COSTS))
        table.refuse(time, times == NO_TIME, "is missing")
        wrong = (costs < 0) | (costs > LARGEST_VALUE)
        table.refuse(table.column(*_COSTS), wrong, "is negative, or too large to compute with")
        known = ~np.isnan(costs)
        for edge in graph.edges[~np.isin(self._keys(graph.edges), edges[known])][:1]:
            ends = " and ".join(repr(graph.names[node]) for node in edge)
            raise InputError(f"{path}: there is no cost for the link between {ends}")
        distinct, rounds = np.unique(times, return_inverse=True)
        self.rounds = len(distinct)
        self._links, links = np.unique((tails * self._size + heads)[known], return_inverse=True)
        self._stamps, slots = np.unique(links * self.rounds + rounds[known], return_inverse=True)
        order = np.argsort(costs[known])  # fixes the rounding of a repeated row's mean
        self._costs = np.bincount(slots[order], costs[known][order]) / np.bincount(slots)
        self._firsts = np.searchsorted(self._stamps, np.arange(len(self._links)) * self.rounds)
        missing, repeated = int((~known).sum()), len(slots) - len(self._stamps)
        self.notes = table.notes() | {"rows_without_cost": missing, "repeated_rows": repeated}
        self.warnings = table.warnings
        if missing:
            self.warnings.append(f"{path}: {missing:,} costs are missing; their links keep the one before")

    def at(self, links: IntArray, start: int, stop: int) -> Array:
        """`(stop − start, len(links))` costs."""
        rows = self._rows(links)
        latest = np.searchsorted(self._stamps, rows * self.rounds + np.arange(start, stop)[:, None], "right")
        costs: Array = self._costs[np.maximum(latest - 1, self._firsts[rows])]
        return costs

    def highest(self, links: IntArray) -> Array:
        highest: Array = np.maximum.reduceat(self._costs, self._firsts)[self._rows(links)]
        return highest

    def _keys(self, links: IntArray) -> IntArray:
        return links[:, 0] * self._size + links[:, 1]

    def _rows(self, links: IntArray) -> IntArray:
        forth, back = self._keys(links), self._keys(links[:, ::-1])
        return np.searchsorted(self._links, np.where(np.isin(forth, self._links), forth, back))


def _nodes(table: Table, column: int, graph: Graph) -> IntArray:
    names, codes = table.categories(column)
    nodes: IntArray = np.array(node_numbers(graph, names))[codes]
    table.refuse(column, nodes < 0, "is not a node of the backbone")
    return nodes
