"""Turn a backbone's links into the loop-free routes between two of its nodes."""

import numpy as np
from scipy.sparse import csgraph, csr_array

from gossipopt.arrays import Array, BoolArray, IntArray, row_norms
from gossipopt.errors import require, suggest
from gossipopt.readers.graphs import Graph
from gossipopt.readers.spellings import spelling_key


def link_lengths(graph: Graph) -> Array:
    """Distances where the nodes have places, with a floor for nodes in one place; else 1 a link."""
    if graph.positions is None:
        return np.ones(len(graph.edges))
    lengths = row_norms(np.diff(graph.positions[graph.edges], axis=1)[:, 0])
    return np.maximum(lengths, 0.01 * lengths.mean() or 1.0)


def node_numbers(graph: Graph, names: list[str]) -> list[int]:
    """The node with each name, or else with another spelling of it; −1 where there is none."""
    exact = {name: node for node, name in enumerate(graph.names)}
    loose = {spelling_key(name): node for name, node in exact.items()}
    return [exact.get(name, loose.get(spelling_key(name), -1)) for name in names]


def node_number(graph: Graph, name: str | int, role: str) -> int:
    (node,) = node_numbers(graph, [str(name)])
    require(node >= 0, f"the {role} {name!r} is not a node; {suggest(str(name), graph.names[:200])}")
    return node


def onward_links(graph: Graph, lengths: Array, source: int | None, target: int | None) -> IntArray:
    """The `(tail, head)` links of every route that keeps making progress, the shortest among them.

    A node's progress is d(source, node) / (d(source, node) + d(node, target)). An end that is not given
    is the node farthest from the other.
    """
    size = len(graph.names)
    matrix = csr_array((lengths, graph.edges.T), (size, size))

    def distances(node: int) -> Array:
        found: Array = csgraph.dijkstra(matrix, directed=False, indices=node)
        return found

    def farthest(node: int) -> int:
        return int(np.nan_to_num(distances(node), posinf=-1).argmax())

    source = farthest(int(graph.edges[0, 0]) if target is None else target) if source is None else source
    target = farthest(source) if target is None else target
    behind, ahead = distances(source), distances(target)
    require(
        source != target and np.isfinite(behind[target]),
        f"no route leads from {graph.names[source]!r} to {graph.names[target]!r}",
    )
    links = graph.edges[np.isfinite(behind[graph.edges[:, 0]])]
    progress = behind[links] / (behind[links] + ahead[links])
    links = np.where(progress[:, :1] <= progress[:, 1:], links, links[:, ::-1])
    useful = _reached(links, source, size)[links[:, 0]] & _reached(links[:, ::-1], target, size)[links[:, 1]]
    return np.unique(links[useful], axis=0)


def _reached(links: IntArray, start: int, size: int) -> BoolArray:
    matrix = csr_array((np.ones(len(links)), links.T), (size, size))
    return np.isin(np.arange(size), csgraph.breadth_first_order(matrix, start, return_predecessors=False))
