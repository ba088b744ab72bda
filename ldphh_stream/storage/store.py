"""What the engine asks of a place that keeps its state.

A *key* is names joined by `/`, and a *folder* is the start of some keys. Whatever a method has
written is durable when it returns. One that raises `StoreError` may or may not have taken effect.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol, TypeAlias, TypeVar

from ldphh_stream.errors import InputError, Reason, ServiceError

T = TypeVar("T")
U = TypeVar("U")

Chunks: TypeAlias = Iterable[bytes | memoryview]
Span: TypeAlias = tuple[int, int]
"""An offset and a length. A length of -1 reaches to the end."""
Reader: TypeAlias = Callable[[Sequence[Span]], list[bytes]]
"""Returns parts of a log, cut short where it ends."""

WHOLE: Sequence[Span] = ((0, -1),)
LOG_START = 32
"""The offset of a log's first record. What comes before is the store's own."""
UNFINISHED = "unfinished-migration"
"""A file that is at the top of a store while that is being filled."""


class StoreError(ServiceError):
    """The store failed, and may work again later."""


class UnsettledError(StoreError):
    """A write may take effect even later, so its writer must give up."""


class DamageError(ServiceError):
    """Something stored is missing, or cannot be trusted."""

    window: int | None = None
    """Set if it is a window's counters."""


class Tail(NamedTuple):
    """How a log ends."""

    size: int
    acknowledged: int
    """Appends are known to have succeeded up to here. What lies beyond may be torn."""


class Addition(NamedTuple):
    """Bytes for a log, at the offset where its last append that succeeded ended."""

    key: str
    offset: int
    chunks: Chunks


class Entry(NamedTuple):
    """A file or a log."""

    key: str
    size: int
    acknowledged: int | None = None
    """Only a log has this. See `Tail`."""


class Files(Protocol):
    """Files that never change. This is all that a shard needs."""

    def write(self, key: str, chunks: Chunks) -> None:
        """Write a file under a key that nobody else will choose, or read before this returns."""

    def read(self, key: str, spans: Sequence[Span] = WHOLE) -> list[bytes]:
        """Return parts of a file, cut short where it ends. A missing one is damage."""

    def open_log(self, key: str) -> AbstractContextManager[Reader]:
        """Read a log that has been flushed or settled, from front to back."""

    def locate(self, key: str) -> str:
        """Say where a key is, for a message."""


class Store(Files, Protocol):
    """Files, and logs that grow. Threads may share a store, and processes may have copies."""

    is_remote: bool
    """Whether each request is slow and costs money, so that memory is well spent to save some."""

    def claim(
        self, owner: str | None = None, *, to_fill: bool = False
    ) -> AbstractContextManager[bool]:
        """Make the store if need be, and refuse other services during the block.

        Processes that name the same owner share it. Yield whether this one found nobody there.
        This catches an operator's slip. Safety rests on fencing alone.
        A store that is `UNFINISHED` can only be claimed `to_fill` it.
        """

    def publish(self, key: str, data: bytes) -> bool:
        """Make a file appear whole, unless the key is taken. Say whether this call made it."""

    def names(self, folder: str) -> list[str]:
        """Return the names directly in a folder. Unfinished writes may add some."""

    def remove(self, keys: Iterable[str]) -> None:
        """Remove files, logs and whole folders if it can. They may be back after a crash."""

    def begin_log(self, key: str, copy: Chunks = (), acknowledged: int | None = None) -> None:
        """Make an empty log, or a copy of one, under a key that nobody else will choose."""

    def append(self, additions: Iterable[Addition]) -> Iterator[bool]:
        """Add to different logs that this copy of the store began, in as few writes as it can.

        Yield as each is durable, in order: whether that shows that nobody had settled the log, so
        that whoever does will find the addition.
        """

    def flush_logs(self, keys: Sequence[str]) -> None:
        """Let others read what has been appended to some logs."""

    def settle_log(self, key: str) -> Tail:
        """Make all that a log's writer left durable, and say how it ends."""

    def entries(self, is_log: Callable[[str], object]) -> list[Entry]:
        """Return all the files and logs of a store that nobody is changing.

        `is_log` tells a log by its key, for a store that keeps both alike. Unfinished writes may
        add some files.
        """

    def at_once(self, function: Callable[[T], U], items: Iterable[T]) -> list[U]:
        """Map a function that uses the store, in threads if that is quicker.

        If one call raises, others may be left out, but none is still running.
        """

    def room(self) -> int:
        """Return how many more bytes fit."""


def pieces(chunks: Chunks, size: int) -> Iterator[bytes]:
    """Yield the same bytes in pieces of one size, but for the last."""
    held: list[memoryview] = []
    lacking = size
    for data in chunks:
        chunk, start = memoryview(data), 0
        while len(chunk) - start >= lacking:
            yield b"".join([*held, chunk[start : start + lacking]])
            held, start, lacking = [], start + lacking, size
        held.append(chunk[start:])
        lacking -= len(chunk) - start
    if lacking < size:
        yield b"".join(held)


def check_finished(store: Store) -> None:
    """Refuse a store that holds only some of a service's state."""
    if UNFINISHED in store.names(""):
        raise InputError(
            f"A migration into {store.locate('')} did not finish. Run that `ldphh migrate` again."
        )


def damaged(place: str, finding: str) -> DamageError:
    """Return the report of a file that cannot be trusted."""
    return DamageError(
        Reason.DAMAGED,
        f"The file {place} is damaged: {finding}. Restore it from a copy, or move its task's "
        "directory aside to start that task afresh.",
    )


def in_use(place: object) -> InputError:
    """Return the refusal of a claim."""
    return InputError(
        f"Another service is using the data directory {place}. Stop it first, or choose another "
        "directory."
    )


def disk_full() -> StoreError:
    """Return the refusal of work for which there is no room."""
    return StoreError(
        Reason.DISK_FULL, "The service's disk is full. Try again once its operator has made room."
    )
