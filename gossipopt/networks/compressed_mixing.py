"""Compressed gossip with error feedback (Koloskova, Stich and Jaggi, 2019)."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gossipopt.arrays import Array, IntArray, State
from gossipopt.errors import require
from gossipopt.limits import MAX_NUMBERS
from gossipopt.messages import Dense, as_message
from gossipopt.messages.compression import Compression
from gossipopt.networks.mixing import CACHED_TURNS, Mixer
from gossipopt.networks.schedule import Schedule


class _Turn(NamedTuple):
    channels: IntArray  # that are in use
    own: IntArray  # those of hosted senders, by their place among the hosted ones
    flows: sparse.csr_array  # what each hosted learner gains from each of `channels`


class CompressedMixer(Mixer):
    """Both ends of a channel hold a copy m̂ of its sender's message m. In a round

        q = C(m − m̂) is sent,  m̂ ← m̂ + q,  and the mix is m + γ·(P − I)m̂.

    What C leaves out stays in m − m̂ and is sent later, and the network's sum is kept. A sender has one
    channel; or one for each receiver, if they do not all listen in every round. The stack holds channels.
    """

    def __init__(
        self, rows: sparse.csr_array, learners: IntArray, schedule: Schedule, compression: Compression
    ) -> None:
        super().__init__(rows, learners, schedule)
        self._links, self.compression = schedule, compression
        keys = schedule.senders << 32 | schedule.receivers * (schedule.period > 1)
        keys, self._link_channels = np.unique(keys, return_inverse=True)
        self.slots, width = len(keys), compression.width + compression.exact
        self.own = np.flatnonzero(np.isin(keys >> 32, learners))
        self._sender_rows = np.searchsorted(learners, keys[self.own] >> 32)
        require(self.slots * width <= MAX_NUMBERS, "the copies of compressed messages are too large")
        self.copies = np.zeros((self.slots, width))
        self._messages = np.zeros((len(learners), width))
        self._turn = lru_cache(CACHED_TURNS)(self._plan_turn)

    def offer(self, round_index: int, messages: Any) -> Dense:
        own, self._messages = self._turn(round_index % self.period).own, as_message(messages).values
        codes = np.zeros(len(self.own), self.compression.code)
        residuals = self._messages[self._sender_rows[own]] - self.copies[self.own[own]]
        codes[own] = self.compression.encode(residuals)
        return Dense(codes)

    def mix(self, round_index: int, messages: Any) -> Array:
        channels, _, flows = self._turn(round_index % self.period)
        codes = as_message(messages).values[channels]
        self.copies[channels] = copies = self.copies[channels] + self.compression.decode(codes)
        mixed: Array = self._messages + self.compression.rate * (flows @ copies)
        return mixed

    def state(self) -> State:
        return {"copies": self.copies.copy()}

    def restore(self, state: State) -> None:
        require(
            np.shape(state.get("copies", ())) == self.copies.shape, "the saved state has no fitting copies"
        )
        self.copies = state["copies"].copy()

    def _slots_of(self, links: slice) -> IntArray:
        channels: IntArray = self._link_channels[links]
        return channels

    def _plan_turn(self, turn: int) -> _Turn:
        links, span, learners = self._links, self._links.span(turn), self.learners
        channels, columns = np.unique(self._link_channels[span], return_inverse=True)
        shares, senders, receivers = links.shares[span], links.senders[span], links.receivers[span]
        heard, channel_senders = np.isin(receivers, learners), np.zeros(len(channels), dtype=np.int64)
        channel_senders[columns] = senders
        own = np.flatnonzero(np.isin(channel_senders, learners))
        gains = np.append(shares[heard], -np.bincount(columns, shares, len(channels))[own])
        rows = np.searchsorted(learners, np.append(receivers[heard], channel_senders[own]))
        flows = sparse.csr_array(
            (gains, (rows, np.append(columns[heard], own))), (len(learners), len(channels))
        )
        return _Turn(channels, np.searchsorted(self.own, channels[own]), flows)
