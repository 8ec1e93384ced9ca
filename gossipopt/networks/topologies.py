"""Graphs as `(E, 2)` arrays of node pairs."""

import math
from collections.abc import Callable

import numpy as np

from gossipopt.arrays import Array, IntArray
from gossipopt.errors import require
from gossipopt.limits import MAX_EDGES


def path(size: int) -> IntArray:
    return np.column_stack([np.arange(size - 1), np.arange(1, size)])


def ring(size: int) -> IntArray:
    return np.column_stack([np.arange(size), (np.arange(size) + 1) % size])


def star(size: int) -> IntArray:
    return np.column_stack([np.zeros(size - 1, dtype=np.int64), np.arange(1, size)])


def complete(size: int) -> IntArray:
    require(size * (size - 1) // 2 <= MAX_EDGES, f"a complete graph of {size} exceeds {MAX_EDGES:,} edges")
    return np.column_stack(np.triu_indices(size, k=1))


def grid_width(size: int) -> int:
    return math.ceil(size / math.isqrt(size))


def grid(size: int) -> IntArray:
    """Rows of equal length, as near a square as possible; the last row may be short."""
    width = grid_width(size)
    along = path(size)
    down = np.column_stack([np.arange(size - width), np.arange(width, size)])
    return np.concatenate([along[along[:, 1] % width != 0], down])


def expander(size: int) -> IntArray:
    """A ring with two fixed random cycles laid over it: degree at most 6, and a gap that stays wide."""
    generator = np.random.default_rng(size)
    return np.concatenate([ring(size), *(generator.permutation(size)[ring(size)] for _ in range(2))])


def chords(size: int) -> IntArray:
    """A ring with chords of three lengths: degree at most 8, and a diameter of about twice size^¼.

    >>> len(chords(9)), len(chords(100))
    (36, 400)
    """
    if size <= 9:
        return complete(size)
    nodes, steps = np.arange(size), {round(size ** (quarters / 4)) for quarters in range(4)}
    return np.concatenate([np.column_stack([nodes, (nodes + step) % size]) for step in sorted(steps)])


def geometric(positions: Array, radius: float | None = None) -> IntArray:
    """Join nodes at most `radius` apart. By default it grows in steps of 10% until the graph is connected."""
    from scipy.sparse import coo_array, csgraph
    from scipy.spatial import KDTree

    size, tree = len(positions), KDTree(positions)
    if radius is not None or size == 1:
        radius = radius or 1.0
        require(tree.count_neighbors(tree, radius) <= 2 * MAX_EDGES, f"the graph exceeds {MAX_EDGES:,} edges")
        edges: IntArray = tree.query_pairs(radius, output_type="ndarray")
        return edges
    radius = float(tree.query(positions, k=2)[0].max()) or float(np.ptp(positions)) / size or 1.0
    while True:
        radius *= 1.1
        edges = geometric(positions, radius)
        links = coo_array((np.ones(len(edges)), edges.T), shape=(size, size))
        if csgraph.connected_components(links, directed=False)[0] == 1:
            return edges


def around_centroid(positions: Array) -> IntArray:
    """The nodes in order of their angle around the centroid."""
    offsets = positions - positions.mean(axis=0)
    return np.argsort(np.arctan2(offsets[:, 1], offsets[:, 0]), kind="stable")


TOPOLOGIES: dict[str, Callable[[int], IntArray]] = {
    shape.__name__: shape for shape in (ring, path, grid, star, complete, expander, chords)
}
#: Where learners have places, these join them in the order of `around_centroid`.
BY_ANGLE = ("ring", "path", "chords")
