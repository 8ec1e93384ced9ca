"""A live peer's learner and its gossip, for as long as the members and their links stay as they are."""

import asyncio
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gossipopt.arrays import Array, State
from gossipopt.errors import InputError, require
from gossipopt.learners.base import Answers, Standing
from gossipopt.losses.clipping import Clipper
from gossipopt.networks import Fate, Keyed, Labels, TolerantMixer
from gossipopt.storage.checkpoints import nest
from gossipopt.v1 import control_pb2, site_pb2
from peer.frames import FLOAT64, label_frame, labels_of, numbers_in, stacked
from peer.link import LinkState
from peer.live.clocks import Recency
from peer.live.mesh import Mesh
from peer.live.stream import Arrival, Stream
from peer.run import Share

LARGEST = 1e150  # of a number in a frame: its square must not overflow
COMPANY_RATE = 0.15  # five rounds alone make a tracker weak, and five in company end that
LAST_WORDS = 3  # empty frames before a link rests. Two are needed to bring a new peer to this round
SUDDEN, BELIEVED = 1e6, 3  # a frame so many times larger than all before counts if so many in a row are


@dataclass(eq=False)
class Pulse:
    """What outlasts the runs of a live peer. Times are on its steady clock."""

    tick: float
    fed: Recency  # when any member was
    began: float = field(default_factory=time.monotonic)  # the round that is under way, or the last
    decided_for: float = field(default_factory=time.monotonic)
    delay: float = 0.0  # by which the learner's time follows the present
    stretch: float = 1.0  # a round's usual length, in ticks
    waited: float = 0.0  # for neighbours, in this round
    work: float = 0.0  # the usual seconds of a round without that wait
    company: float = 0.0  # the share of the latest rounds in which it heard a neighbour
    clipper: Clipper = field(default_factory=Clipper)
    counts: Counter[str] = field(default_factory=Counter)  # of bad frames and of rollbacks

    @property
    def patience(self) -> float:
        return max(1.0, 5 * self.tick)

    @property
    def is_stalled(self) -> bool:
        return time.monotonic() - self.began > self.patience


class LiveRun(Share):
    """`neighbours` are names, by number. Frames mix only between peers with one `ground`."""

    def __init__(
        self, setup: control_pb2.Setup, ground: str, neighbours: Mapping[int, str], mesh: Mesh, pulse: Pulse
    ) -> None:
        super().__init__(setup)
        assert isinstance(self.mixer, TolerantMixer)
        self.tolerant, self.ground, self._mesh, self._pulse = self.mixer, ground, mesh, pulse
        self._neighbours = [neighbours[number] for number in self.tolerant.senders.tolist()]
        self._answers: dict[str | None, Answers] = {}  # by key, until the learner moves on
        self._wire = np.dtype("<f4") if setup.float32 else FLOAT64

    @property
    def _shape(self) -> str:
        return f"{self.id}/{self.ground}/{self.learner.message_width}/{self._pulse.delay}"

    def links(self) -> Mapping[int, LinkState]:
        return self._mesh.link_states()

    def moment(self) -> float:
        return time.time() - (time.monotonic() - self._pulse.decided_for)

    def answers(self, key: str | None) -> Answers:
        pulse, membership, now = self._pulse, self._mesh.membership, time.monotonic()
        if key not in self._answers:
            self._answers = {key: self.learner.answers(key, pulse.delay)} | (
                self._answers if len(self._answers) < 64 else {}
            )
        answers = self._answers[key]
        if answers.standing:
            states, ages = answers.standing.states, answers.standing.ages + now - pulse.began + pulse.delay
        else:
            state = "none" if pulse.fed.last == -np.inf else "stale" if pulse.fed.is_overdue(now) else "ok"
            states, ages = [state] * len(answers.rows), np.full(len(answers.rows), now - pulse.fed.last)
        # Its links may be up, and yet bring nothing in time. A tracker then takes its own readings for all.
        is_alone = self.learner.keyed and pulse.company < 0.5
        if pulse.is_stalled:
            states = [state if state == "none" else "stale" for state in states]
        elif len(membership.members) > 1 and (membership.view.sources < 2 or is_alone):
            states = ["weak" if state == "ok" else state for state in states]
        return answers._replace(standing=Standing(states, np.maximum(ages, 0)))

    def snapshot(self) -> State:
        pulse, lead = self._pulse, time.time() - time.monotonic()
        dates = np.array([pulse.began, pulse.fed.last]) + lead
        own = nest(live={"ground": np.array(self.ground), "dates": dates}, clipper=pulse.clipper.state())
        return super().snapshot() | own

    async def exchange(self, message: Array | Keyed | None) -> Any:
        size = 0.0 if message is None else _size(message.values if isinstance(message, Keyed) else message)
        require(size < LARGEST, "the message overflowed")
        mixer, streams = self.tolerant, [self._mesh.streams.get(name) for name in self._neighbours]
        for totals, stream in zip(mixer.totals, streams, strict=True) if mixer.conserves_sum else ():
            totals[...] = (
                stream.totals[1] if stream and stream.totals and stream.totals[0] == self._shape else 0
            )
        self._send(message)
        if message is None:
            return None
        sent = time.monotonic()
        await self._gather([stream for stream in streams if stream])
        self._pulse.waited = time.monotonic() - sent
        places = np.searchsorted(mixer.known, mixer.senders)
        stack = np.zeros((0 if self.learner.keyed else len(mixer.known), self.learner.message_width))
        heard: list[Keyed] = []
        if isinstance(message, Keyed):
            heard.append(Keyed(Labels(mixer.own[message.labels.rows], message.labels.keys), message.values))
        else:
            stack[mixer.own] = message
        for edge, stream in enumerate(streams):
            theirs = self._read(stream, edge, int(places[edge]), size) if stream else None
            mixer.link_fates[edge] = (
                Fate.CUT if stream is None else Fate.LATE if theirs is None else Fate.HEARD
            )
            if isinstance(theirs, Keyed):
                heard.append(theirs)
            elif theirs is not None:
                stack[places[edge]] = theirs
        in_company = Fate.HEARD in mixer.link_fates.tolist()
        self._pulse.company += COMPANY_RATE * (in_company - self._pulse.company)
        mixed = mixer.mix(self.round, stacked(heard) if heard else stack)
        for totals, stream in zip(mixer.totals, streams, strict=True) if mixer.conserves_sum else ():
            if stream:
                stream.totals = self._shape, totals.copy()
        return mixed

    async def play(self, loss: Any) -> Array:
        pulse = self._pulse
        pulse.decided_for, self._answers = pulse.began - pulse.tick / 2, {}
        played = await super().play(loss)
        pulse.decided_for, self._answers = pulse.began + pulse.tick / 2, {}
        return played

    def _send(self, message: Array | Keyed | None) -> None:
        """To every stream, so that a new one too keeps in step and is not taken for dead."""
        pulse, envelope = self._pulse, site_pb2.LinkRequest()
        timed, frame = envelope.frame, envelope.frame.frame
        timed.began, timed.sent, frame.round, frame.attempt = (
            pulse.began,
            time.monotonic(),
            self.round,
            self.id,
        )
        if pulse.fed.last > -np.inf:
            timed.fed = pulse.fed.last
        bare = encoded = envelope.SerializeToString()
        if message is not None:
            numbers = label_frame(frame, message, np.arange(1)) if isinstance(message, Keyed) else message
            frame.attempt, frame.messages = self._shape, numbers.astype(self._wire, copy=False).tobytes()
            encoded = envelope.SerializeToString()
        for name, stream in self._mesh.streams.items():
            if message is not None and self.tolerant.conserves_sum and name in self._neighbours:
                frame.totals = self.tolerant.totals[self._neighbours.index(name)].astype(FLOAT64).tobytes()
                encoded = envelope.SerializeToString()
            is_idle = isinstance(message, Keyed) and not len(message.labels) and self._idles(stream)
            stream.idle_rounds = stream.idle_rounds + 1 if is_idle else 0
            if stream.idle_rounds <= LAST_WORDS or timed.sent - stream.sent_at >= self._mesh.rest:
                # A tracker that has heard of a new link first can use it at once.
                stream.send(encoded if name in self._neighbours or self.learner.keyed else bare)

    def _idles(self, stream: Stream) -> bool:
        """Whether that neighbour has no target. It may then send next to nothing, and is not waited for."""
        return self.learner.keyed and stream.is_empty and stream.inbox[-1].frame.attempt == self._shape

    async def _gather(self, streams: list[Stream]) -> None:
        await asyncio.sleep(0)  # let the frames go out, even if nobody is waited for
        with suppress(TimeoutError):
            # What holds this peer up, such as a shared machine, is likely to hold its neighbours up too.
            async with asyncio.timeout(self.setup.keep_going.deadline_seconds + 3 * self._pulse.work):
                for stream in streams:
                    # A tracker that is alive jumps to this round; other learners must work up to it.
                    last_missed = stream.missed_at if self.learner.keyed else self.round - 2
                    stream.behind &= stream.front(self.id, self.round) <= last_missed
                    began, stream.state.awaited = time.perf_counter(), True
                    try:
                        while stream.state.connected and not stream.behind and self._is_due(stream):
                            await self._mesh.frame_came.wait()
                    finally:
                        stream.state.awaited = False
                        stream.state.wait_seconds += time.perf_counter() - began
        for stream in streams:
            stream.behind, stream.missed_at = self._is_due(stream), stream.front(self.id, self.round)

    def _is_due(self, stream: Stream) -> bool:
        return stream.front(self.id, self.round) < self.round and not self._idles(stream)

    def _read(self, stream: Stream, edge: int, place: int, own_size: float) -> Array | Keyed | None:
        if (arrival := stream.arrival(self.id, self.round)) is None:
            nothing = Keyed(Labels.none(), np.zeros((0, self.learner.message_width)))
            return nothing if self._idles(stream) else None
        if arrival.fed > self._pulse.fed.last + self._pulse.tick / 2:  # or delays would pass for news
            self._pulse.fed.note(arrival.fed)
        if arrival.frame.attempt != self._shape:
            return None
        try:
            return self._decode(stream, arrival, edge, place, own_size)
        except InputError as error:
            self._pulse.counts["frames"] += 1
            stream.state.error = str(error)
            return None

    def _decode(
        self, stream: Stream, arrival: Arrival, edge: int, place: int, own_size: float
    ) -> Array | Keyed | None:
        mixer, width, frame = self.tolerant, self.learner.message_width, arrival.frame
        numbers = numbers_in(
            frame.messages, self._wire, (len(frame.keys) if self.learner.keyed else 1, width)
        )
        totals = numbers_in(frame.totals, FLOAT64, (int(mixer.conserves_sum), width))
        size, usual = max(_size(numbers), _size(totals)), max(own_size, stream.usual_size)
        require(size < LARGEST, f"a frame holds a number of {LARGEST:g} or more")
        self.learner.vet(numbers)
        # Totals undo a wrong frame with the next one, and a tracker forgets it; but neither a huge one.
        stream.suspicion = stream.suspicion + 1 if size > SUDDEN * usual else 0
        if 0 < stream.suspicion < BELIEVED:
            require(not usual, "a frame is far larger than those before it")
            return None
        stream.usual_size = size
        if mixer.conserves_sum:
            mixer.their_totals[edge] = totals[0]
        numbers = self.learner.aged(numbers, self._pulse.began - arrival.began)
        theirs = Keyed(labels_of(frame, np.array([place])), numbers) if self.learner.keyed else numbers[0]
        stream.state.error = ""
        return theirs


def _size(numbers: Array) -> float:
    return float(np.abs(numbers).max(initial=0))
