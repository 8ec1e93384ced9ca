"""Array types, and the row-wise products that batched learners share."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

__all__ = ["Array", "BoolArray", "IntArray", "State", "row_dots", "row_norms"]

Array: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.int64]
BoolArray: TypeAlias = NDArray[np.bool_]
State: TypeAlias = dict[str, NDArray[Any]]


def row_dots(left: Array, right: Array) -> Array:
    """Inner products along the last axis."""
    dots: Array = np.einsum("...i,...i->...", left, right)
    return dots


def row_norms(rows: Array) -> Array:
    """Euclidean norms along the last axis."""
    return np.sqrt(row_dots(rows, rows))
