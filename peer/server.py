"""Start a peer's services, and stop them cleanly."""

import asyncio
import gc
import os
import signal
from collections.abc import Callable, Coroutine
from contextlib import ExitStack, suppress
from typing import Any

import grpc
import numpy as np
from grpc_health.v1 import health, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from gossipopt.rpc.transport import SERVER_OPTIONS
from gossipopt.storage.checkpoints import Checkpoints
from gossipopt.storage.files import locked
from gossipopt.telemetry.metrics import Measure, serve_metrics
from gossipopt.v1 import control_pb2_grpc, feed_pb2_grpc, query_pb2, query_pb2_grpc
from peer import certificates
from peer.guard import Guard
from peer.health import SERVING, report_health
from peer.host import Host
from peer.listening import listen
from peer.metrics import measures
from peer.options import Options
from peer.services.control import ControlService
from peer.services.feed import FeedService
from peer.services.gossip import GossipService
from peer.services.query import QueryService
from peer.services.site import SiteService

SERVICES = [f"gossipopt.v1.{name}Service" for name in ("Control", "Feed", "Gossip", "Query", "Site")]
GRACE_SECONDS = 0.3


async def serve(options: Options, on_listening: Callable[[str], None]) -> None:
    """Run until SIGTERM or SIGINT."""
    host = Host(
        Checkpoints(options.state_dir), certificates.load_own(options.certs) if options.certs else None
    )
    _stop_on_signals(host.stopping, options.exit_with_stdin)
    np.seterr(all="ignore")  # a message that overflows is refused, with its round
    server = grpc.aio.server(interceptors=[Guard(host)], options=SERVER_OPTIONS)
    tls = certificates.server_credentials(host) if options.certs else None
    address, loop = listen(server, options.listen, tls, options.insecure), asyncio.get_running_loop()

    async def measure() -> list[Measure]:
        return list(measures(host))

    with ExitStack() as held:
        if options.state_dir:
            held.enter_context(locked(options.state_dir))
        held.enter_context(
            serve_metrics(
                options.metrics, lambda: asyncio.run_coroutine_threadsafe(measure(), loop).result(60)
            )
        )
        if options.is_live:
            await _first_of(host.stopping.wait(), _go_live(host, options, address))
            if host.live is None:
                return
        else:
            host.recall()
        checks = await _add_services(server, host)
        await server.start()
        gc.freeze()  # or the collector would stall a round to walk through all that is imported
        on_listening(address)
        jobs: list[Coroutine[Any, Any, Any]] = [
            host.stopping.wait(),
            report_health(checks, lambda: not (host.live and host.live.node.is_shunned), options.alive_file),
            *([certificates.follow_files(host, options.certs)] if options.certs else []),
            *([host.live.run_forever()] if host.live else []),
        ]
        try:
            await _first_of(*jobs)
        finally:
            host.release()
            if host.live:
                await host.live.stop()
            await server.stop(GRACE_SECONDS)
            await host.checkpoints_written()


async def _go_live(host: Host, options: Options, address: str) -> None:
    from peer.live.shell import Shell  # brings in the scenario reader, which other peers do without

    host.live = await Shell.start(options, address, host.checkpoints, lambda: host.credentials)
    host.phase = query_pb2.PHASE_LIVE


async def _first_of(*jobs: Coroutine[Any, Any, Any]) -> None:
    done, others = await asyncio.wait([*map(asyncio.create_task, jobs)], return_when=asyncio.FIRST_COMPLETED)
    for task in others:
        task.cancel()
    for task in done:
        task.result()


async def _add_services(server: grpc.aio.Server, host: Host) -> health.aio.HealthServicer:
    control_pb2_grpc.add_ControlServiceServicer_to_server(ControlService(host), server)
    feed_pb2_grpc.add_FeedServiceServicer_to_server(FeedService(host), server)
    GossipService(host).add_to(server)
    query_pb2_grpc.add_QueryServiceServicer_to_server(QueryService(host), server)
    SiteService(host).add_to(server)
    checks = health.aio.HealthServicer()
    for name in SERVICES:
        await checks.set(name, SERVING)
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)
    reflection.enable_server_reflection([*SERVICES, health.SERVICE_NAME, reflection.SERVICE_NAME], server)
    return checks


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
