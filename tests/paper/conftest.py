from itertools import count

import numpy as np
import pytest

from gossipopt import load


@pytest.fixture
def game(tmp_path):
    """Make an experiment with the losses ⟨w, x⟩ + curvature/2 ‖x‖², from the `(T, n, d)` array of w."""
    numbers = count()

    def make(linear, name, *, curvature=0.0, topology="ring", radius=1.0, **keys):
        file = tmp_path / f"losses-{next(numbers)}.npz"
        np.savez(file, linear=linear, curvature=curvature)
        return load(
            {
                "network": {"topology": topology},
                "set": {"kind": "ball", "radius": radius},
                "problem": {"kind": "replay", "file": file},
                "algorithm": {"name": name, **keys},
            }
        )

    return make
