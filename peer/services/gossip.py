"""Accept links from lower-numbered neighbours."""

import asyncio

import grpc
from grpc import StatusCode

from gossipopt.errors import require
from gossipopt.rpc.identities import peer_name
from gossipopt.v1 import gossip_pb2, gossip_pb2_grpc
from peer.host import Context, Host
from peer.neighbourhood import Neighbourhood
from peer.refusals import Refusal, require_protocol

EARLY_SECONDS = 1.0  # how long a hello waits for its run to be configured here


class GossipService(gossip_pb2_grpc.GossipServiceServicer):
    def __init__(self, host: Host) -> None:
        self.host = host

    async def Exchange(self, _: object, context: Context) -> None:  # type: ignore[override]
        async with self.host.call(context, lambda name: name.startswith("peer-"), "gossip") as identity:
            request = await context.read()
            require(
                request is not grpc.aio.EOF and request.HasField("hello"), "the first message must be a hello"
            )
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
            await context.write(gossip_pb2.ExchangeResponse(hello=neighbourhood.hello(link.peer)))
            link.announced = hello.round
            await link.carry(context, gossip_pb2.ExchangeResponse)

    async def _neighbourhood(self, attempt: str) -> Neighbourhood:
        try:
            async with asyncio.timeout(EARLY_SECONDS):
                while not (run := self.host.active_run) or run.neighbourhood.attempt != attempt:
                    await self.host.run_started.wait()
        except TimeoutError:
            raise Refusal(
                StatusCode.FAILED_PRECONDITION, "this peer is in another run or scenario, or in none"
            ) from None
        return run.neighbourhood
