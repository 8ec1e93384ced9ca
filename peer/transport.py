"""Where a peer meets the world: its clocks, and gRPC streams to other peers."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any, TypeAlias

import grpc

from gossipopt.errors import PeerError
from gossipopt.rpc.identities import Credentials
from gossipopt.rpc.transport import STREAM_ENDED, explain, open_channel
from peer.link import Stream
from peer.refusals import BAD_MESSAGE
from peer.share import Now

Context: TypeAlias = "grpc.aio.ServicerContext[Any, Any]"


def now() -> Now:
    return Now(time.monotonic(), time.time())


class Bell:
    """Wakes one waiting task. It rings several times a round, where an `asyncio.Event` costs far more."""

    def __init__(self) -> None:
        self._waiter: asyncio.Future[None] | None = None

    def wait(self) -> asyncio.Future[None]:
        self._waiter = asyncio.Future()
        return self._waiter

    def ring(self) -> None:
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)


@asynccontextmanager
async def dial(
    address: str,
    method: str,
    greeting: Callable[[], bytes],
    timeout: float,
    credentials: Credentials | None,
    identity: str,
    frame_bytes: int,
) -> AsyncIterator[tuple[Any, bytes]]:
    """One try, with a new channel, which resolves the name again. It yields the call and the reply.

    Whatever goes wrong with the link, in the block too, is raised as a `PeerError`.
    """
    try:
        async with open_channel(address, credentials, identity, frame_bytes) as channel:
            call: Any = channel.stream_stream(method)()
            async with asyncio.timeout(timeout):
                await call.wait_for_connection()
                with suppress(asyncio.InvalidStateError):  # the read tells why
                    await call.write(greeting())
                reply = await call.read()
            if reply is grpc.aio.EOF:
                raise PeerError(f"{address} closed the link")
            yield call, reply
    except grpc.aio.AioRpcError as failure:
        raise explain(address, failure) from None
    except (TimeoutError, asyncio.InvalidStateError):
        raise PeerError(f"{address} does not answer") from None
    except BAD_MESSAGE as failure:
        raise PeerError(f"{address} cannot be linked with: {failure}") from None


async def carry(call: Any, stream: Stream, receive: Callable[[bytes], None]) -> None:
    """Until either side ends the stream. An error of `receive` ends it too, and is raised."""
    output, ended = Bell(), asyncio.Event()
    stream.on_output, stream.on_end = output.ring, ended.set
    if stream.has_ended:
        ended.set()

    async def read() -> None:
        while (content := await call.read()) is not grpc.aio.EOF and not stream.has_ended:
            receive(content)

    async def write() -> None:
        with suppress(*STREAM_ENDED):  # the reader learns why
            while True:
                if (content := stream.next_message()) is None:
                    await output.wait()
                else:
                    stream.link.bytes_sent += len(content)
                    await call.write(content)

    async def part() -> None:
        await ended.wait()
        await asyncio.sleep(stream.parting_seconds)

    reader, writer, parting = map(asyncio.create_task, (read(), write(), part()))
    try:
        await asyncio.wait([reader, parting], return_when=asyncio.FIRST_COMPLETED)
        if reader.done() and not reader.cancelled():
            reader.result()
    finally:
        for task in (reader, writer, parting):
            task.cancel()
