"""Notice that a run stands still, and find out who is being waited for."""

import asyncio
import logging
from collections.abc import Callable

from gossipopt.errors import PeerError
from gossipopt.rpc.client import AsyncClient, Status
from orchestrator.conducting.tasks import all_of
from orchestrator.launch import Cluster

log = logging.getLogger(__name__)

LOOK_SECONDS = 0.25
WARN_SECONDS = 5.0


async def watch_for_stalls(cluster: Cluster, progress: Callable[[], object], patience: float) -> None:
    """Raise once neither `progress()` nor any peer's round has changed for `patience` seconds.

    `progress` returns `None` while nothing is due. Time is counted in looks, so that the orchestrator's
    own pauses are not held against the peers.
    """
    warning = min(WARN_SECONDS, patience / 2)
    # The peers are asked first for their rounds, then again before the warning, and last before the end.
    due, asked = (warning / 2, warning, patience), 0
    seen, rounds, still = progress(), None, 0.0
    while True:
        await asyncio.sleep(LOOK_SECONDS)
        now = progress()
        if now is None or now != seen:
            seen, still, asked = now, 0.0, 0
            continue
        still += LOOK_SECONDS
        if still < due[asked]:
            continue
        statuses = await all_of(_status(cluster, address) for address in cluster.addresses)
        before, rounds = rounds, [status.round for status in statuses if isinstance(status, Status)]
        if progress() != seen or (asked and before != rounds):
            still, asked = 0.0, 0  # slow rounds, not stuck ones
        elif still >= patience:
            raise PeerError(f"no progress for {patience:g} s: {_culprits(cluster, statuses)}")
        elif asked:
            log.warning("the run stands still: %s", _culprits(cluster, statuses))
        asked += 1


async def _status(cluster: Cluster, address: str) -> Status | PeerError:
    async with AsyncClient(address, cluster.credentials, timeout=1.0) as client:
        try:
            return await client.status()
        except PeerError as error:
            return error


def _culprits(cluster: Cluster, statuses: list[Status | PeerError]) -> str:
    silent = [str(status) for status in statuses if isinstance(status, PeerError)]
    waits = [
        (
            link.connected,
            f"{address} waits for {link.address}" + ("" if link.connected else ", whose link is down"),
        )
        for address, status in zip(cluster.addresses, statuses, strict=True)
        if isinstance(status, Status)
        for link in status.links
        if link.awaited
    ]
    # Most peers merely wait for others that wait; the silent ones and the broken links are the cause.
    causes = silent or [text for connected, text in waits if not connected] or [text for _, text in waits]
    return cluster.named("; ".join(causes[:4])) or "the peers are busy with a round"
