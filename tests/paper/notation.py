"""The paper's symbols, computed without the library, and losses on which they are put to the test."""

from math import ceil, log, sqrt

import numpy as np


def sigma2(matrix):
    return np.linalg.svd(matrix, compute_uv=False)[1] if len(matrix) > 1 else 0.0


def theta_and_steps(matrix):
    """The θ and L of Lemma 2, which are also the θ and L′ of Theorem 5."""
    s, n = sigma2(matrix), len(matrix)
    return 1 / (1 + sqrt(1 - s**2)), ceil(sqrt(2) * log(sqrt(14 * n)) / ((sqrt(2) - 1) * sqrt(1 - s)))


def example_matrix(adjacency):
    """I − (D − A)/(δmax + 1), which the lower bounds use."""
    degrees = adjacency.sum(axis=1)
    return np.eye(len(degrees)) - (np.diag(degrees) - adjacency) / (degrees.max() + 1)


def cycle(n):
    return np.roll(np.eye(n), 1, axis=0) + np.roll(np.eye(n), -1, axis=0)


def unit_rows(rows):
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True)


def camps(T, n):
    """Unit gradients. The two halves of the network pull apart, and share a pull that is worth learning."""
    side = np.where(np.arange(n) < n / 2, 0.6, -0.6)
    return np.tile(np.column_stack([side, np.full(n, 0.8)]), (T, 1, 1))


def noisy(T, n):
    """Unit gradients, scattered around a shared direction."""
    return unit_rows(np.random.default_rng(n).normal([1, -1, 0], 1, (T, n, 3)))


def turning(T, n):
    """Unit gradients that turn around after a quarter of the run, which misleads a leader."""
    return camps(T, n) * np.where(np.arange(T) < T / 4, 1, -1)[:, None, None]


def standing_still(linear, curvature, radius):
    """The regret of playing the origin throughout, on a ball."""
    pull, weight = np.linalg.norm(linear.sum(axis=(0, 1))), curvature * linear[..., 0].size
    distance = min(radius, pull / weight) if weight else radius
    return pull * distance - weight / 2 * distance**2
