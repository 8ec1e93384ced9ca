"""The ends of a gossip matrix's spectrum, without a dense matrix for large graphs."""

from typing import Literal

import numpy as np
from scipy import sparse

from gossipopt.arrays import Array

DENSE_UP_TO = 256


def smallest_eigenvalue(weights: sparse.csr_array) -> float:
    if weights.shape[0] <= DENSE_UP_TO:
        return float(np.linalg.eigvalsh(weights.toarray())[0])
    gershgorin = 2 * float(weights.diagonal().min()) - 1
    return _extreme(weights, "SA", count=1, beyond=gershgorin - 1e-10)


def second_eigenvalue(weights: sparse.csr_array) -> float:
    """The largest eigenvalue after the 1 that belongs to consensus."""
    if weights.shape[0] == 1:
        return 0.0
    if weights.shape[0] <= DENSE_UP_TO:
        return float(np.linalg.eigvalsh(weights.toarray())[-2])
    return _extreme(weights, "LA", count=2, beyond=1 + 1e-10)


def _extreme(weights: sparse.csr_array, end: Literal["SA", "LA"], count: int, beyond: float) -> float:
    """The lowest of the `count` eigenvalues at one end of the spectrum."""
    from scipy.sparse import linalg  # peers never need it

    start: Array = np.random.default_rng(0).standard_normal(weights.shape[0])
    options = {"k": count, "v0": start, "return_eigenvectors": False}
    try:
        # Well-connected graphs: Lanczos converges at once, while a factorization would fill in.
        values = linalg.eigsh(weights, which=end, ncv=40, maxiter=40, tol=1e-10, **options)
    except linalg.ArpackNoConvergence:
        # Rings and grids: eigenvalues crowd at the ends, and inverting next to them pulls them apart.
        values = linalg.eigsh(weights.tocsc(), sigma=beyond, **options)
    return float(values.min())
