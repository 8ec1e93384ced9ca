"""The way to another peer, in orchestrated and in live runs. `peer.transport` moves the bytes."""

from collections import deque
from collections.abc import Callable

#: Seconds between two tries to dial. The pause doubles with each failure.
FIRST_PAUSE, LONGEST_PAUSE = 0.02, 0.5
GREETING_SECONDS = 1.5


def redial_pause(failures: int) -> float:
    return min(FIRST_PAUSE * (1 << min(failures, 8)), LONGEST_PAUSE)


def greeting_timeout(failures: int) -> float:
    """Some tries wait longer, for links that are slow rather than dead."""
    return GREETING_SECONDS * (1, 1, 2, 4)[failures % 4]


class Link:
    """What status and metrics tell of the way to a neighbour, across its streams."""

    def __init__(self, address: str) -> None:
        self.address, self.error = address, ""
        self.stream: Stream | None = None
        self.awaited = False
        self.connections = self.bytes_sent = 0
        self.wait_seconds = 0.0

    @property
    def connected(self) -> bool:
        return self.stream is not None


class Stream:
    """This peer's end of a stream whose greetings are over. It replaces the link's earlier one.

    Frames wait in `outbox`, and the oldest give way when it is full.
    """

    #: For which its last messages may still go out, once it has ended.
    parting_seconds = 0.0

    def __init__(self, link: Link, outbox: deque[bytes]) -> None:
        if link.stream:
            link.stream.end()
        self.link, self._outbox, self.has_ended = link, outbox, False
        link.stream, link.error, link.connections = self, "", link.connections + 1
        #: Set by whoever carries it.
        self.on_output: Callable[[], None] = lambda: None
        self.on_end: Callable[[], None] = lambda: None

    def send(self, encoded: bytes) -> None:
        self._outbox.append(encoded)
        self.on_output()

    def next_message(self) -> bytes | None:
        return self._outbox.popleft() if self._outbox else None

    def end(self) -> None:
        """Nothing more is read."""
        self.has_ended = True
        if self.link.stream is self:
            self.link.stream = None
        self.on_end()
