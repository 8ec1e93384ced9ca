"""Keep the live view's share of the processor small, whatever a step of it costs."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

SAVED_SECONDS = 1.0  # of idle time, at most, may pay for a burst of work


class Budget:
    """Work is `affordable` while the work so far has taken at most `share` of the time that has passed."""

    def __init__(self, share: float, longest_pause: float = math.inf) -> None:
        self._share, self._longest_pause = share, longest_pause
        self._paid_at = 0.0

    @property
    def affordable(self) -> bool:
        return time.monotonic() >= self._paid_at

    @contextmanager
    def spend(self) -> Iterator[None]:
        """Charge the calling thread's processor time. Waiting for a peer is free."""
        began = time.thread_time()
        try:
            yield
        finally:
            cost = (time.thread_time() - began) / self._share
            now = time.monotonic()
            self._paid_at = min(max(self._paid_at, now - SAVED_SECONDS) + cost, now + self._longest_pause)
