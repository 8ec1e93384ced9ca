"""Accept links from lower-numbered neighbours."""

import asyncio
from typing import Any

import grpc
from grpc import StatusCode

from gossipopt.errors import require
from gossipopt.rpc.identities import peer_name
from gossipopt.v1 import gossip_pb2
from peer.guard import SMALL
from peer.host import Host
from peer.neighbourhood import Neighbourhood
from peer.refusals import Refusal, require_protocol, require_size
from peer.transport import Context

EARLY_SECONDS = 1.0  # how long a hello waits for its run to be configured here


class GossipService:
    def __init__(self, host: Host) -> None:
        self.host = host

    def add_to(self, server: grpc.aio.Server) -> None:
        """Unlike the generated servicer, this deals in bytes: a frame is encoded once for all neighbours."""
        handler: Any = grpc.stream_stream_rpc_method_handler(self.Exchange)
        service = grpc.method_handlers_generic_handler("gossipopt.v1.GossipService", {"Exchange": handler})
        server.add_generic_rpc_handlers([service])

    async def Exchange(self, _: object, context: Context) -> None:
        async with self.host.call(context, lambda name: name.startswith("peer-"), "gossip") as identity:
            content = await context.read() or b""
            require_size(content, SMALL, "a hello")
            request = gossip_pb2.ExchangeRequest.FromString(content)
            require(request.HasField("hello"), "the first message must be a hello")
            hello = request.hello
            require_protocol(hello.protocol)
            if identity not in (None, peer_name(hello.sender)):
                raise Refusal(
                    StatusCode.PERMISSION_DENIED, f"{identity!r} may not speak for peer {hello.sender}"
                )
            neighbourhood = await self._neighbourhood(hello.attempt)
            link = neighbourhood.links.get(hello.sender)
            if link is None or hello.receiver != neighbourhood.peer or hello.sender > hello.receiver:
                reason = f"peer {hello.sender} is no neighbour that dials peer {neighbourhood.peer}"
                raise Refusal(StatusCode.PERMISSION_DENIED, reason)
            await context.write(neighbourhood.hello(link.peer))
            await link.carry(context, hello)

    async def _neighbourhood(self, attempt: str) -> Neighbourhood:
        if self.host.live:
            reason = "this peer is live, and links only with live peers of release 0.2 or later"
            raise Refusal(StatusCode.FAILED_PRECONDITION, reason)
        try:
            async with asyncio.timeout(EARLY_SECONDS):
                while not (run := self.host.active_run) or run.neighbourhood.attempt != attempt:
                    await self.host.run_started.wait()
        except TimeoutError:
            raise Refusal(
                StatusCode.FAILED_PRECONDITION, "this peer is in another run or scenario, or in none"
            ) from None
        return run.neighbourhood
