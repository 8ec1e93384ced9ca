"""Standard and accelerated gossip, and the paper's constants for the latter."""

import math

from scipy import sparse

from gossipopt.arrays import Array


def accelerated_step(mixed: Array, previous: Array, theta: float) -> Array:
    """X⁺ = (1 + θ)·PX − θ·X⁻, given `mixed` = PX. θ = 0 is standard gossip."""
    return (1 + theta) * mixed - theta * previous


def gossip(weights: sparse.csr_array, values: Array, steps: int, theta: float = 0.0) -> Array:
    """Each learner's estimate of the rows' average after `steps` exchanges.

    >>> import numpy as np
    >>> gossip(sparse.csr_array([[0.75, 0.25], [0.25, 0.75]]), np.array([[0.0], [8.0]]), steps=2)
    array([[3.],
           [5.]])
    """
    previous = values
    for _ in range(steps):
        values, previous = accelerated_step(weights @ values, previous, theta), values
    return values


def mixing_coefficient(sigma2: float) -> float:
    """The paper's θ = 1 / (1 + √(1 − σ₂²))."""
    return 1 / (1 + math.sqrt(1 - sigma2**2))


def mixing_steps(size: int, sigma2: float) -> int:
    """The paper's L = ⌈√2·ln √(14n) / ((√2 − 1)·√(1 − σ₂))⌉."""
    root2 = math.sqrt(2)
    return math.ceil(root2 * math.log(math.sqrt(14 * size)) / ((root2 - 1) * math.sqrt(1 - sigma2)))
