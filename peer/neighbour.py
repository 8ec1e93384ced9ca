"""A neighbouring peer of an orchestrated run. Of two neighbours, the lower-numbered one dials."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable
from typing import Any

from gossipopt.arrays import Array
from gossipopt.errors import PeerError
from gossipopt.messages import Message
from gossipopt.rpc.identities import Credentials, peer_name
from gossipopt.v1 import gossip_pb2
from peer.link import Link, Stream, greeting_timeout, redial_pause
from peer.transport import Bell, carry, dial

log = logging.getLogger(__name__)

EXCHANGE = "/gossipopt.v1.GossipService/Exchange"


class Neighbour(Link):
    """Frames go out through `send` and pile up in `inbox`; `accept` vets and files each that arrives.

    The last `memory` frames are sent again over a new stream. Two are enough for exact runs: a peer
    cannot finish a gossip round before its neighbour has finished the one before.
    """

    def __init__(
        self, peer: int, address: str, memory: int, accept: Callable[["Neighbour", bytes], None]
    ) -> None:
        super().__init__(address)
        self.peer, self._accept = peer, accept
        self.inbox: dict[int, tuple[Message, Array | None]] = {}  # by round, with the totals
        self.latest = -1  # the last round heard of
        self.announced = 0  # the round in its last hello
        self.behind = False  # keep-going does not wait for a neighbour that is
        self.changed = Bell()  # by a frame, or by the stream opening or closing
        self._sent: deque[bytes] = deque(maxlen=memory)

    def send(self, encoded: bytes) -> None:
        self._sent.append(encoded)
        if self.stream:
            self.stream.send(encoded)

    async def carry(self, call: Any, hello: gossip_pb2.Hello) -> None:
        """Use a stream whose hellos are over, until it ends or a newer one replaces it."""
        self.announced, stream = hello.round, Stream(self, self._sent.copy())
        self.changed.ring()
        try:
            await carry(call, stream, self._receive)
        finally:
            stream.end()
            self.changed.ring()

    async def dial_forever(
        self, hello: Callable[[], bytes], credentials: Callable[[], Credentials | None], frame_bytes: int
    ) -> None:
        failures = 0
        while True:
            error, caller = f"{self.address} closed the link", (credentials(), peer_name(self.peer))
            try:
                async with dial(
                    self.address, EXCHANGE, hello, greeting_timeout(failures), *caller, frame_bytes
                ) as (call, reply):
                    failures = 0
                    await self.carry(call, gossip_pb2.ExchangeResponse.FromString(reply).hello)
            except PeerError as failure:
                error, failures = str(failure), failures + 1
            if error != self.error:
                log.debug("link to peer %d: %s", self.peer, error)
            self.error = error
            await asyncio.sleep(redial_pause(failures))

    def _receive(self, content: bytes) -> None:
        self._accept(self, content)
        self.changed.ring()
