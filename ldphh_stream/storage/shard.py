"""A shard: counts its own buckets' part of the journals, and answers queries about checkpoints."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ldphh_stream.mathematics.arrays import Words
from ldphh_stream.mathematics.counters import Counters
from ldphh_stream.mathematics.spectrum import Spectrum
from ldphh_stream.storage import files, journal
from ldphh_stream.storage.catalog import Store
from ldphh_stream.storage.journal import Segment
from ldphh_stream.storage.work import Work
from ldphh_stream.task import protocol_of
from ldphh_stream.windows.sharding import Sharding

View: TypeAlias = tuple[tuple[int, str], ...]
"""The counter files to add up, each as its window and its name."""

_KIND = b"CNTR"
REPORTS_AT_ONCE = 1 << 21
_SECTIONS_AT_ONCE = 1 << 13


class Shard:
    """Every answer depends only on the arguments and on files that no longer change.

    So a shard has nothing to recover, and its calls may be repeated or reordered at will.
    """

    def __init__(self, store: Store, index: int) -> None:
        self._store = store
        self._randomiser = protocol_of(store.task).randomiser
        self._buckets = Sharding(protocol_of(store.task), store.shards).ranges[index]
        self._spectrum: tuple[View, Spectrum] | None = None
        self.work = Work()

    def fold(
        self, window: int, base: View, segments: Sequence[tuple[Path, Segment]]
    ) -> tuple[str, int]:
        """Write `base` plus the segments as a new file. Return its name and its reports."""
        counters = self._load(base)
        for reports in self._own_reports(segments):
            counters.add(reports)
            self.work.reports += len(reports)
            self.work.bytes += reports.nbytes
        name = files.fresh_name(f"counters-{self._buckets.start}-{self._buckets.stop}")
        payload = np.concatenate([counters.reports, counters.table.reshape(-1)], dtype="<i8")
        with files.creating(self._store.window_directory(window) / name) as file:
            file.write(files.pack(_KIND, None, payload.data))
        self._store.step("counters written")
        return name, int(counters.reports.sum())

    def ask(self, view: View, question: str, *arguments: Any) -> Any:
        """Answer one of `Spectrum`'s questions."""
        if self._spectrum is None or self._spectrum[0] != view:
            self._spectrum = None  # make room first
            self._spectrum = view, Spectrum(self._load(view))
        return getattr(self._spectrum[1], question)(*arguments)

    def _load(self, view: View) -> Counters:
        """Add up the files, which any number of shards may have written."""
        total = Counters.zeros(self._randomiser, self._buckets)
        for window, name in view:
            buckets = range(*map(int, name.split("-")[1:3]))
            if max(buckets.start, self._buckets.start) < min(buckets.stop, self._buckets.stop):
                _, payload = files.read(self._store.window_directory(window) / name, _KIND)
                self.work.bytes += len(payload)
                reports, table = np.split(np.frombuffer(payload, "<i8"), [len(buckets)])
                table = table.reshape(len(buckets), -1)
                total.merge(Counters(self._randomiser, buckets, table, reports))
        return total

    def _own_reports(self, segments: Sequence[tuple[Path, Segment]]) -> Iterator[Words]:
        """Yield this shard's reports in large arrays, which are the fastest to count."""
        own, held, size = self._buckets, [], 0
        for directory, segment in segments:
            has_others = own.start not in segment.edges or own.stop not in segment.edges
            for section in journal.read(directory, segment, own):
                reports = section
                if has_others:  # written when there was another number of shards
                    buckets = section >> self._randomiser.bucket_shift
                    reports = section[(own.start <= buckets) & (buckets < own.stop)]
                held.append(reports)
                size += len(reports)
                if size >= REPORTS_AT_ONCE or len(held) >= _SECTIONS_AT_ONCE:
                    yield np.concatenate(held)
                    held, size = [], 0
        if size:
            yield np.concatenate(held)
