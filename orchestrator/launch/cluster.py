"""The peers of a run."""

import asyncio
from dataclasses import dataclass, field

from gossipopt.rpc.identities import Credentials


@dataclass(eq=False)
class Cluster:
    """Peers that somebody else runs. Subclasses start their own, and may change `addresses` on a restart."""

    addresses: list[str] = field(default_factory=list)
    credentials: Credentials | None = None
    restarts_peers = False

    async def start(self) -> None:
        """Return once every peer has an address."""

    async def supervise(self) -> None:
        """Restart lost peers, until cancelled."""
        await asyncio.Event().wait()

    def stop(self) -> None:
        """End the peers that `start` began."""

    def process_ids(self) -> list[int]:
        """Of peers on this machine, where known."""
        return []
