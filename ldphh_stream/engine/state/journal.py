"""Journal segments: what a gateway acknowledged for one window, until a checkpoint holds it.

A segment is a log with one record per group commit. A record is a table, and then its sections.
The table has each section's length and CRC-32, 4 bytes each, and a CRC-32 of those. The first
section holds batch ids, and each further one the reports of one run of buckets, so that a shard
reads only its own.
"""

import re
import secrets
import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, compress, pairwise
from typing import NamedTuple

import numpy as np

from ldphh_stream.engine.state.ids import ENTRY_BYTES
from ldphh_stream.mathematics.arrays import Words
from ldphh_stream.storage import packed
from ldphh_stream.storage.store import (
    LOG_START,
    Addition,
    DamageError,
    Files,
    Reader,
    Store,
    damaged,
)

is_segment = re.compile(r".+/gateways-\d+/\d+/journal-\w+").fullmatch
"""Tells a segment by its key."""

# A shard asks for many sections together, which a remote store then fetches at the same time.
_RECORDS_AT_ONCE = 256
_BYTES_AT_ONCE = 1 << 23


@dataclass(frozen=True)
class Segment:
    """A log, as far as it is committed. Bytes beyond `length` mean nothing."""

    name: str
    window: int
    edges: list[int]
    """The buckets at which the sections of reports begin, and at which the last ends."""
    length: int = LOG_START
    reports: int = 0
    batches: int = 0

    @property
    def table_bytes(self) -> int:
        """The length of each record's table."""
        return 8 * len(self.edges) + packed.CHECKSUM_BYTES

    def extended(self, sections: Sequence[int]) -> "Segment":
        """Return the segment after one more record, given the lengths of its sections."""
        return replace(
            self,
            length=self.length + self.table_bytes + sum(sections),
            reports=self.reports + sum(sections[1:]) // 4,
            batches=self.batches + sections[0] // ENTRY_BYTES,
        )


class _Place(NamedTuple):
    offset: int
    length: int
    checksum: int


def begin(store: Store, folder: str, window: int, edges: list[int]) -> Segment:
    """Start an empty segment."""
    segment = Segment(f"journal-{secrets.token_hex(8)}", window, edges)
    store.begin_log(f"{folder}/{segment.name}")
    return segment


def record(
    folder: str, segment: Segment, ids: bytes, parts: Sequence[Words]
) -> tuple[Addition, Segment]:
    """Return a record to append, and the segment as it will then be."""
    sections = [memoryview(ids), *(at.astype("<u4", copy=False).view("u1").data for at in parts)]
    table = b"".join(struct.pack("<II", len(data), zlib.crc32(data)) for data in sections)
    chunks = packed.checksummed(table) + sections
    longer = segment.extended([len(data) for data in sections])
    return Addition(f"{folder}/{segment.name}", segment.length, chunks), longer


def recover(store: Store, folder: str, empty: Segment) -> tuple[Segment, bytes, int]:
    """Return the whole records of a segment that was being written, and their batch ids.

    A broken record beyond the acknowledged length is a torn write. One within it is damage, unless
    the log was cut short, which a disk that ignores fsync can do. So also return how many
    acknowledged bytes are lost. Their ids go with them, so senders can repeat them.
    """
    key, segment, ids = f"{folder}/{empty.name}", empty, []
    size, acknowledged = store.settle_log(key)
    with store.open_log(key) as reader:
        log = _Log(reader, store.locate(key), empty.table_bytes)
        while segment.length + segment.table_bytes <= size:
            try:
                places = log.places(segment.length)
                if places[-1].offset + places[-1].length > size:
                    break
                sections = log.sections(places)
            except DamageError:
                if segment.length < acknowledged:
                    raise
                break
            ids.append(sections[0])
            segment = segment.extended([len(data) for data in sections])
    return segment, b"".join(ids), max(acknowledged - segment.length, 0)


def read(files: Files, folder: str, segment: Segment, buckets: range) -> Iterator[Words]:
    """Yield the sections that may hold reports of `buckets`."""
    key, offset = f"{folder}/{segment.name}", LOG_START
    wanted = [max(a, buckets.start) < min(b, buckets.stop) for a, b in pairwise(segment.edges)]
    stride = _BYTES_AT_ONCE * len(wanted) // max(sum(wanted), 1)
    with files.open_log(key) as reader:
        log = _Log(reader, files.locate(key), segment.table_bytes)
        while offset < segment.length:
            own: list[_Place] = []
            records, stop = 0, min(offset + stride, segment.length)
            while offset < stop and records < _RECORDS_AT_ONCE:
                places = log.places(offset)
                offset, records = places[-1].offset + places[-1].length, records + 1
                own += (at for at in compress(places[1:], wanted) if at.length)
            yield from (np.frombuffer(data, "<u4") for data in log.sections(own))


class _Log(NamedTuple):
    """An open segment."""

    read: Reader
    location: str
    table_bytes: int

    def places(self, offset: int) -> list[_Place]:
        """Return the sections of the record at `offset`."""
        (table,) = self.read([(offset, self.table_bytes)])
        if len(table) < self.table_bytes or not packed.is_intact(table):
            raise damaged(self.location, f"the record at byte {offset:,} is cut short or altered")
        numbers = struct.unpack_from(f"<{len(table) // 4 - 1}I", table)
        offsets = accumulate(numbers[::2], initial=offset + len(table))
        return list(map(_Place, offsets, numbers[::2], numbers[1::2]))

    def sections(self, places: list[_Place]) -> list[bytes]:
        """Read and check sections."""
        parts = self.read([place[:2] for place in places])
        for place, data in zip(places, parts, strict=True):
            if len(data) < place.length or zlib.crc32(data) != place.checksum:
                finding = f"the section at byte {place.offset:,} is cut short or altered"
                raise damaged(self.location, finding)
        return parts
