"""Logs as objects that never change.

A log's bytes are in *parts*, each named by its offset and written only if that name is free. A
large append is a part at once, and small ones become parts later (see `streams`). Parts may
overlap, and then agree. Settling a log puts an empty part, the *seal*, where the next would go. A
seal is never removed, so neither a replaced writer nor a delayed request can ever add to the log.
Parts are in a tree of their own, where seals are in no listing's way. Listings show a log's *head*.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

from ldphh_stream.errors import Reason
from ldphh_stream.storage.objects.bucket import Bucket
from ldphh_stream.storage.store import LOG_START, Chunks, Span, UnsettledError, pieces

TREE = "_logs"
HEAD = "_head"

_START_BYTES = 1 << 16
"""How much of each part is fetched ahead: a small one whole, and a large one's table."""
_PARTS_AHEAD = 64
_PARTS_KEPT = 384


class Part(NamedTuple):
    offset: int
    size: int

    @property
    def stop(self) -> int:
        return self.offset + self.size


class Record(NamedTuple):
    """Bytes, and where in which log they belong."""

    key: str
    offset: int
    data: bytes


def part_key(key: str, offset: int) -> str:
    return f"{TREE}/{key}/{offset:015}"


def exists(bucket: Bucket, key: str) -> bool:
    return bucket.get(f"{key}/{HEAD}") is not None


def parts(bucket: Bucket, key: str) -> list[Part]:
    """Return a log's parts in order, without seals and those that lie within others."""
    found: list[Part] = []
    for listed in bucket.tree(f"{TREE}/{key}"):
        part = Part(int(listed.key.rpartition("/")[2]), listed.size)
        if part.size and part.stop > end(found):
            found.append(part)
    return found


def add(bucket: Bucket, record: Record) -> bool:
    """Write a part, unless its place is taken."""
    return bucket.create(part_key(record.key, record.offset), record.data)


def cover(bucket: Bucket, records: Sequence[Record], known: list[Part]) -> None:
    """See that parts hold one log's records, though others may be seeing to it too."""
    while not all(bucket.at_once(partial(add, bucket), _lacking(records, known))):
        if known == (known := parts(bucket, records[0].key)):
            raise taken_over()


def taken_over() -> UnsettledError:
    return UnsettledError(Reason.UNAVAILABLE, "Part of the service has been replaced. Try again.")


def _lacking(records: Sequence[Record], known: list[Part]) -> Iterator[Record]:
    """Yield what no known part has, in parts that a reader fetches whole."""
    runs: list[tuple[int, bytearray]] = []
    offsets = [part.offset for part in known]
    for _, offset, data in records:
        start, index = offset, bisect_right(offsets, offset) - 1
        while 0 <= index < len(known) and known[index].offset <= start:
            start, index = max(start, known[index].stop), index + 1
        if rest := data[start - offset :]:
            if not runs or runs[-1][0] + len(runs[-1][1]) != start:
                runs.append((start, bytearray()))
            runs[-1][1].extend(rest)
    for start, run in runs:
        for at in range(0, len(run), _START_BYTES):
            yield Record(records[0].key, start + at, bytes(run[at : at + _START_BYTES]))


def end(found: Sequence[Part]) -> int:
    return found[-1].stop if found else LOG_START


def readable_end(found: Sequence[Part]) -> int:
    """Return where the first gap is, if any. A removal that was cut short can leave one."""
    stop = LOG_START
    for part in found:
        if part.offset <= stop:
            stop = part.stop
    return stop


def seal(bucket: Bucket, key: str) -> int:
    """End a log for good, though its writer may be racing ahead. Return its size."""
    size = end(parts(bucket, key))
    while not bucket.create(part_key(key, size), b""):
        if size == (size := end(parts(bucket, key))):  # so what is there is a seal
            break
    return size


def fill(bucket: Bucket, key: str, chunks: Chunks) -> None:
    """Write a copy of a log, in parts that a reader fetches whole."""

    def put(numbered: tuple[int, bytes]) -> None:
        part = part_key(key, LOG_START + numbered[0] * _START_BYTES)
        bucket.put(part, numbered[1])

    numbered = enumerate(pieces(chunks, _START_BYTES))
    while some := list(islice(numbered, _PARTS_AHEAD)):
        bucket.at_once(put, some)


class Reader:
    """Reads a log from front to back, with one listing, and many requests at a time."""

    def __init__(self, bucket: Bucket, key: str) -> None:
        self._bucket, self._key, self._parts = bucket, key, parts(bucket, key)
        self._offsets = [part.offset for part in self._parts]
        self._starts: dict[int, bytes] = {}

    def __call__(self, spans: Sequence[Span]) -> list[bytes]:
        plans = [list(self._plan(*span)) for span in spans]
        found, wanted = {}, []
        for index, offset, length in (step for plan in plans for step in plan):
            if offset + length <= _START_BYTES:
                found[index, offset, length] = self._start(index)[offset : offset + length]
            else:
                wanted.append((index, offset, length))
        found |= dict(zip(wanted, self._bucket.at_once(self._fetch, wanted), strict=True))
        return [b"".join(map(found.__getitem__, plan)) for plan in plans]

    def _plan(self, offset: int, length: int) -> Iterator[tuple[int, int, int]]:
        """Yield the pieces of parts that make up a span, as far as there is no gap."""
        stop = end(self._parts) if length < 0 else offset + length
        for index in range(max(bisect_right(self._offsets, offset) - 1, 0), len(self._parts)):
            start, size = self._parts[index]
            if not start <= offset < min(stop, start + size):
                return
            yield index, offset - start, min(stop, start + size) - offset
            offset = start + size

    def _start(self, index: int) -> bytes:
        if index not in self._starts:
            ahead = range(index, min(index + _PARTS_AHEAD, len(self._parts)))
            lacking = [at for at in ahead if at not in self._starts]
            fetched = self._bucket.at_once(self._fetch, [(at, 0, _START_BYTES) for at in lacking])
            self._starts |= dict(zip(lacking, fetched, strict=True))
            self._starts = dict(list(self._starts.items())[-_PARTS_KEPT:])
        return self._starts[index]

    def _fetch(self, step: tuple[int, int, int]) -> bytes:
        key = part_key(self._key, self._offsets[step[0]])
        return self._bucket.get(key, step[1:]) or b""
