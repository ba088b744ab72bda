"""The life of a window on disk: checkpointed, sealed, closed, expired."""

import shutil
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

from ldphh_stream.formats import result as results
from ldphh_stream.formats.result import Result
from ldphh_stream.storage import files
from ldphh_stream.storage.catalog import Catalog, Checkpoint, Store
from ldphh_stream.storage.errors import FencedError, damaged
from ldphh_stream.storage.group import Group, call_all
from ldphh_stream.storage.journal import Segment
from ldphh_stream.storage.register import Register
from ldphh_stream.storage.shard import View
from ldphh_stream.storage.spans import Spans
from ldphh_stream.task import protocol_of

Journals: TypeAlias = dict[int, list[tuple[Path, Segment]]]
"""Each window's journal segments, with their directories."""

_KIND = b"RSLT"
_RESULT = "result"


@dataclass(frozen=True)
class Closed:
    """What a window's result file holds."""

    result: Result
    checkpoint: Checkpoint
    closed_at: float


class Lifecycle:
    """Owns a task's catalog. Every step may be cut short by a crash, and then done again."""

    def __init__(self, store: Store, gateways: Group, shards: Group) -> None:
        self._store, self._gateways, self._shards = store, gateways, shards
        if store.read_catalog().gateways != len(gateways):
            raise FencedError("The number of gateways has changed.")
        self._register = Register(store.catalog_directory)
        self.catalog = Catalog.from_document(self._register.document)
        self.reading = self._register.reading
        self._remove_expired()

    def close(self, window: int, decode: Callable[[View], Result]) -> Closed:
        """Give a window its final result.

        1. Seal it in the catalog. A gateway that starts after this refuses its reports.
        2. Cut every gateway's journal. Each reads the catalog first, so no upload can follow.
        3. Checkpoint it. Its counters now hold every batch that was acknowledged.
        4. Decode, and publish the result. If there is one already, that one stands.
        5. Strike it from the catalog's open windows.
        """
        store, catalog = self._store, self.catalog
        if window not in catalog.sealed:
            sealed = catalog.sealed.plus([(window, window + store.task.window_s)])
            self.save(replace(catalog, sealed=sealed, open={window: Checkpoint()} | catalog.open))
            store.step("sealed")
        checkpoint = self.checkpoint(window, self.cut())
        result = decode(view_of(window, checkpoint))
        if result.reports * len(protocol_of(store.task).phases) != checkpoint.reports:
            raise damaged(store.window_directory(window), "it lacks reports that were accepted")
        document = {
            "result": result.to_dict(),
            "checkpoint": vars(replace(checkpoint, segments=[])),
            "closed_at": store.clock(),
        }
        store.step("decoded")
        with suppress(FileExistsError):
            files.publish(store.window_directory(window) / _RESULT, files.pack(_KIND, document))
        files.sync_directory(store.window_directory(window))  # an earlier writer may not have
        store.step("published")
        others = {start: saved for start, saved in self.catalog.open.items() if start != window}
        closed = self.read_closed(window)
        self.save(replace(self.catalog, open=others))
        return closed

    def checkpoint(self, window: int, journals: Journals) -> Checkpoint:
        """Move a window's reports from the `journals` of a cut into its counters.

        1. Each shard adds the segments that the last checkpoint lacks, and writes a new file.
        2. The catalog names the new files and the segments in them, in one write.
        3. The gateways remove those segments, and the old files go.
        """
        directory, segments = self._store.window_directory(window), journals.get(window, [])
        saved = self.catalog.open.get(window, Checkpoint())
        fresh = [(place, at) for place, at in segments if at.name not in saved.segments]
        files.make_directory(directory)
        # This removes what failed attempts left. It also shows that no successor has taken
        # segments that are then neither in `journals` nor in `saved`.
        self._register.sweep(directory, {_RESULT, *saved.files})
        if fresh:
            parts = call_all(self._shards, "fold", window, view_of(window, saved), fresh)
            totals = saved.plus([segment for _, segment in segments])
            saved = replace(totals, files=[name for name, _ in parts])
            if (counted := sum(reports for _, reports in parts)) != saved.reports:
                raise damaged(directory, f"it holds {counted:,} of {saved.reports:,} reports")
            self.save(replace(self.catalog, open=self.catalog.open | {window: saved}))
            self._store.step("checkpointed")
        if segments:
            call_all(self._gateways, "release", set(saved.segments))
            self._store.step("released")
            self._register.sweep(directory, {_RESULT, *saved.files})
        return saved

    def abandon(self, window: int) -> None:
        """Drop the journals of a sealed window that is too damaged to close, so that it can expire.

        Its checkpoint first claims their reports, so that no crash leads to a result without them.
        """
        segments = [segment for _, segment in self.cut().get(window, [])]
        claimed = self.catalog.open[window].plus(segments)
        self.save(replace(self.catalog, open=self.catalog.open | {window: claimed}))
        call_all(self._gateways, "release", set(claimed.segments))

    def expire(self, spans: Collection[tuple[int, int]]) -> None:
        """Forget windows: first in the catalog, then their files and their batch ids."""
        sealed, expired = self.catalog.sealed.plus(spans), self.catalog.expired.plus(spans)
        others = {at: saved for at, saved in self.catalog.open.items() if at not in expired}
        self.save(replace(self.catalog, sealed=sealed, expired=expired, open=others))
        self._store.step("expired")
        self._remove_expired()
        self.cut()

    def cut(self) -> Journals:
        """Have the gateways finish their segments, and return them."""
        journals = self._by_window(call_all(self._gateways, "cut"))
        self._store.step("cut")
        return journals

    def journals(self) -> Journals:
        """Return the segments as they are now, finished or not."""
        return self._by_window(call_all(self._gateways, "segments"))

    def retained(self) -> list[int]:
        """Return the windows that must have a result file."""
        spans = self.catalog.sealed.minus(self.catalog.expired)
        starts = (start for span in spans for start in range(*span, self._store.task.window_s))
        return [start for start in starts if start not in self.catalog.open]

    def read_closed(self, window: int) -> Closed:
        """Read a window's result file."""
        saved, _ = files.read(self._store.window_directory(window) / _RESULT, _KIND)
        checkpoint = Checkpoint(**saved["checkpoint"])
        return Closed(results.from_dict(saved["result"]), checkpoint, saved["closed_at"])

    def save(self, catalog: Catalog) -> None:
        """Durably replace the catalog."""
        self._register.write(catalog.to_document())
        self.catalog = catalog

    def check(self) -> None:
        """Raise `FencedError` if the catalog has another owner."""
        self._register.check()

    def _by_window(self, answers: Sequence[list[Segment]]) -> Journals:
        journals: Journals = {}
        for index, segments in enumerate(answers):
            directory = self._store.gateway_directory(self.catalog.generation, index)
            for segment in segments:
                journals.setdefault(segment.window, []).append((directory, segment))
        if strays := [window for window in journals if window in self.catalog.expired]:
            self._restore(strays)
        return journals

    def _restore(self, windows: list[int]) -> None:
        """Undo the expiry of empty windows that a gateway with a slow clock filled meanwhile."""
        spans = Spans((window, window + self._store.task.window_s) for window in windows)
        still_open = self.catalog.open | dict.fromkeys(windows, Checkpoint())
        expired = Spans(self.catalog.expired.minus(spans))
        self.save(replace(self.catalog, expired=expired, open=still_open))

    def _remove_expired(self) -> None:
        for path in (self._store.directory / "windows").iterdir():
            if path.name.isdecimal() and int(path.name) in self.catalog.expired:
                shutil.rmtree(path, ignore_errors=True)


def view_of(window: int, checkpoint: Checkpoint) -> View:
    """Return what shards must be told in order to read a checkpoint."""
    return tuple((window, name) for name in checkpoint.files)
