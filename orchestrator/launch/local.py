"""Start peers on this machine, and start again those that die."""

import asyncio
import os
from contextlib import suppress
from pathlib import Path

from gossipopt.errors import PeerError
from gossipopt.rpc.identities import ORCHESTRATOR, Credentials, peer_name
from orchestrator.launch.cluster import Cluster
from orchestrator.launch.process import PeerProcess

TRIES = 3
LOOK_SECONDS = 0.1


class LocalCluster(Cluster):
    restarts_peers = True

    def __init__(self, peers: int, state: Path, certs: Path | None, json_logs: bool) -> None:
        super().__init__([""] * peers, Credentials.load(certs, ORCHESTRATOR) if certs else None)
        self._peers = []
        for name in map(peer_name, range(peers)):
            arguments = ["--state-dir", str(state / name), *["--json-logs"] * json_logs]
            if certs:
                arguments += ["--certs", str(certs / name)]
            self._peers.append(PeerProcess("127.0.0.1", arguments))

    async def start(self) -> None:
        absent = [number for number, peer in enumerate(self._peers) if not peer.alive]
        for number in absent:
            self._spawn(number)
        for number in absent:
            self.addresses[number] = await self._listening(number)

    async def supervise(self) -> None:
        while all(peer.alive for peer in self._peers):
            await asyncio.sleep(LOOK_SECONDS)
        await self.start()

    def stop(self) -> None:
        for peer in self._peers:
            peer.terminate()
        for peer in self._peers:
            peer.reap()

    def process_ids(self) -> list[int]:
        return [peer.process.pid for peer in self._peers if peer.process]

    def _spawn(self, number: int) -> None:
        _seat(self._peers[number].spawn(), number, len(self._peers))

    async def _listening(self, number: int) -> str:
        for _ in range(TRIES - 1):
            with suppress(PeerError):
                return await asyncio.to_thread(self._peers[number].wait_until_listening)
            self._spawn(number)
        return await asyncio.to_thread(self._peers[number].wait_until_listening)


def _seat(process_id: int, number: int, peers: int) -> None:
    """Where peers share the cores evenly, each keeps to one, and does not interrupt the others there."""
    with suppress(AttributeError, OSError):  # it is only quicker, and only Linux has it
        cores = sorted(os.sched_getaffinity(0))
        if peers > len(cores) and peers % len(cores) == 0:
            os.sched_setaffinity(process_id, [cores[number * len(cores) // peers]])
            os.sched_setscheduler(process_id, os.SCHED_BATCH, os.sched_param(0))
