"""What every kind of message offers, and the wire on which it travels."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gossipopt.arrays import Array, IntArray, all_finite
from gossipopt.errors import InputError
from gossipopt.messages.compression import Compression

if TYPE_CHECKING:
    from gossipopt.v1.gossip_pb2 import Frame

FLOAT32, FLOAT64 = np.dtype("<f4"), np.dtype("<f8")
Rows: TypeAlias = IntArray | slice  # ascending
FIRST = slice(0, 1)
Memo: TypeAlias = dict[str, Any]  # a mixer's own, where a kind of message keeps work for the next round


class LossyLinks(Protocol):
    """A round's links, of which some have failed."""

    def flow(self, stack: Array) -> Array:
        """The mix of vectors, as flows along the edges that keep the network's sum."""

    def working_weights(self) -> sparse.csr_array:
        """The rows of P, with the weight of each failed link given to the learner's own message."""


class Message(ABC):
    """What some learners say in one round."""

    values: NDArray[Any]  # `Wire.width` numbers in each row
    #: Whether the same rows travel in every round. Then the plan tells its bytes, and it can be compressed.
    has_fixed_size: ClassVar[bool] = False

    @classmethod
    def of(cls, said: "Message") -> "Message":
        """What a learner of this kind said."""
        return said

    @abstractmethod
    def with_values(self, values: Array) -> Self: ...

    def fits(self, learners: int, width: int) -> bool:
        return True

    @abstractmethod
    def mix(self, weights: sparse.csr_array, memo: Memo) -> Any:
        """What `Learner.update` takes. The columns of `weights` are this message's learners."""

    def mix_lossy(self, links: LossyLinks, memo: Memo) -> Any:
        return self.mix(links.working_weights(), memo)

    def count(self, row_bytes: int, listeners: IntArray) -> int | None:
        """Its bytes, with so many listeners of each learner; `None` if they follow from the plan alone."""
        return None

    @abstractmethod
    def write(self, frame: "Frame", learners: Rows) -> NDArray[Any]:
        """Put what some of its learners say into a frame, all but the numbers, which it returns."""

    @classmethod
    @abstractmethod
    def read(cls, frame: "Frame", learners: int, wire: "Wire") -> Self:
        """What so many learners of another host said. It trusts nothing."""

    @classmethod
    @abstractmethod
    def stack(cls, parts: Sequence[tuple[Rows, Self]], slots: int, wire: "Wire") -> Self:
        """Several hosts' messages as one, each in its own slots."""

    @classmethod
    @abstractmethod
    def most_bytes(cls, wire: "Wire") -> int:
        """That one learner adds to a frame."""


@dataclass(frozen=True, eq=False)
class Wire:
    """How the messages of one run travel."""

    kind: type[Message]
    width: int
    float32: bool = False
    compression: Compression | None = None
    last_index: int = 0  # of keys that are numbers

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        return self.compression.code if self.compression else FLOAT32 if self.float32 else FLOAT64

    def carry(self, said: Message) -> Message:
        """A message as neighbours see it. Its sender mixes the same numbers, whatever the packing."""
        said = self.kind.of(said)
        return said.with_values(said.values.astype(FLOAT32).astype(FLOAT64)) if self.float32 else said

    def write(self, frame: "Frame", message: Message, learners: Rows = FIRST) -> None:
        frame.messages = message.write(frame, learners).astype(self.dtype, copy=False).tobytes()

    def read(self, frame: "Frame", learners: int = 1) -> Message:
        return self.kind.read(frame, learners, self)

    def stack(self, parts: Sequence[tuple[Rows, Message]], slots: int) -> Message:
        """A slot that no part fills says nothing."""
        return self.kind.stack(parts, slots, self)

    def frame_limit(self, learners: int, totals: int = 0) -> int:
        """The bytes of a frame from so many learners and with so many rows of totals, with room to spare."""
        return 2**20 + learners * self.kind.most_bytes(self) + totals * 8 * self.width

    def numbers(self, data: bytes, rows: int) -> NDArray[Any]:
        if self.compression:
            return self.compression.read(data, rows)
        return numbers_in(data, self.dtype, (rows, self.width))


def numbers_in(data: bytes, dtype: np.dtype[Any], shape: tuple[int, int]) -> Array:
    if len(data) != shape[0] * shape[1] * dtype.itemsize:
        raise InputError(f"a frame holds {len(data)} bytes, not {shape[0]} rows of {shape[1]} numbers")
    numbers: Array = np.ndarray(shape, dtype, data)
    if not all_finite(numbers):
        raise InputError("a frame holds a NaN or an infinity")
    return numbers
