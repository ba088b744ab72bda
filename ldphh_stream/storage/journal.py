"""Journal segments: what a gateway acknowledged for one window, until a checkpoint holds it.

A segment is a header and then one record per group commit. A record's first section holds batch
ids, and each further one the reports of one run of buckets, so a shard reads only its own.

    header  a packed file (see `files`) whose payload is the length known to be acknowledged
    record  for each section its length and CRC-32, 4 bytes each; a CRC-32 of those; the sections

The acknowledged length is what tells a torn tail, which lies beyond it, from damage.
"""

import os
import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np

from ldphh_stream.mathematics.arrays import Words
from ldphh_stream.storage import files
from ldphh_stream.storage.errors import ServiceError, damaged
from ldphh_stream.storage.ids import ENTRY_BYTES

_KIND = b"JOUR"


def _header(acknowledged: int) -> bytes:
    return files.pack(_KIND, None, acknowledged.to_bytes(8, "little"))


_HEADER_BYTES = len(_header(0))


@dataclass(frozen=True)
class Segment:
    """A journal file, as far as it is committed. Bytes beyond `length` mean nothing."""

    name: str
    window: int
    edges: list[int]
    """The buckets at which the sections of reports begin, and at which the last ends."""
    length: int = _HEADER_BYTES
    reports: int = 0
    batches: int = 0

    def extended(self, sections: Sequence[int]) -> "Segment":
        """Return the segment after one more record, given the lengths of its sections."""
        return replace(
            self,
            length=self.length + _table_bytes(self) + sum(sections),
            reports=self.reports + sum(sections[1:]) // 4,
            batches=self.batches + sections[0] // ENTRY_BYTES,
        )


def create(directory: Path, window: int, edges: list[int]) -> Segment:
    """Start an empty segment."""
    segment = Segment(files.fresh_name("journal"), window, edges)
    with files.creating(directory / segment.name) as file:
        file.write(_header(segment.length))
    return segment


def append(directory: Path, segment: Segment, ids: bytes, parts: Sequence[Words]) -> Segment:
    """Durably add a record. If the disk refuses it, the segment is as it was."""
    sections = [
        memoryview(ids),
        *(part.astype("<u4", copy=False).view("u1").data for part in parts),
    ]
    table = b"".join(struct.pack("<II", len(data), zlib.crc32(data)) for data in sections)
    longer = segment.extended([len(data) for data in sections])
    path = directory / segment.name
    try:
        with path.open("r+b") as file:
            file.seek(segment.length)
            file.writelines([files.checksummed(table), *sections])
            file.flush()
            os.fsync(file.fileno())
            # Not synced, since a length that lags is safe: `recover` reads on past it.
            os.pwrite(file.fileno(), _header(longer.length), 0)
    except OSError:
        os.truncate(path, segment.length)
        raise
    return longer


def recover(directory: Path, empty: Segment) -> tuple[Segment, bytes, int]:
    """Return the whole records of a segment that was being written, and their batch ids.

    Also return how many acknowledged bytes are lost. That is 0 unless the file was cut short,
    which a disk that ignores fsync can do. Their ids go with them, so senders can repeat them.
    """
    path, segment, ids = directory / empty.name, empty, []
    with files.expected(path) as file:
        _, payload = files.unpack(path, _KIND, file.read(_HEADER_BYTES))
        acknowledged, size = int.from_bytes(payload, "little"), os.fstat(file.fileno()).st_size
        while True:
            end = segment.length + _table_bytes(segment)
            try:
                places = _places(path, file.fileno(), segment, segment.length)
                end = places[-1][0] + places[-1][1]
                sections = [_section(path, file.fileno(), *place) for place in places]
            except ServiceError:
                if segment.length < acknowledged and not size < min(end, acknowledged):
                    raise
                break
            ids.append(sections[0])
            segment = segment.extended([len(data) for data in sections])
        os.fsync(file.fileno())  # its writer may have died before doing so
    return segment, b"".join(ids), max(acknowledged - segment.length, 0)


def read(directory: Path, segment: Segment, buckets: range) -> Iterator[Words]:
    """Yield the sections that may hold reports of `buckets`."""
    path, offset = directory / segment.name, _HEADER_BYTES
    wanted = [
        max(start, buckets.start) < min(stop, buckets.stop)
        for start, stop in pairwise(segment.edges)
    ]
    with files.expected(path) as file:
        while offset < segment.length:
            places = _places(path, file.fileno(), segment, offset)
            for place, is_wanted in zip(places[1:], wanted, strict=True):
                if is_wanted and place[1]:
                    yield np.frombuffer(_section(path, file.fileno(), *place), "<u4")
            offset = places[-1][0] + places[-1][1]


def _table_bytes(segment: Segment) -> int:
    return 8 * len(segment.edges) + files.CHECKSUM_BYTES


def _places(path: Path, file: int, segment: Segment, offset: int) -> list[tuple[int, int, int]]:
    """Return the offset, length and checksum of each section of the record at `offset`."""
    table = os.pread(file, _table_bytes(segment), offset)
    if len(table) < _table_bytes(segment) or not files.is_intact(table):
        raise damaged(path, f"the record at byte {offset:,} is cut short or altered")
    numbers = struct.unpack_from(f"<{2 * len(segment.edges)}I", table)
    offsets = accumulate(numbers[::2], initial=offset + len(table))
    return list(zip(offsets, numbers[::2], numbers[1::2], strict=False))


def _section(path: Path, file: int, offset: int, length: int, checksum: int) -> bytes:
    data = os.pread(file, length, offset)
    if len(data) < length or zlib.crc32(data) != checksum:
        raise damaged(path, f"the section at byte {offset:,} is cut short or altered")
    return data
