"""Pairs of a row and a key, such as a learner and one of its targets."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gossipopt.arrays import IntArray, TextArray
from gossipopt.errors import require
from gossipopt.limits import MAX_NAME_LENGTH


@dataclass(frozen=True, eq=False)
class Labels:
    """Distinct pairs of a row, such as a learner's, and a key; sorted by the row and then by the key."""

    rows: IntArray
    keys: NDArray[Any]  # texts; or, from a sparse learner, whole numbers

    @classmethod
    def none(cls) -> Self:
        return cls(np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.str_))

    @classmethod
    def of(cls, rows: IntArray, keys: TextArray) -> tuple[Self, IntArray]:
        """The distinct pairs among these, and the place of each given pair.

        >>> labels, places = Labels.of(np.array([1, 0, 1]), np.array(["b", "c", "b"]))
        >>> list(labels), places.tolist()
        ([(0, 'c'), (1, 'b')], [1, 0, 1])
        """
        words, numbers = np.unique(keys, return_inverse=True)
        codes, places = np.unique(rows * len(words) + numbers, return_inverse=True)
        rows, numbers = np.divmod(codes, max(len(words), 1))
        return cls(rows, words[numbers]), places

    def find(self, rows: IntArray, keys: TextArray) -> IntArray:
        """The place of each pair, or −1."""
        if not len(self):
            return np.full(len(rows), -1)
        words, codes = self._index
        places = np.searchsorted(codes, rows * len(words) + np.searchsorted(words, keys))
        places = np.minimum(places, len(self) - 1)
        return np.where((self.rows[places] == rows) & (self.keys[places] == keys), places, -1)

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Any:
        return zip(self.rows.tolist(), self.keys.tolist(), strict=True)

    def __getitem__(self, chosen: Any) -> "Labels":
        return Labels(self.rows[chosen], self.keys[chosen])

    @cached_property
    def signature(self) -> tuple[bytes, bytes, str]:
        """Equal only for equal labels, and quick to compare."""
        return self.rows.tobytes(), self.keys.tobytes(), self.keys.dtype.str

    @cached_property
    def _index(self) -> tuple[TextArray, IntArray]:
        words, numbers = np.unique(self.keys, return_inverse=True)
        return words, self.rows * len(words) + numbers


def require_name(target: str) -> None:
    """Names travel as lines, and end in tables and terminals."""
    require(len(target) <= MAX_NAME_LENGTH, f"a target's name may have {MAX_NAME_LENGTH} characters at most")
    require(not re.search("[\x00-\x1f\x7f]", target), f"the target {target!r} holds a control character")
