"""How a peer answers, and what it weighs."""

import random
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import psutil
from grpc_health.v1 import health_pb2, health_pb2_grpc

from benchmarks.speed.setting import Row, paired, ratio_row, scenario
from gossipopt import Client
from gossipopt.rpc.transport import open_sync_channel
from tests.support.peers import Command, Processes, addresses, wait_for, write_scenario

CALLS = 1000


def p99_milliseconds(call: Callable[[], object]) -> float:
    """Calls come at random moments, so that they meet every phase of a round."""
    chance, seconds = random.Random(0), []
    for _ in range(CALLS):
        time.sleep(chance.uniform(0, 0.01))
        began = time.perf_counter()
        call()
        seconds.append(time.perf_counter() - began)
    return 1000 * float(np.quantile(seconds, 0.99))


def resident(command: Command) -> int:
    return psutil.Process(command.process.pid).memory_info().rss


def queries() -> Iterator[Row]:
    with Processes() as processes, tempfile.TemporaryDirectory() as folder:
        peers, path = processes.peers(8), write_scenario(folder, scenario(8, 10**6))
        idle_bytes = resident(peers[0])

        def idle() -> float:
            with open_sync_channel(peers[0].address, None) as channel:
                check = health_pb2_grpc.HealthStub(channel).Check
                return p99_milliseconds(lambda: check(health_pb2.HealthCheckRequest()))

        def busy() -> float:
            orchestrator = processes.command(
                "run", path, "--peers", addresses(peers), "--pace", 0.02, cwd=folder
            )
            wait_for(lambda: (status := peers[0].status()).phase == "running" and status.round > 10)
            with Client(peers[0].address) as client:
                figure = p99_milliseconds(client.decisions)
            orchestrator.kill()
            time.sleep(1)
            return figure

        yield ratio_row("p99 of a query at 50 Hz / of an idle health check", *paired(busy, idle), "ms")
    yield Row("an idle peer", f"{idle_bytes / 1e6:.0f} MB")


def memory() -> Iterator[Row]:
    with Processes() as processes, tempfile.TemporaryDirectory() as folder:
        peers, path = processes.peers(2, Path(folder)), write_scenario(folder, scenario(2, 10**6))
        orchestrator = processes.command(
            "run", path, "--peers", addresses(peers), "--save-decisions", cwd=folder
        )
        sizes = []
        for rounds in (20_000, 200_000):
            with Client(peers[0].address) as client:
                while client.status().round < rounds:
                    assert orchestrator.process.poll() is None, orchestrator.output
                    time.sleep(0.2)
            sizes.append([resident(peers[0]) / 1e6, resident(orchestrator) / 1e6])
    for who, early, late in zip(("a peer", "the orchestrator"), *sizes, strict=True):
        measured = f"{late / early:.3f}; {late:.1f} / {early:.1f} MB"
        yield Row(f"memory of {who} after 200,000 rounds / 20,000", measured)
