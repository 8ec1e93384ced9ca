"""Cut a graph into equal parts that few edges join."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gossipopt.arrays import IntArray


def pack(weights: sparse.csr_array, parts: int) -> list[IntArray]:
    """Each part's learners, sorted, by recursive bisection. With one learner a part, learner order is kept.

    >>> from gossipopt.networks import Network, topologies
    >>> [part.tolist() for part in pack(Network.from_edges(6, topologies.path(6)).weights, 2)]
    [[0, 1, 2], [3, 4, 5]]
    """
    return sorted(_bisect(weights, np.arange(weights.shape[0]), parts), key=lambda part: int(part[0]))


def _bisect(weights: sparse.csr_array, nodes: IntArray, parts: int) -> list[IntArray]:
    if parts == 1:
        return [nodes]
    links = weights[nodes][:, nodes]
    count = len(nodes) * (parts // 2) // parts

    def crossing(order: IntArray) -> int:
        return int(links[order[:count]][:, order[count:]].nnz)

    # The given numbering suits built-in shapes; a sweep from a far corner suits graphs from files.
    order = min(np.arange(len(nodes)), csgraph.reverse_cuthill_mckee(links, True), key=crossing)
    first, second = np.sort(nodes[order[:count]]), np.sort(nodes[order[count:]])
    return _bisect(weights, first, parts // 2) + _bisect(weights, second, parts - parts // 2)
