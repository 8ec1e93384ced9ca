"""Let Ctrl-C and SIGTERM end a run between rounds, so that its results so far are whole."""

import asyncio
import signal
import threading
from typing import Any, Self


class Interruption:
    """While entered, a first signal only makes `check` raise `KeyboardInterrupt`; a second raises at once."""

    def __init__(self) -> None:
        self.requested = False
        self._previous: dict[signal.Signals, Any] = {}

    def check(self, *_: object) -> None:
        if self.requested:
            raise KeyboardInterrupt

    async def wait(self) -> None:
        while not self.requested:
            await asyncio.sleep(0.1)

    def _request(self, *_: object) -> None:
        self.check()
        self.requested = True

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._previous = {
                number: signal.signal(number, self._request) for number in (signal.SIGINT, signal.SIGTERM)
            }
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)
