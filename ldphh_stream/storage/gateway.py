"""A gateway: checks batches, makes them durable, and remembers their ids."""

import shutil
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from operator import add
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ldphh_stream.errors import BatchError
from ldphh_stream.formats import batch, times
from ldphh_stream.formats.batch import ID_BYTES, Batch
from ldphh_stream.mathematics.arrays import Words
from ldphh_stream.storage import ids, journal, register
from ldphh_stream.storage.catalog import CLOCK_SKEW_S, Store
from ldphh_stream.storage.errors import FencedError, ServiceError, disk_full, explained
from ldphh_stream.storage.journal import Segment
from ldphh_stream.storage.work import Work
from ldphh_stream.task import protocol_of
from ldphh_stream.windows.sharding import Sharding

Outcome: TypeAlias = int | BatchError | ServiceError
"""How many values of a batch were new, which is 0 for a duplicate, or why it was refused."""

_MAX_RECENT_IDS = 1 << 15
_MAX_BACKLOG_CHECKPOINTS = 16


@dataclass(frozen=True)
class Tally:
    """What a gateway has accepted since its directory was made."""

    reports: int = 0
    batches: int = 0
    lost_bytes: int = 0
    """Acknowledged bytes that were found missing from the end of a journal."""

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*map(add, vars(self).values(), vars(other).values()))


class Gateway:
    """Owns one share of a task's batch ids. Constructing it recovers from any crash.

    Its register lists its id runs and its journal segments. A *live* segment is still growing, and
    its ids are in memory. A *finished* one has a fixed length, and its ids are in the runs.
    """

    def __init__(self, store: Store, index: int) -> None:
        self._store, self._task, self._index = store, store.task, index
        self._catalog = store.read_catalog()
        self._directory = store.gateway_directory(self._catalog.generation, index)
        self._phases = len(protocol_of(store.task).phases)
        self._sharding = Sharding(protocol_of(store.task), store.shards)
        self._compactor = ids.Compactor(self._directory, store.task.window_s)
        self.work = Work()

        self._register = register.Register(self._directory / "state")
        store.step("claimed")
        saved = self._register.document
        self._tally = Tally(**saved["tally"])
        self._finished = [Segment(**segment) for segment in saved["finished"]]
        self._live: dict[int, Segment] = {}
        self._recent: dict[bytes, bytes] = {}
        with self._register.reading():
            self.runs = [ids.Run(self._directory / name, count) for name, count in saved["runs"]]
            for known in saved["live"]:
                self._recover(Segment(known["name"], known["window"], known["edges"]))
        self.cut()  # the previous owner may be alive, and appending
        self.work.standing = vars(self.tally())

    def submit(self, bodies: Sequence[bytes]) -> list[Outcome]:
        """Take a group of uploads. Whatever is reported as accepted is durable.

        1. Check each batch, and look its id up.
        2. Append the new batches to their window's journal, ids and reports in one record.
        3. Check that this is still the owner. If so, any successor will find those records.
        """
        if len(self._recent) >= _MAX_RECENT_IDS:
            self.cut()
        self.work.bytes += sum(map(len, bodies))
        outcomes: list[Outcome] = [0] * len(bodies)
        checked: dict[int, Batch] = {}
        for position, body in enumerate(bodies):
            try:
                checked[position] = batch.unpack(body)
                batch.check(checked[position], self._task)
            except BatchError as error:
                outcomes[position] = error
                checked.pop(position, None)
        if {ids.owner(at.id[0], self._catalog.gateways) for at in checked.values()} - {self._index}:
            raise FencedError("The number of gateways has changed.")
        while checked:
            checked = self._commit(checked, outcomes)
        self._register.check()
        self.work.standing = vars(self.tally())
        self._store.step("acknowledging")
        return outcomes

    def cut(self) -> list[Segment]:
        """Learn which windows are sealed, finish the live segments, and return all segments."""
        self._read_catalog()
        self._sweep()  # what failed attempts left
        runs = self._compactor.added(self.runs, self._recent.values(), self._catalog.expired)
        self._store.step("ids written")
        if self._live or runs != self.runs:
            finished = [*self._finished, *self._live.values()]
            self._save(runs, finished, {}, self.tally())
            self._recent = {}
        self._compactor.merge_large(self.runs, self._catalog.expired)
        self._register.check()
        return self._finished

    def release(self, names: set[str]) -> None:
        """Remove finished segments that a checkpoint holds."""
        self._read_catalog()  # from now on only that says that their windows are open
        kept = [segment for segment in self._finished if segment.name not in names]
        self._save(self.runs, kept, self._live, self._tally)

    def segments(self) -> list[Segment]:
        """Return all segments, live ones too."""
        self._register.check()
        return self._segments()

    def tally(self) -> Tally:
        """Return all that was ever accepted."""
        live = self._live.values()
        reports = sum(segment.reports for segment in live) // self._phases
        return self._tally + Tally(reports, sum(segment.batches for segment in live))

    def _read_catalog(self) -> None:
        catalog = self._store.read_catalog()
        if catalog.generation != self._catalog.generation:
            raise FencedError("The number of gateways has changed.")
        self._catalog = catalog

    def _recover(self, empty: Segment) -> None:
        self._live[empty.window], entries, lost = journal.recover(self._directory, empty)
        self._tally += Tally(lost_bytes=lost)
        for at in range(0, len(entries), ids.ENTRY_BYTES):
            self._recent[entries[at : at + ID_BYTES]] = entries[at : at + ids.ENTRY_BYTES]

    def _segments(self) -> list[Segment]:
        return [*self._finished, *self._live.values()]

    def _commit(self, checked: dict[int, Batch], outcomes: list[Outcome]) -> dict[int, Batch]:
        """Settle the first batch with each id, and return the others."""
        firsts: dict[bytes, int] = {}
        for position, new in checked.items():
            firsts.setdefault(new.id, position)
        stored = {found[:ID_BYTES]: found for run in self.runs for found in run.find(list(firsts))}
        fresh: dict[int, dict[int, tuple[bytes, Words]]] = {}
        for batch_id, position in firsts.items():
            new = checked.pop(position)
            entry = ids.entry(batch_id, new.digest, new.window_start)
            known = self._recent.get(batch_id) or stored.get(batch_id)
            if known is None or new.window_start in self._catalog.expired:
                fresh.setdefault(new.window_start, {})[position] = entry, new.reports
            elif known != entry:
                outcomes[position] = batch.id_conflict()
        for window, group in fresh.items():
            entries, reports = zip(*group.values(), strict=True)
            refusal = self._refusal(window) or self._append(window, entries, reports)
            for position, own in zip(group, reports, strict=True):
                outcomes[position] = refusal or len(own) // self._phases
        return checked

    def _refusal(self, window: int) -> BatchError | ServiceError | None:
        now, store, segments = self._store.clock(), self._store, self._segments()
        if store.is_overdue(window, now):
            return BatchError(
                "late",
                f"The window {times.to_text(window)} and its grace period are over. Count old "
                "reports with `ldphh aggregate`, or raise grace_s in the task file and serve it "
                "again: that admits them to any window that has no result yet.",
            )
        if window in self._catalog.sealed:
            return BatchError(
                "late",
                f"The window {times.to_text(window)} was closed, and its result is final. Send "
                "before closing. Reports encoded for a later window are still welcome.",
            )
        if window > now + CLOCK_SKEW_S:
            return BatchError(
                "future",
                f"The window {times.to_text(window)} has not begun: it is "
                f"{times.to_text(int(now))} here. Check the sender's clock.",
            )
        # A sealed window's segments cannot grow, and stay for long if it is damaged.
        backlog = sum(at.length for at in segments if at.window not in self._catalog.sealed)
        if backlog > _MAX_BACKLOG_CHECKPOINTS * store.checkpoint_bytes:
            return BatchError("overloaded", "The shards have fallen behind. Send again shortly.")
        if shutil.disk_usage(self._directory).free < store.reserve_bytes:
            return disk_full()
        if window in self._live:
            return None
        known = {*self._catalog.open, *(segment.window for segment in segments)}
        still_open = [start for start in known if start not in self._catalog.sealed]
        if window not in known and len(still_open) >= store.max_open_windows:
            return BatchError(
                "too_many_windows",
                f"The task has {len(still_open):,} open windows, which is the limit. Close some "
                "with `ldphh close`, and send again.",
            )
        return None

    def _append(
        self, window: int, entries: Sequence[bytes], reports: Sequence[Words]
    ) -> ServiceError | None:
        parts = self._sharding.split(reports[0] if len(reports) == 1 else np.concatenate(reports))
        try:
            if window not in self._live:
                edges = [0, *(buckets.stop for buckets in self._sharding.ranges)]
                live = self._live | {window: journal.create(self._directory, window, edges)}
                self._store.step("segment created")
                self._save(self.runs, self._finished, live, self._tally)
            segment = journal.append(self._directory, self._live[window], b"".join(entries), parts)
        except OSError as error:
            return explained(error)
        self._store.step("journalled")
        self.work.reports += segment.reports - self._live[window].reports
        self._live[window] = segment
        self._recent.update((entry[:ID_BYTES], entry) for entry in entries)
        return None

    def _save(
        self, runs: list[ids.Run], finished: list[Segment], live: dict[int, Segment], tally: Tally
    ) -> None:
        self._register.write(_document(runs, finished, live.values(), tally))
        self.runs, self._finished, self._live, self._tally = runs, finished, live, tally
        self._store.step("gateway saved")
        self._sweep()

    def _sweep(self) -> None:
        names = {run.path.name for run in self.runs} | {at.name for at in self._segments()}
        self._register.sweep(self._directory, {"state", self._compactor.unfinished, *names})


def create(directory: Path, runs: list[ids.Run], tally: Tally) -> None:
    """Give a directory the state of a gateway that has no journal."""
    register.create(directory / "state", _document(runs, [], [], tally))


def _document(
    runs: list[ids.Run], finished: list[Segment], live: Iterable[Segment], tally: Tally
) -> dict[str, Any]:
    return {
        "runs": [(run.path.name, run.count) for run in runs],
        "finished": [vars(segment) for segment in finished],
        "live": [vars(segment) for segment in live],
        "tally": vars(tally),
    }
