"""The peers of a run."""

import asyncio
import re
from dataclasses import dataclass, field

from gossipopt.rpc.identities import Credentials


@dataclass(eq=False)
class Cluster:
    """Peers that somebody else runs. Subclasses start their own, and may change `addresses` on a restart."""

    addresses: list[str] = field(default_factory=list)
    credentials: Credentials | None = None
    names: list[str] = field(default_factory=list)  # of each peer's learners
    restarts_peers = False

    async def start(self) -> None:
        """Return once every peer has an address."""

    async def supervise(self) -> None:
        """Return once a lost peer has been restarted."""
        await asyncio.Event().wait()

    def stop(self) -> None:
        """End the peers that `start` began."""

    def process_ids(self) -> list[int]:
        """Of peers on this machine, where known."""
        return []

    def named(self, message: object) -> str:
        """With names for addresses. The user knows the address only of a peer that is not ours."""
        names = {
            address: name if self.restarts_peers else f"{name} at {address}"
            for address, name in zip(self.addresses, self.names, strict=False)
        }
        return re.sub(r"[^\s,;]+", lambda word: names.get(word[0], word[0]), str(message))
