"""Start a peer's services, and stop them cleanly."""

import asyncio
import os
import signal
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import grpc
import numpy as np
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from gossipopt.errors import require
from gossipopt.rpc.identities import Credentials
from gossipopt.rpc.transport import SERVER_OPTIONS
from gossipopt.storage.checkpoints import Checkpoints
from gossipopt.storage.files import locked
from gossipopt.telemetry.metrics import serve_metrics
from gossipopt.v1 import control_pb2_grpc, feed_pb2_grpc, query_pb2_grpc
from peer.decoding import Decoding
from peer.host import Host
from peer.listening import listen
from peer.metrics import measures
from peer.services.control import ControlService
from peer.services.feed import FeedService
from peer.services.gossip import GossipService
from peer.services.query import QueryService

SERVICES = [f"gossipopt.v1.{name}Service" for name in ("Control", "Feed", "Gossip", "Query")]
GRACE_SECONDS = 0.3


@dataclass(frozen=True)
class Options:
    """The options of `gossipopt-peer`."""

    listen: str
    state_dir: Path | None = None
    certs: Path | None = None
    insecure: bool = False
    metrics: str | None = None
    scenario: Path | None = None
    learner: str | None = None
    neighbours: list[str] = field(default_factory=list)
    tick: float | None = None
    exit_with_stdin: bool = False


async def serve(options: Options, on_listening: Callable[[str], None]) -> None:
    """Run until SIGTERM or SIGINT."""
    live_options = options.learner is not None or options.neighbours or options.tick
    require(options.scenario or not live_options, "--learner, --neighbours and --tick need --scenario")
    require(options.learner is not None or not options.scenario, "--scenario needs --learner")
    credentials = Credentials.load(options.certs, identity="") if options.certs else None
    if credentials:
        require(credentials.identity.startswith("peer-"), f"{options.certs} is not a peer's identity")
    host = Host(Checkpoints(options.state_dir), credentials)
    _stop_on_signals(host.stopping, options.exit_with_stdin)
    np.seterr(over="ignore", invalid="ignore")  # a message that overflows is refused, with its round
    server = grpc.aio.server(interceptors=[Decoding()], options=SERVER_OPTIONS)
    address = listen(server, options.listen, credentials, options.insecure)
    with ExitStack() as held:
        if options.state_dir:
            held.enter_context(locked(options.state_dir))
        held.enter_context(serve_metrics(options.metrics, partial(measures, host)))
        live = None
        if options.scenario:
            from peer.live import Live  # brings in the scenario reader, which other peers do without

            live = Live(host, options.scenario, options.learner or "", options.neighbours, options.tick)
        else:
            host.recall()
        control_pb2_grpc.add_ControlServiceServicer_to_server(ControlService(host), server)
        feed_pb2_grpc.add_FeedServiceServicer_to_server(FeedService(host, live), server)
        GossipService(host).add_to(server)
        query_pb2_grpc.add_QueryServiceServicer_to_server(QueryService(host), server)
        await _add_standard_services(server)
        await server.start()
        on_listening(address)
        jobs = [
            asyncio.ensure_future(job)
            for job in (host.stopping.wait(), *([live.tick_forever()] if live else []))
        ]
        done, _ = await asyncio.wait(jobs, return_when=asyncio.FIRST_COMPLETED)
        for job in jobs:
            job.cancel()
        host.release()
        await server.stop(GRACE_SECONDS)
        await host.checkpoints_written()
        for job in done:
            job.result()


async def _add_standard_services(server: grpc.aio.Server) -> None:
    checks = health.aio.HealthServicer()
    for name in SERVICES:
        await checks.set(name, health_pb2.HealthCheckResponse.SERVING)
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)
    reflection.enable_server_reflection([*SERVICES, health.SERVICE_NAME, reflection.SERVICE_NAME], server)


def _stop_on_signals(stopping: asyncio.Event, with_stdin: bool) -> None:
    loop = asyncio.get_running_loop()
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, stopping.set)

    def on_input() -> None:
        # A launcher holds the other end of this pipe, and even SIGKILL closes it.
        with suppress(BlockingIOError):
            if not os.read(0, 4096):
                loop.remove_reader(0)
                stopping.set()

    if with_stdin:
        loop.add_reader(0, on_input)
