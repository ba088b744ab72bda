"""Durable files with a format version and a checksum. All numbers are little-endian.

4   "LDPS"              J   a JSON document
4   kind                    a payload, of any length
4   version, 1          4   CRC-32 of all that comes before
4   document length, J
"""

import json
import os
import secrets
import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from ldphh_stream.storage.errors import ServiceError, damaged

MAGIC = b"LDPS"
VERSION = 1
CHECKSUM_BYTES = 4

_HEADER = struct.Struct("<4s4sII")


def checksummed(data: bytes) -> bytes:
    """Append a checksum."""
    return data + zlib.crc32(data).to_bytes(CHECKSUM_BYTES, "little")


def is_intact(data: bytes) -> bool:
    """Say whether `data` ends with the checksum of the rest."""
    body, checksum = memoryview(data)[:-CHECKSUM_BYTES], data[-CHECKSUM_BYTES:]
    return len(body) > 0 and zlib.crc32(body) == int.from_bytes(checksum, "little")


def pack(kind: bytes, document: Any, payload: bytes | memoryview = b"") -> bytes:
    """Return the contents of a file."""
    text = json.dumps(document, separators=(",", ":")).encode()
    return checksummed(b"".join([_HEADER.pack(MAGIC, kind, VERSION, len(text)), text, payload]))


def unpack(path: Path, kind: bytes, data: bytes) -> tuple[Any, memoryview]:
    """Check what was read from `path`, and return its document and payload."""
    if len(data) < _HEADER.size + CHECKSUM_BYTES or not is_intact(data):
        raise damaged(path, "its checksum does not match")
    magic, found, version, length = _HEADER.unpack_from(data)
    if (magic, found) != (MAGIC, kind):
        raise damaged(path, "it is another kind of file")
    if version != VERSION:
        raise ServiceError(
            "damaged",
            f"The file {path} has version {version}, not {VERSION}. Upgrade ldphh-stream.",
        )
    end = _HEADER.size + length
    return json.loads(data[_HEADER.size : end]), memoryview(data)[end:-CHECKSUM_BYTES]


def expected(path: Path) -> BinaryIO:
    """Open a file that must exist."""
    try:
        return path.open("rb", buffering=0)
    except FileNotFoundError:
        raise damaged(path, "it is missing") from None


def read(path: Path, kind: bytes) -> tuple[Any, memoryview]:
    """Return the document and the payload of a file that must exist."""
    with expected(path) as file:
        return unpack(path, kind, file.read())


def fresh_name(prefix: str) -> str:
    """Return a name that no other process will choose, so that each file has one writer."""
    return f"{prefix}-{secrets.token_hex(8)}"


@contextmanager
def creating(path: Path) -> Iterator[BinaryIO]:
    """Write a file with a fresh name. It is durable, and may be referred to, after the block."""
    try:
        with path.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
    except OSError:
        path.unlink(missing_ok=True)
        raise
    sync_directory(path.parent)


def publish(path: Path, data: bytes) -> None:
    """Make a file appear whole and durably. Raise `FileExistsError` if another came first."""
    draft = path.with_name(fresh_name("draft"))
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.link(draft, path)
    finally:
        draft.unlink(missing_ok=True)
    sync_directory(path.parent)


def make_directory(path: Path) -> None:
    """Durably make a directory whose parent exists."""
    path.mkdir(exist_ok=True)
    sync_directory(path.parent)


def sync_directory(path: Path) -> None:
    """Make a directory's entries durable."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def remove(paths: Iterable[Path]) -> None:
    """Remove files that nothing refers to. One that stays is only litter, for the next sweep."""
    for path in paths:
        with suppress(OSError):
            path.unlink()
