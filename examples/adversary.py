"""The adversary of callback.toml."""

import numpy as np

from gossipopt.arrays import Array, row_norms


def choose_losses(round_index: int, decisions: Array, rng: np.random.Generator) -> Array:
    """Each learner's w for the loss ⟨w, x⟩: a shared pull, and a push against where the learner stands."""
    linear = decisions + rng.normal(0.3, 0.5, decisions.shape)
    return linear / np.maximum(row_norms(linear), 1)[:, None]
