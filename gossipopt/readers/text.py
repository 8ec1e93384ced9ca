"""Open, unpack and decode a file."""

import bz2
import codecs
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from gossipopt.errors import InputError, require
from gossipopt.limits import MAX_FILE_BYTES

__all__ = ["decode", "read_bytes", "read_text"]

_CHUNK_BYTES = 2**24


def _open_zip(file: IO[bytes]) -> IO[bytes]:
    """The one file in an archive. A workbook is a zip too, and stays as it is."""
    archive = zipfile.ZipFile(file)
    names = [name for name in archive.namelist() if not re.search("/$|^__MACOSX/|.DS_Store$", name)]
    if {"[Content_Types].xml", "mimetype"} & set(names):
        file.seek(0)
        return file
    if len(names) != 1:
        raise ValueError(f"the archive holds {len(names)} files, not one; unpack the one that is meant")
    return archive.open(names[0])


_PACKED: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"PK\x03\x04": _open_zip,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_MARKS = {  # UTF-32's mark starts with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1255",
    "cp1256",
    "cp932",
    "gb18030",
    "cp949",
    "big5",
]


def read_text(path: Path, *, limit: int = MAX_FILE_BYTES) -> str:
    """A file's text, without a byte-order mark and with every line ending in a line feed."""
    return decode(read_bytes(path, limit=limit), path)[0]


def read_bytes(path: Path, *, limit: int = MAX_FILE_BYTES) -> bytes:
    """A file's content, unpacked from gzip, bzip2, xz or a zip of one file, up to `limit` bytes."""
    too_large = f"{path}: it holds more than the limit of {limit:,} bytes"
    chunks, size = [], 0
    try:
        require(path.stat().st_size <= limit, too_large)
        with path.open("rb") as file:
            start = file.peek(10)
            stream = next((unpack(file) for mark, unpack in _PACKED.items() if re.match(mark, start)), file)
            while chunk := stream.read(min(_CHUNK_BYTES, limit + 1)):
                size += len(chunk)
                require(size <= limit, too_large)
                chunks.append(chunk)
    except InputError:
        raise
    except (
        OSError,
        EOFError,
        ValueError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
        lzma.LZMAError,
    ) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from error
    return b"".join(chunks)


def decode(content: bytes, path: Path, encoding: str | None = None) -> tuple[str, str | None]:
    r"""The text, and the name of its code page if that had to be guessed.

    >>> decode(b"Z\xfcrich\r\n", Path("towns.csv"))
    ('Zürich\n', 'cp1252')
    """
    stated = _marked_encoding(content) or encoding or _unmarked_utf16(content)
    guess = None
    try:
        text = content.decode(stated or "utf-8")
    except UnicodeDecodeError as error:
        guess = None if stated else _code_page(content)
        if guess is None:
            line = content[: error.start].decode(stated or "utf-8", "replace").count("\n") + 1
            raise InputError(
                f"{path}, line {line}: the byte 0x{content[error.start]:02x} is not "
                f"{(stated or 'utf-8').upper()} text; save the file as UTF-8"
            ) from error
        text = content.decode(guess)
    # Marks turn up inside files that were joined; NULs and Ctrl-Z pad those of loggers and DOS.
    text = text.replace("\ufeff", "").replace("\0", "").rstrip("\x1a")
    require(len(re.findall("[\x01-\x08\x0e-\x19]", text[:4096])) < 3, f"{path}: this is not a text file")
    return re.sub("\r+\n|\r", "\n", text) if "\r" in text else text, guess


def _marked_encoding(content: bytes) -> str | None:
    return next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)


def _unmarked_utf16(content: bytes) -> str | None:
    """In UTF-16, digits and separators leave every other byte zero."""
    even, odd = content[:1024:2], content[1:1024:2]
    if 2 * odd.count(0) > len(odd) > 8 * even.count(0):
        return "utf-16-le"
    return "utf-16-be" if 2 * even.count(0) > len(even) > 8 * odd.count(0) else None


def _code_page(content: bytes) -> str | None:
    """The likeliest legacy code page; none for a file that is UTF-8 in large part."""
    from charset_normalizer import from_bytes

    sample = b"\n".join([line for line in content.splitlines() if not line.isascii()][:2000])
    letters = re.findall("[^\0-\x7f]", sample.decode("utf-8", "replace"))
    if 2 * letters.count("\ufffd") <= len(letters):
        return None
    # Detectors need more text than a table's few names. Lone accents within words mean Western Europe.
    western = [] if re.search(rb"[\x80-\xff]{3}", sample) else ["cp1252"]
    detected = [match.encoding for match in from_bytes(sample, cp_isolation=_CODE_PAGES)]
    for name in [*western, *detected, *_CODE_PAGES]:
        try:
            content.decode(name)
        except UnicodeDecodeError:
            continue
        return name
    return None
