"""The adversary of callback.toml."""

import numpy as np

from gossipopt.arrays import Array


def choose_losses(round_index: int, decisions: Array, rng: np.random.Generator) -> Array:
    """Each learner's w for the loss ⟨w, x⟩: a shared pull, and a push against where the learner stands."""
    linear = decisions + rng.normal(0.3, 0.5, decisions.shape)
    return linear / np.maximum(np.linalg.norm(linear, axis=1, keepdims=True), 1)
