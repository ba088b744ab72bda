"""A task's place in the data directory, and the document that says what state it is in."""

import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

from ldphh_stream.storage import register
from ldphh_stream.storage.journal import Segment
from ldphh_stream.storage.spans import Spans
from ldphh_stream.task import Task, protocol_of

CLOCK_SKEW_S = 300
"""How far ahead of the service's clock a device's may be."""


@dataclass(frozen=True)
class Store:
    """One task's directory and limits: what its gateways, shards and coordinator share."""

    task: Task
    directory: Path
    shards: int = 2
    retention_s: int = 7 * 86400
    max_open_windows: int = 1024
    min_checkpoint_bytes: int = 1 << 24
    clock: Callable[[], float] = time.time
    step: Callable[[str], object] = len
    """Called with each step's name as it ends, so that a test can crash there."""

    @property
    def checkpoint_bytes(self) -> int:
        """How much journal makes it worth rewriting a window's counters."""
        return max(self.min_checkpoint_bytes, 2 * protocol_of(self.task).state_bytes)

    @property
    def reserve_bytes(self) -> int:
        """The room that uploads must leave free, so that a full disk can still close a window."""
        return protocol_of(self.task).state_bytes + (1 << 20)

    @property
    def catalog_directory(self) -> Path:
        """The register that holds the `Catalog`."""
        return self.directory / "catalog"

    def gateway_directory(self, generation: int, index: int) -> Path:
        """Return where a gateway keeps its journal and ids."""
        return self.directory / f"gateways-{generation}" / str(index)

    def window_directory(self, window: int) -> Path:
        """Return where a window's counters and result are."""
        return self.directory / "windows" / str(window)

    def read_catalog(self) -> "Catalog":
        """Return the catalog as it is now."""
        return Catalog.from_document(register.peek(self.catalog_directory))

    def is_overdue(self, window: int, now: float) -> bool:
        """Say whether a window's grace period has ended."""
        return now >= window + self.task.window_s + self.task.grace_s


@dataclass(frozen=True)
class Checkpoint:
    """A window's counters, in one file per shard that wrote them, and what they hold."""

    files: list[str] = field(default_factory=list)
    reports: int = 0
    batches: int = 0
    segments: list[str] = field(default_factory=list)
    """The journal segments that are counted here, and that gateways may still list."""

    def plus(self, segments: Sequence[Segment]) -> "Checkpoint":
        """Return its totals with all of a window's segments, each counted once."""
        fresh = [segment for segment in segments if segment.name not in self.segments]
        return Checkpoint(
            files=self.files,
            reports=self.reports + sum(segment.reports for segment in fresh),
            batches=self.batches + sum(segment.batches for segment in fresh),
            segments=[segment.name for segment in segments],
        )


@dataclass(frozen=True)
class Catalog:
    """The coordinator writes it, and gateways read it."""

    fingerprint: str
    gateways: int
    generation: int = 1
    """Goes up when the number of gateways changes."""
    sealed: Spans = field(default_factory=Spans)
    """The windows that take no more reports, ever: closing, closed or expired."""
    expired: Spans = field(default_factory=Spans)
    open: dict[int, Checkpoint] = field(default_factory=dict)
    """The windows that have no result yet."""

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> Self:
        """Undo `to_document`."""
        spans = {key: Spans(document[key]) for key in ("sealed", "expired")}
        windows = {int(start): Checkpoint(**saved) for start, saved in document["open"].items()}
        values: dict[str, Any] = document | spans | {"open": windows}
        return cls(**values)

    def to_document(self) -> dict[str, Any]:
        """Return the catalog as JSON data."""
        spans = {"sealed": list(self.sealed), "expired": list(self.expired)}
        windows = {str(start): asdict(saved) for start, saved in self.open.items()}
        return vars(self) | spans | {"open": windows}
