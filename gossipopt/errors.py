"""Errors whose message is written for the user. Commands print them without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches

__all__ = ["GossipoptError", "InputError", "PeerError", "StorageError", "require", "suggest"]


class GossipoptError(Exception):
    """Base of every error that gossipopt raises on purpose."""


class InputError(GossipoptError, ValueError):
    """A scenario, file, argument or message is wrong."""


class PeerError(GossipoptError):
    """A peer cannot be reached, or refused a call. `code` names the gRPC status, if there was one."""

    def __init__(self, message: str, code: str = "UNKNOWN") -> None:
        super().__init__(message)
        self.code = code

    @property
    def transient(self) -> bool:
        """Whether the same call may succeed later."""
        return self.code in ("UNAVAILABLE", "DEADLINE_EXCEEDED")


class StorageError(GossipoptError):
    """A checkpoint or run folder cannot be written or read."""


def require(condition: object, message: str) -> None:
    """Raise `InputError` unless `condition` holds."""
    if not condition:
        raise InputError(message)


def suggest(word: str, known: Iterable[str]) -> str:
    """Name the nearest known word, or all of them when none is near.

    >>> suggest("raduis", ["kind", "radius"])
    "did you mean 'radius'?"
    """
    choices = sorted(known)
    nearest = get_close_matches(word, choices, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(choices)}"
