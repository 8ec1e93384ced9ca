"""Decode a text file."""

from pathlib import Path

from gossipopt.errors import InputError
from gossipopt.limits import MAX_FILE_BYTES


def read_text(path: Path, *, limit: int = MAX_FILE_BYTES) -> str:
    try:
        return path.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
