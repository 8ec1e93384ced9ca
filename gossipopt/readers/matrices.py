"""Read a matrix of numbers."""

from pathlib import Path

import numpy as np

from gossipopt.arrays import Array
from gossipopt.readers.text import read_text


def read_matrix(path: Path) -> Array:
    return np.loadtxt(read_text(path).splitlines(), delimiter=",", ndmin=2)
