"""A gateway: checks batches, makes them durable, and remembers their ids."""

import threading
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ldphh_stream.engine import admission
from ldphh_stream.engine.messages import Outcome, Receipt, Standing, Tally, Work
from ldphh_stream.engine.sharding import Sharding
from ldphh_stream.engine.state import ids, journal, register
from ldphh_stream.engine.state.catalog import Catalog
from ldphh_stream.engine.state.journal import Segment
from ldphh_stream.engine.state.register import FencedError
from ldphh_stream.engine.workspace import Workspace
from ldphh_stream.errors import BatchError, RefusalError
from ldphh_stream.formats import batch
from ldphh_stream.formats.batch import ID_BYTES, Batch
from ldphh_stream.storage.store import Addition, DamageError, Store, StoreError
from ldphh_stream.task import protocol_of

_MAX_RECENT_IDS = 1 << 15
_MAX_UNCHECKED_GROUPS = 16
"""Or a replaced gateway that is kept busy could stay ahead of its successor's seals for ever."""
_DUPLICATE = Receipt(0, duplicate=True)
_receipt = lru_cache(Receipt)  # a group's equal receipts then travel as one


class Gateway:
    """Owns one share of a task's batch ids. Constructing it recovers from any crash.

    Its register lists its id runs and its journal segments. A *live* segment is still growing, and
    its ids are in memory. A *finished* one has a fixed length, and its ids are in the runs.
    Threads may share a gateway, and take turns.
    """

    def __init__(
        self, space: Workspace, index: int, work: Work | None = None, emptying_into: int = 0
    ) -> None:
        self._space, self._task, self._store, self._index = space, space.task, space.store, index
        self._catalog, self._emptying_into = space.read_catalog(), emptying_into
        self._check_current(self._catalog)
        self._folder = space.gateway_folder(self._catalog.generation, index)
        self._phases = len(protocol_of(space.task).phases)
        self._sharding = Sharding(protocol_of(space.task), space.shards)
        self._compactor = ids.Compactor(space.store, self._folder, space.task.window_s)
        self._work, self._turn = work or Work(), threading.RLock()
        self._tidying = threading.Lock()  # taken first, so that uploads need not wait for all of it

        try:
            self._register = register.Register(space.store, f"{self._folder}/state")
        except DamageError:
            self._check_current(space.read_catalog())  # its generation may just have been removed
            raise
        space.step("claimed")
        saved = self._register.document
        self._tally = Tally(**saved["tally"])
        self._finished = [Segment(**segment) for segment in saved["finished"]]
        self._live: dict[int, Segment] = {}
        self._recent: dict[bytes, bytes] = {}
        self._staged: dict[bytes, Batch] = {}
        self._unflushed: set[str] = set()
        self._unchecked_groups = 0
        with self._register.reading():
            open_run = partial(ids.Run.open, space.store, self._folder)
            self.runs = self._store.at_once(lambda run: open_run(*run), saved["runs"])
            self._recover([Segment(at["name"], at["window"], at["edges"]) for at in saved["live"]])
        self._note_standing()
        self.cut()  # the previous owner may be alive, and appending

    def submit(self, bodies: Sequence[bytes]) -> list[Outcome]:
        """Take a group of uploads. Whatever gets a receipt is durable.

        1. Check each batch, and look its id up.
        2. Append the new batches to their window's journal, ids and reports in one record.
        3. Check that this is still the owner. If so, any successor will find those records.
           A store whose appends show as much is spared that request.
        """
        self._work.bytes += sum(map(len, bodies))
        checked = list(map(self._checked, bodies))
        batches = [item for item in checked if isinstance(item, Batch)]
        self._cut_if_full()
        with self._turn:
            outcomes = self._stage(batches)
            is_assured = False
            try:
                is_assured = self.commit()
            except StoreError as error:
                pairs = zip(batches, outcomes, strict=True)
                outcomes = [error if new.id in self._staged else was for new, was in pairs]
            finally:
                self._staged.clear()
            self._unchecked_groups += 1
            if not is_assured or self._unchecked_groups >= _MAX_UNCHECKED_GROUPS:
                self._register.check()
                self._unchecked_groups = 0
            self._space.step("acknowledging")
        rest = iter(outcomes)
        return [next(rest) if isinstance(item, Batch) else item for item in checked]

    def stage(self, batches: Sequence[Batch], *, all_or_none: bool = False) -> list[Outcome]:
        """Decide on checked batches, and hold the new ones for `commit`."""
        self._cut_if_full()
        with self._turn:
            return self._stage(batches, all_or_none=all_or_none)

    def commit(self) -> bool:
        """Append the staged batches to the journals. If that fails, the rest stay staged.

        Say whether the appends show that no successor had begun to work.
        """
        with self._turn:
            groups = defaultdict(list)
            for new in self._staged.values():
                groups[new.window_start].append(new)
            try:
                if opened := groups.keys() - self._live.keys():
                    self._begin_segments(sorted(opened))
                return self._append(list(groups.values()))
            finally:
                self._note_standing()

    def cut(self) -> list[Segment]:
        """Learn which windows are sealed, finish the live segments, and return all segments."""
        with self._tidying, self._register.reading():
            self._read_catalog()
            self._sweep()  # what failed attempts left
            with self._turn:
                self._finish_segments()
                finished = self._finished
            self._compactor.merge_large(self.runs, self._catalog.expired)
            self._sweep()  # which also checks that this is the owner
            return finished

    def release(self, names: set[str]) -> None:
        """Remove finished segments that a checkpoint holds."""
        with self._tidying:
            self._read_catalog()  # from now on only that says that their windows are open
            with self._turn:
                kept = [segment for segment in self._finished if segment.name not in names]
                self._save(self.runs, kept, self._live, self._tally)
                self._note_standing()
            self._sweep()

    def segments(self) -> list[Segment]:
        """Return all segments, live ones too."""
        with self._turn:
            segments = self._segments()
        self._register.check()
        return segments

    def _finish_segments(self) -> None:
        if self._unflushed:
            with self._register.resigning_if_unsettled():
                self._store.flush_logs(sorted(self._unflushed))
            self._unflushed.clear()
        runs = self._compactor.added(self.runs, self._recent.values(), self._catalog.expired)
        self._space.step("ids written")
        if self._live or runs != self.runs:
            self._save(runs, self._segments(), {}, self._accepted())
            self._recent = {}

    def _cut_if_full(self) -> None:
        if len(self._recent) >= _MAX_RECENT_IDS:
            self.cut()

    def _stage(self, batches: Sequence[Batch], *, all_or_none: bool = False) -> list[Outcome]:
        if any(ids.owner(new.id[0], self._catalog.gateways) != self._index for new in batches):
            raise FencedError("The number of gateways has changed.")
        with self._register.reading():
            asked = [new.id for new in batches]
            stored = {at[:ID_BYTES]: at for run in self.runs for at in run.find(asked)}
        refusals: dict[int, RefusalError | None] = {}
        fresh: dict[bytes, Batch] = {}
        outcomes: list[Outcome] = []
        for new in batches:
            window, twin = new.window_start, fresh.get(new.id) or self._staged.get(new.id)
            known = _entry(twin) if twin else self._recent.get(new.id) or stored.get(new.id)
            if known and window not in self._catalog.expired:
                outcomes.append(_DUPLICATE if known == _entry(new) else batch.id_conflict())
                continue
            if window not in refusals:
                admitted = [start for start, refusal in refusals.items() if not refusal]
                refusals[window] = admission.refusal(
                    self._space, self._catalog, self.standing, window, admitted
                )
            outcomes.append(refusals[window] or _receipt(len(new.reports) // self._phases))
            if not refusals[window]:
                fresh[new.id] = new
        if not all_or_none or all(isinstance(outcome, Receipt) for outcome in outcomes):
            self._staged |= fresh
        return outcomes

    def _checked(self, body: bytes) -> Batch | BatchError:
        try:
            new = batch.unpack(body)
            batch.check(new, self._task)
        except BatchError as error:
            return error
        return new

    def _begin_segments(self, windows: list[int]) -> None:
        edges = [0, *(buckets.stop for buckets in self._sharding.ranges)]
        begin = partial(journal.begin, self._store, self._folder, edges=edges)
        begun = dict(zip(windows, self._store.at_once(begin, windows), strict=True))
        self._space.step("segment created")
        self._save(self.runs, self._finished, self._live | begun, self._tally)

    def _append(self, groups: list[list[Batch]]) -> bool:
        """Commit each window's batches as one record."""
        entries = [{new.id: _entry(new) for new in group} for group in groups]
        records, is_assured = list(map(self._record, groups, entries)), False
        with self._register.resigning_if_unsettled():
            appended = self._store.append(addition for addition, _ in records)
            for own, (addition, longer), is_found in zip(entries, records, appended, strict=True):
                self._space.step("journalled")
                self._work.reports += longer.reports - self._live[longer.window].reports
                self._live[longer.window], is_assured = longer, is_found
                self._unflushed.add(addition.key)
                self._recent |= own
                for batch_id in own:
                    del self._staged[batch_id]
        return is_assured

    def _record(self, group: list[Batch], entries: dict[bytes, bytes]) -> tuple[Addition, Segment]:
        reports = np.concatenate([new.reports for new in group]) if group[1:] else group[0].reports
        joined, parts = b"".join(entries.values()), self._sharding.split(reports)
        return journal.record(self._folder, self._live[group[0].window_start], joined, parts)

    def _recover(self, empty: list[Segment]) -> None:
        recover = partial(journal.recover, self._store, self._folder)
        for segment, entries, lost in self._store.at_once(recover, empty):
            self._live[segment.window] = segment
            self._tally += Tally(lost_bytes=lost)
            for at in range(0, len(entries), ids.ENTRY_BYTES):
                self._recent[entries[at : at + ID_BYTES]] = entries[at : at + ids.ENTRY_BYTES]

    def _read_catalog(self) -> None:
        self._check_current(catalog := self._space.read_catalog())
        with self._turn:
            self._catalog = catalog

    def _check_current(self, catalog: Catalog) -> None:
        expected = self._catalog.generation, self._emptying_into
        is_current = (catalog.generation, catalog.next_generation) == expected
        if not is_current or self._index >= catalog.gateways:
            raise FencedError("The number of gateways has changed.")

    def _segments(self) -> list[Segment]:
        return [*self._finished, *self._live.values()]

    def _accepted(self) -> Tally:
        live = self._live.values()
        reports = sum(segment.reports for segment in live) // self._phases
        return self._tally + Tally(reports, sum(segment.batches for segment in live))

    def _note_standing(self) -> None:
        """Replace `standing` whole, so that any thread may read it without waiting its turn."""
        backlog = Counter[int]()
        for segment in self._segments():
            backlog[segment.window] += segment.length
        self.standing = Standing(self._accepted(), dict(backlog))

    def _save(
        self, runs: list[ids.Run], finished: list[Segment], live: dict[int, Segment], tally: Tally
    ) -> None:
        self._register.write(_document(runs, finished, live.values(), tally))
        self.runs, self._finished, self._live, self._tally = runs, finished, live, tally
        self._space.step("gateway saved")

    def _sweep(self) -> None:
        names = self._store.names(self._folder)
        with self._turn:  # after listing, so that whatever was being written is known
            runs = [self._compactor.unfinished, *(run.name for run in self.runs)]
            keep = {"state", *(segment.name for segment in self._segments())}
            keep |= {name for run in runs for name in ids.files_of(run)}
        self._register.sweep(self._folder, keep, names)


def create(store: Store, folder: str, runs: list[ids.Run], tally: Tally) -> None:
    """Give a folder the state of a gateway that has no journal."""
    register.create(store, f"{folder}/state", _document(runs, [], [], tally))


def _entry(new: Batch) -> bytes:
    return ids.entry(new.id, new.digest(), new.window_start)


def _document(
    runs: list[ids.Run], finished: list[Segment], live: Iterable[Segment], tally: Tally
) -> dict[str, Any]:
    return {
        "runs": [(run.name, run.count) for run in runs],
        "finished": [vars(segment) for segment in finished],
        "live": [vars(segment) for segment in live],
        "tally": vars(tally),
    }
