"""Safe ends of a large gossip matrix's spectrum, in time that grows like its edges.

`lowest` is never above the least eigenvalue, and `second` never below the largest after 1.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gossipopt.arrays import Array
from gossipopt.networks.topologies import grid_width

LANCZOS_STEPS = 120
RISK = 1e-9  # that Lanczos's random start misleads


class Ends(NamedTuple):
    lowest: float
    second: float


def of_ring(size: int) -> Ends:
    return Ends(-1 / 3, 1 - 4 / 3 * math.sin(math.pi / size) ** 2)


def of_path(size: int) -> Ends:
    return of_ring(2 * size)


def of_grid(size: int) -> Ends:
    """No link weighs under 1/5, and no learner's links over 4/5. A short last row hangs from the others."""
    width = grid_width(size)
    rows = size // width
    relaxation_time = 1 / (4 * math.sin(math.pi / (2 * max(width, rows))) ** 2)
    if size % width:  # from (a + b)² ≤ 2a² + 2b², and the last full row's share of a sum of squares
        relaxation_time = (1 + 4 / rows) * relaxation_time + 4 * rows + 2
    return Ends(-3 / 5, 1 - 1 / (5 * relaxation_time))


KNOWN: dict[str, Callable[[int], Ends]] = {"ring": of_ring, "path": of_path, "grid": of_grid}


def of_any(weights: sparse.csr_array) -> Ends:
    """The better of Lanczos's estimates with their margin, and of bounds from degrees and from paths."""
    floor, (low, high, is_exact) = 2 * float(weights.diagonal().min()) - 1, _lanczos(weights)
    # Kuczyński and Woźniakowski (1992) bound the relative error for a semidefinite matrix.
    error = (math.log(1.648 * math.sqrt(weights.shape[0]) / RISK) / (2 * LANCZOS_STEPS - 1)) ** 2
    error = 1e-10 if is_exact else error
    lowest = max(floor, 1 - (1 - low) / (1 - error))
    second = lowest + (high - lowest) / (1 - error)
    return Ends(lowest, second if second < 0.99 else min(second, 1 - _gap_along_paths(weights)))


def _lanczos(weights: sparse.csr_array) -> tuple[float, float, bool]:
    """The extreme Ritz values beside consensus, and whether the steps ran out of new directions."""
    vector: Array = np.random.default_rng(0).standard_normal(weights.shape[0])
    vector -= vector.mean()
    vector /= np.linalg.norm(vector)
    before, diagonal, off_diagonal = np.zeros_like(vector), [], [0.0]
    for _ in range(LANCZOS_STEPS):
        step = weights @ vector - off_diagonal[-1] * before
        diagonal.append(float(step @ vector))
        step -= diagonal[-1] * vector + step.mean()
        off_diagonal.append(float(np.linalg.norm(step)))
        if off_diagonal[-1] < 1e-13:
            break
        before, vector = vector, step / off_diagonal[-1]
    values = np.linalg.eigvalsh(np.diag(diagonal) + np.diag(off_diagonal[1:-1], -1))
    return float(values[0]), float(values[-1]), len(diagonal) < LANCZOS_STEPS


def _gap_along_paths(weights: sparse.csr_array) -> float:
    """Poincaré's inequality along a breadth-first tree: 1/ρ ≤ the most that any link's paths load it."""
    from scipy.sparse import csgraph

    order, parents = csgraph.breadth_first_order(weights, 0)
    children, above, loads = order[1:].tolist(), parents.tolist(), [0.0] * len(order)
    for node in children:
        loads[node] = loads[above[node]] + 1
    for node in reversed(children):
        loads[above[node]] += loads[node]
    return float((weights[order[1:], parents[order[1:]]] / np.array(loads)[order[1:]]).min())
