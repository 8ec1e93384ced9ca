"""The stream to one neighbouring peer, across reconnections."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from typing import Any, TypeAlias

import grpc

from gossipopt.arrays import Array
from gossipopt.errors import InputError
from gossipopt.v1 import gossip_pb2

Envelope: TypeAlias = type[gossip_pb2.ExchangeRequest] | type[gossip_pb2.ExchangeResponse]
Rows: TypeAlias = tuple[Array, Array | None]  # a frame's messages and totals


class Link:
    """Frames go out through `send` and pile up in `inbox`; `accept` vets and files each that arrives.

    The last `memory` frames are sent again over a new stream. Two are enough for exact runs: a peer
    cannot finish a gossip round before its neighbour has finished the one before.
    """

    def __init__(
        self, peer: int, address: str, memory: int, accept: Callable[["Link", gossip_pb2.Frame], None]
    ) -> None:
        self.peer, self.address, self._accept = peer, address, accept
        self.inbox: dict[int, Rows] = {}
        self.latest = -1  # the last round heard of
        self.announced = 0  # the round in its last hello
        self.connected = False
        self.awaited = False
        self.behind = False  # keep-going does not wait for a neighbour that is
        self.error = ""
        self.connections = self.bytes_sent = 0
        self.wait_seconds = 0.0
        self._outbox: deque[gossip_pb2.Frame] = deque(maxlen=memory)
        self._to_write = asyncio.Event()
        self._changed = asyncio.Event()
        self._stream: asyncio.Task[None] | None = None

    def send(self, frame: gossip_pb2.Frame) -> None:
        self._outbox.append(frame)
        self._to_write.set()

    def changed(self) -> Awaitable[bool]:
        """Wait for a frame, or for the stream to open or close."""
        self._changed.clear()
        return self._changed.wait()

    async def carry(self, stream: Any, envelope: Envelope) -> None:
        """Use a stream whose hellos are over, until it ends or a newer one replaces it."""
        self.drop()
        reader = self._stream = asyncio.create_task(self._read(stream))
        writer = asyncio.create_task(self._write(stream, envelope))
        self.connected, self.error = True, ""
        self.connections += 1
        self._changed.set()
        try:
            await asyncio.wait([reader])
            if not reader.cancelled():
                reader.result()
        finally:
            if self._stream is reader:
                self.drop()
            reader.cancel()
            writer.cancel()

    def drop(self) -> None:
        if self._stream:
            self._stream.cancel()
        self._stream, self.connected = None, False
        self._changed.set()

    async def _read(self, stream: Any) -> None:
        while (message := await stream.read()) is not grpc.aio.EOF:
            if not message.HasField("frame"):
                raise InputError("only frames may follow the hello")
            self._accept(self, message.frame)
            self._changed.set()

    async def _write(self, stream: Any, envelope: Envelope) -> None:
        written = -1
        while True:
            frame = next((frame for frame in self._outbox if frame.round > written), None)
            if frame is None:
                self._to_write.clear()
                await self._to_write.wait()
                continue
            message, written = envelope(frame=frame), frame.round
            self.bytes_sent += message.ByteSize()
            try:
                await stream.write(message)
            except (grpc.aio.BaseError, asyncio.InvalidStateError):
                return  # the reader learns why
