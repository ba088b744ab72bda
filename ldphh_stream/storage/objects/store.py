"""A store in a bucket."""

import sys
import threading
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, TypeVar

from ldphh_stream.storage import packed
from ldphh_stream.storage.objects import leases, logs, streams
from ldphh_stream.storage.objects.bucket import Bucket
from ldphh_stream.storage.objects.requests import Requests
from ldphh_stream.storage.store import (
    WHOLE,
    Addition,
    Chunks,
    Entry,
    Reader,
    Span,
    StoreError,
    Tail,
    UnsettledError,
    check_finished,
    damaged,
    pieces,
)

T = TypeVar("T")
U = TypeVar("U")

_HEAD_KIND = b"HEAD"
_ONE_REQUEST_BYTES = 1 << 24
_GAP_BYTES = 1 << 16
"""Reading this much too much is quicker than another request."""
_MAX_KNOWN_FILES = 4096
_MAX_KNOWN_STREAMS = 64
_OWN_TREES = (leases.TREE, logs.TREE, streams.TREE)


class _Head(NamedTuple):
    stream: str | None
    acknowledged: int | None
    """An object is whole or absent, so only a copy of a log can have a torn end."""


class ObjectStore:
    """See `Store`. A file is an object, and `logs` says what a log is."""

    is_remote = True

    def __init__(self, requests: Requests) -> None:
        self._bucket = Bucket(requests)
        self._known_files: set[str] = set()  # removing one of these takes no listing
        self._stream, self._renewing = streams.Stream(self._bucket), threading.Lock()
        self._drained, self._draining = deque[str](maxlen=_MAX_KNOWN_STREAMS), threading.RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        return ObjectStore, (self._bucket.requests,)

    @contextmanager
    def claim(self, owner: str | None = None, *, to_fill: bool = False) -> Iterator[bool]:
        with leases.leased(self._bucket, owner) as is_alone:
            if not to_fill:
                check_finished(self)
            yield is_alone

    def write(self, key: str, chunks: Chunks) -> None:
        rest = pieces(chunks, _ONE_REQUEST_BYTES)
        if len(first := next(rest, b"")) < _ONE_REQUEST_BYTES:
            self._bucket.put(key, first)
        else:
            self._bucket.requests.put_large(key, chain([first], rest))

    def publish(self, key: str, data: bytes) -> bool:
        return self._bucket.create(key, data)

    def read(self, key: str, spans: Sequence[Span] = WHOLE) -> list[bytes]:
        def fetch(span: Span) -> bytes:
            if (data := self._bucket.get(key, span)) is None:
                raise damaged(self.locate(key), "it is missing")
            return data

        joined = _joined(spans)
        starts, fetched, parts = [at for at, _ in joined], self.at_once(fetch, joined), []
        for offset, length in spans:
            index = bisect_right(starts, offset) - 1
            start = offset - starts[index]
            parts.append(fetched[index][start : None if length < 0 else start + length])
        return parts

    def names(self, folder: str) -> list[str]:
        files, folders = self._bucket.level(folder)
        if len(self._known_files) > _MAX_KNOWN_FILES:
            self._known_files.clear()
        self._known_files.update(keys := [file.key for file in files])
        return [key.rpartition("/")[2] for key in (*keys, *folders) if key not in _OWN_TREES]

    def remove(self, keys: Iterable[str]) -> None:
        self._stream.forget(keys := list(keys))
        folders = [key for key in keys if key not in self._known_files]
        with suppress(StoreError):
            trees = [*folders, *(f"{logs.TREE}/{folder}" for folder in folders)]
            found = self.at_once(self._bucket.tree, trees)
            # Parts go before their heads, or a failure would leave them where nobody looks.
            self._bucket.delete([at.key for at in chain(*found[len(folders) :]) if at.size])
            self._bucket.delete([*keys, *(at.key for at in chain(*found[: len(folders)]))])

    def begin_log(self, key: str, copy: Chunks = (), acknowledged: int | None = None) -> None:
        with self._renewing:
            if self._stream.is_broken:
                self._stream = streams.Stream(self._bucket)
            stream = self._stream
        head = _Head(stream.name if acknowledged is None else None, acknowledged)
        self.write(f"{key}/{logs.HEAD}", packed.frame(_HEAD_KIND, head._asdict()))
        logs.fill(self._bucket, key, copy)
        stream.adopt(key)

    def append(self, additions: Iterable[Addition]) -> Iterator[bool]:
        stream, small, sends = self._stream, list[logs.Record](), list[Callable[[], None]]()
        records = [logs.Record(key, offset, b"".join(chunks)) for key, offset, chunks in additions]
        for record in records:
            if stream.suits(record):
                small.append(record)
            else:
                sends.append(partial(self._append_alone, record))
        sends += [partial(stream.append, small)] if small else []
        try:
            self.at_once(lambda send: send(), sends)
        except StoreError as error:  # with several, the others may have succeeded
            raise UnsettledError(*error.args) if sends[1:] else error from None
        yield from [True] * len(records)

    def flush_logs(self, keys: Sequence[str]) -> None:
        self._stream.flush(keys)

    def open_log(self, key: str) -> AbstractContextManager[Reader]:
        return nullcontext(logs.Reader(self._bucket, key))

    def settle_log(self, key: str) -> Tail:
        head, size = self._gather(key), logs.seal(self._bucket, key)
        return Tail(size, head.acknowledged or size)

    def entries(self, is_log: Callable[[str], object]) -> list[Entry]:
        def entry(key: str, size: int) -> Entry:
            if (log := key.removesuffix(f"/{logs.HEAD}")) == key:
                return Entry(key, size)
            head, parts = self._gather(log), logs.parts(self._bucket, log)
            return Entry(log, logs.readable_end(parts), head.acknowledged or logs.end(parts))

        files = [at for at in self._bucket.tree("") if at.key.partition("/")[0] not in _OWN_TREES]
        return self.at_once(lambda file: entry(file.key, file.size), files)

    def at_once(self, function: Callable[[T], U], items: Iterable[T]) -> list[U]:
        return self._bucket.at_once(function, items)

    def room(self) -> int:
        return sys.maxsize

    def locate(self, key: str) -> str:
        return self._bucket.locate(key)

    def _append_alone(self, record: logs.Record) -> None:
        if not logs.add(self._bucket, record):
            raise logs.taken_over()

    def _gather(self, key: str) -> _Head:
        """Move all of a log out of its stream, for good. This process's other logs go on."""
        head, own = _Head(**packed.read(self, f"{key}/{logs.HEAD}", _HEAD_KIND)[0]), self._stream
        if head.stream is not None and not (head.stream == own.name and own.close(key)):
            self._drain(head.stream)
        return head

    def _drain(self, name: str) -> None:
        with self._draining:  # or every task's gateway would do the same work at once
            if name not in self._drained:
                streams.drain(self._bucket, name)
                self._drained.append(name)


def _joined(spans: Sequence[Span]) -> list[Span]:
    """Return fewer spans that cover these, in order."""
    bounds: list[list[int]] = []
    for offset, length in sorted(spans):
        stop = sys.maxsize if length < 0 else offset + length
        if bounds and offset - bounds[-1][1] <= _GAP_BYTES:
            bounds[-1][1] = max(bounds[-1][1], stop)
        else:
            bounds.append([offset, stop])
    return [(start, -1 if stop == sys.maxsize else stop - start) for start, stop in bounds]
