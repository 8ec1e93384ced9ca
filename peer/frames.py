"""Messages to and from frames."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from gossipopt.arrays import Array, IntArray, all_finite
from gossipopt.errors import InputError, require
from gossipopt.limits import MAX_NAME_LENGTH, MAX_TARGETS
from gossipopt.messages.labels import require_name
from gossipopt.networks import Keyed, Labels
from gossipopt.v1 import gossip_pb2

FLOAT64, INDEX = np.dtype("<f8"), np.dtype("<u4")


def frame_limit(rows: int, width: int, keyed: bool) -> int:
    """Bytes, with room to spare."""
    row = 4 * MAX_TARGETS * (8 * width + 4 * MAX_NAME_LENGTH) if keyed else 8 * width
    return 2**20 + rows * row


def numbers_in(data: bytes, dtype: np.dtype[np.floating], shape: tuple[int, int]) -> Array:
    if len(data) != shape[0] * shape[1] * dtype.itemsize:
        raise InputError(f"a frame holds {len(data)} bytes, not {shape[0]} rows of {shape[1]} numbers")
    numbers: Array = np.ndarray(shape, dtype, data)
    if not all_finite(numbers):
        raise InputError("a frame holds a NaN or an infinity")
    return numbers


def label_frame(frame: gossip_pb2.Frame, said: Keyed, rows: IntArray) -> Array:
    """Write the keys of those ascending rows into the frame, and return their values."""
    places = rows.searchsorted(said.labels.rows)
    chosen = rows.searchsorted(said.labels.rows, "right") > places
    if chosen.any():
        frame.counts.extend(np.bincount(places[chosen], minlength=len(rows)).tolist())
        if (keys := said.labels.keys[chosen]).dtype.kind == "U":
            frame.keys.extend(keys.tolist())
        else:
            frame.indices = keys.astype(INDEX).tobytes()
    return said.values[chosen]


def labels_of(frame: gossip_pb2.Frame, senders: IntArray) -> Labels:
    """`senders` are the rows that the frame's learners have in the mix."""
    if not frame.keys:
        return Labels.none()
    return _labels(tuple(frame.keys), tuple(frame.counts), tuple(senders.tolist()))


@lru_cache(32)  # a neighbour mostly speaks of the same keys as before
def _labels(keys: tuple[str, ...], counts: tuple[int, ...], senders: tuple[int, ...]) -> Labels:
    fits = len(counts) == len(senders) and sum(counts) == len(keys)
    require(fits, "a frame's counts do not fit its keys and its learners")
    require_name(max(keys, key=len))
    require_name("".join(set("".join(keys)) & set(map(chr, [*range(32), 127]))))
    labels = Labels(np.repeat(senders, counts), np.array(keys))
    ascending = (np.diff(labels.rows) > 0) | (labels.keys[1:] > labels.keys[:-1])
    require(ascending.all(), "a learner's keys must ascend")
    return labels


def stacked(parts: Sequence[Keyed]) -> Keyed:
    """The messages of different learners, as one."""
    rows, keys = (np.concatenate([getattr(part.labels, name) for part in parts]) for name in ("rows", "keys"))
    order = np.argsort(rows, kind="stable")
    return Keyed(Labels(rows[order], keys[order]), np.concatenate([part.values for part in parts])[order])
