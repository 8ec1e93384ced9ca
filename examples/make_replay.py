"""Write the losses of replay.toml."""

from pathlib import Path

import numpy as np

ROUNDS, LEARNERS, DIMENSION = 400, 6, 3

generator = np.random.default_rng(0)
own = generator.integers(-1, 3, (LEARNERS, DIMENSION))
linear = own + generator.integers(-1, 2, (ROUNDS, LEARNERS, DIMENSION))
np.savez_compressed(Path(__file__).with_name("replay.npz"), linear=linear / 2, curvature=1.0)
