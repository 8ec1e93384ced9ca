"""Messages that are one vector for each learner."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gossipopt.arrays import Array
from gossipopt.messages.base import LossyLinks, Memo, Message, Rows, Wire

if TYPE_CHECKING:
    from gossipopt.v1.gossip_pb2 import Frame


class Dense(Message):
    """A row for each learner; or its code, on a compressed wire. The mix is the array Σⱼ Pᵢⱼ·messageⱼ."""

    has_fixed_size = True

    def __init__(self, values: NDArray[Any]) -> None:
        self.values = values

    def with_values(self, values: Array) -> Self:
        return type(self)(values)

    def fits(self, learners: int, width: int) -> bool:
        return self.values.shape == (learners, width)

    def mix(self, weights: sparse.csr_array, memo: Memo) -> Any:
        return weights @ self.values

    def mix_lossy(self, links: LossyLinks, memo: Memo) -> Array:
        return links.flow(self.values)

    def write(self, frame: "Frame", learners: Rows) -> NDArray[Any]:
        return self.values[learners]

    @classmethod
    def read(cls, frame: "Frame", learners: int, wire: Wire) -> Self:
        return cls(wire.numbers(frame.messages, learners))

    @classmethod
    def stack(cls, parts: Sequence[tuple[Rows, Self]], slots: int, wire: Wire) -> Self:
        values = np.zeros(slots, wire.dtype) if wire.compression else np.zeros((slots, wire.width))
        for own, part in parts:
            values[own] = part.values
        return cls(values)

    @classmethod
    def most_bytes(cls, wire: Wire) -> int:
        return 8 * (wire.width + 1)  # a code has a scale too


def as_message(said: Message | Array) -> Message:
    """A learner may return a bare array."""
    if type(said) is np.ndarray:  # asking an abstract class costs as much as a small round's arithmetic
        return Dense(said)
    return said if type(said) is Dense or isinstance(said, Message) else Dense(np.asarray(said))
