"""Calls that a peer turns down, and the status that each gets."""

import logging

from google.protobuf.message import DecodeError
from grpc import StatusCode

from gossipopt.errors import InputError, StorageError
from gossipopt.rpc.transport import PEER_FAULT, PROTOCOL

log = logging.getLogger(__name__)


class Refusal(Exception):
    def __init__(self, code: StatusCode, reason: str) -> None:
        super().__init__(reason)
        self.code = code


#: What reading another peer's message may raise.
BAD_MESSAGE = InputError, Refusal, DecodeError


def as_refusal(error: Exception) -> Refusal:
    if isinstance(error, Refusal):
        return error
    if isinstance(error, InputError | DecodeError):
        return Refusal(StatusCode.INVALID_ARGUMENT, str(error))
    if isinstance(error, StorageError | MemoryError):
        return Refusal(StatusCode.RESOURCE_EXHAUSTED, str(error) or "out of memory")
    log.error("a call failed", exc_info=error)
    return Refusal(StatusCode.INTERNAL, f"{PEER_FAULT}{type(error).__name__}: {error}")


def require_protocol(theirs: int) -> None:
    if theirs != PROTOCOL:
        reason = f"this peer speaks protocol version {PROTOCOL}, and the caller version {theirs}"
        raise Refusal(StatusCode.FAILED_PRECONDITION, reason)


def require_size(content: bytes, most: int, what: str) -> None:
    """Before it is parsed, which may take twenty times the memory."""
    if len(content) > most:
        reason = f"{what} may have {most:,} bytes here, not {len(content):,}"
        raise Refusal(StatusCode.RESOURCE_EXHAUSTED, reason)
