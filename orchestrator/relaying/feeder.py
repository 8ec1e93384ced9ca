"""Feed lines to a peer. No line, and no outage, ends it."""

import asyncio
import logging
import threading
import time
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from gossipopt.errors import InputError, PeerError
from gossipopt.limits import MAX_LATENESS
from gossipopt.losses.samples import Reading, Sample
from gossipopt.readers.spellings import spelling_key
from gossipopt.rpc.client import Decision
from gossipopt.telemetry.logs import Occasional
from orchestrator.relaying.connection import PAUSE, Connection
from orchestrator.relaying.lines import Lines

log = logging.getLogger(__name__)

WAITING_LINES, BATCH_CHARACTERS = 1000, 30_000
# Seconds, once the input is over: for a peer never reached, or lost.
FIRST_PATIENCE, LAST_PATIENCE = 2.0, 10.0


class Line(NamedTuple):
    text: str
    place: str  # for messages
    came: float  # on the steady clock


class Feeder:
    """Put lines into `queue`, and `None` after the last. If `shared`, other sensors' lines are skipped.

    Unless somebody wants the decision after each, lines that are waiting go in one call.
    """

    def __init__(
        self,
        connection: Connection,
        lines: Lines,
        on_decision: Callable[[Decision], None] | None = None,
        shared: bool = False,
    ) -> None:
        self._connection, self._lines = connection, lines
        self._on_decision, self._shared = on_decision, shared
        self.queue: asyncio.Queue[Line | None] = asyncio.Queue()
        self.room = threading.Semaphore(WAITING_LINES)  # one for each line in the queue
        self.input_is_over = False
        self.counts = Counter[str]()
        self.first_refusal = ""
        self._own: str | None = None  # the peer's sensor, while the peer is reached
        self._reached, self._warnings = False, Occasional(log, first=10, seconds=10.0)

    async def run(self) -> None:
        while line := await self.queue.get():
            batch, size = [line], len(line.text)
            while not (self._on_decision or self.queue.empty() or size > BATCH_CHARACTERS):
                if (line := self.queue.get_nowait()) is None:
                    self.queue.put_nowait(None)
                    break
                batch, size = [*batch, line], size + len(line.text) + 100
            self.room.release(len(batch))
            await self._feed(batch)

    async def _feed(self, batch: list[Line]) -> None:
        try:
            decision = await self._deliver(batch)
        except (InputError, PeerError) as error:
            cause = f"{batch[0].place}: {error}"
            if isinstance(error, PeerError) and (error.transient or not self._reached):
                raise PeerError(f"{cause}; the lines before it were fed", error.code) from error
            if half := len(batch) // 2:  # find the line that is at fault
                await self._feed(batch[:half])
                await self._feed(batch[half:])
                return
            self.counts["refused"] += 1
            self.first_refusal = self.first_refusal or cause
            self._warnings.warn("refused", cause)
            return
        for warning in decision.warnings if decision else ():
            self._warnings.warn(
                warning[:12], f"{batch[0].place}{' or a later one' * (len(batch) > 1)}: {warning}"
            )
        if decision and self._on_decision:
            self._on_decision(decision)

    async def _deliver(self, batch: list[Line]) -> Decision | None:
        connection = self._connection
        while not (connection.outage and all(map(self._is_spoilt, batch))):
            try:
                if self._own is None:
                    await self._meet()
                if not (timed := [(sample, line.came) for line in batch for sample in self._samples(line)]):
                    return None
                samples, came = zip(*timed, strict=True)
                decision = await connection.client.relay(samples, came, quiet=not self._on_decision)
                connection.succeeded()
                self.counts["fed"] += len(set(came))
                return decision
            except PeerError as error:
                if error.code == "RESOURCE_EXHAUSTED" and "a round takes" in str(error):  # the next has room
                    await asyncio.sleep(PAUSE)
                    continue
                patience = LAST_PATIENCE if self._reached else FIRST_PATIENCE
                if not error.transient or (self.input_is_over and connection.outage > patience):
                    raise
                self._own = None
                await connection.recover(error, quietly=self.input_is_over and not self._reached)
        self.counts["lost"] += len(batch)
        return None

    def _is_spoilt(self, line: Line) -> bool:
        """Readings grow too old to count, and rows do not. The last line finds out if the peer is back."""
        if time.monotonic() - line.came <= MAX_LATENESS or (self.input_is_over and self.queue.qsize() <= 1):
            return False
        return all(isinstance(sample, Reading) for sample in self._lines.parse(line.text))

    def _samples(self, line: Line) -> list[Sample]:
        samples = self._lines.parse(line.text)
        named = {spelling_key(each.sensor) for each in samples if isinstance(each, Reading) and each.sensor}
        return [] if self._shared and named - {self._own} else samples

    async def _meet(self) -> None:
        """Learn the site's sensors, and which readings it takes."""
        try:
            site = await self._connection.client.site()
        except PeerError as error:
            if error.code != "UNIMPLEMENTED":  # as from release 0.1.0
                raise
            await self._connection.client.status()
            self._own = ""
        else:
            self._own = spelling_key(site.seen_by)
            self._lines.sensors = {spelling_key(member.name) for member in site.members}
            wanted = site.terms["problem"].get("reading") or self._lines.wanted
            self._lines.wanted = (wanted,) if isinstance(wanted, str) else tuple(wanted)
        self._reached = True
