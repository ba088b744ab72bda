"""A coordinator: decides when windows are checkpointed, closed and expired, and answers readers."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import Any

from ldphh_stream.formats import times
from ldphh_stream.formats.result import Result
from ldphh_stream.storage.catalog import Checkpoint, Store
from ldphh_stream.storage.errors import ServiceError
from ldphh_stream.storage.group import Group
from ldphh_stream.storage.lifecycle import Closed, Journals, Lifecycle, view_of
from ldphh_stream.storage.shard import View
from ldphh_stream.storage.spans import Spans
from ldphh_stream.storage.work import Work
from ldphh_stream.task import protocol_of
from ldphh_stream.windows import coordinator
from ldphh_stream.windows.sharding import ShardedSums, Sharding

_CHECKPOINT_INTERVAL_S = 60
_DAMAGE_RETRY_S = 30
_CLOSES_PER_TICK = 4  # readers wait behind a tick


@dataclass(frozen=True)
class _Summary:
    status: str
    reports: int
    batches: int
    closed_at: float = 0


class Coordinator:
    """Does one thing at a time, so retention never removes what a reader is using."""

    def __init__(self, store: Store, gateways: Group, shards: Group) -> None:
        self._store, self._task, self._shards = store, store.task, shards
        self._protocol = protocol_of(store.task)
        self._lifecycle = Lifecycle(store, gateways, shards)
        self.work = Work()
        self._decode = lru_cache(maxsize=8)(self._decode_afresh)
        self._checkpointed_at = store.clock()
        self._damage: dict[int, tuple[float, str]] = {}
        self._news: list[dict[str, Any]] = []
        self._closed: dict[int, _Summary] = {}
        for window in self._lifecycle.retained():
            due = window + self._task.window_s + self._task.grace_s
            self._closed[window] = _Summary("damaged", 0, 0, due)
            with self._noting_damage(window, then_raise=False):
                self._remember(window, self._lifecycle.read_closed(window))

    def tick(self) -> dict[str, Any]:
        """Do what is due. Say what closed since the last tick, and whether more may be due."""
        store, now, journals = self._store, self._store.clock(), self._lifecycle.journals()
        due = [
            window
            for window in self._open(journals)
            if window in self._lifecycle.catalog.sealed or store.is_overdue(window, now)
        ]
        self.work.standing = {
            "open_windows": len(self._open(journals)),
            "overdue_windows": len(due),
            "journal_bytes": _bytes_in(journals, journals),
            "damage": self._damage_found(),
        }
        self._expire(now, journals)
        closing = self._worth_trying(due)[:_CLOSES_PER_TICK]
        for window in closing:
            with self._noting_damage(window, then_raise=False):
                self.close(window)
        backlog = _bytes_in(journals, set(self._worth_trying(list(journals))) - set(closing))
        is_large = backlog >= store.checkpoint_bytes
        if is_large or (backlog and abs(now - self._checkpointed_at) >= _CHECKPOINT_INTERVAL_S):
            self.checkpoint()
        news, self._news = self._news, []
        return {
            "closed": news,
            "damage": self._damage_found(),
            "is_behind": is_large or bool(closing),
        }

    def checkpoint(self) -> None:
        """Move all that the journals hold into counters."""
        journals = self._lifecycle.cut()
        for window in self._worth_trying(list(journals)):
            with self._noting_damage(window, then_raise=False):
                self._lifecycle.checkpoint(window, journals)
        self._checkpointed_at = self._store.clock()

    def close(self, window: int) -> Result:
        """Close a window, unless it is closed, and return its result."""
        self._check_retained(window)
        if window in self._closed:
            return self._read_closed(window).result
        end = window + self._task.window_s
        if window not in self._open(self._lifecycle.journals()):  # a slip must not seal a window
            raise _nothing_held(window, end)
        with self._noting_damage(window):
            closed = self._lifecycle.close(window, lambda view: self._decode(view, window, end))
        self._remember(window, closed)
        self._news.append(self._describe(window, self._closed[window]))
        return closed.result

    def windows(self) -> list[dict[str, Any]]:
        """Describe the windows that are open or retained, oldest first."""
        journals, summaries = self._lifecycle.journals(), dict(self._closed)
        for window in self._open(journals):
            saved = self._lifecycle.catalog.open.get(window, Checkpoint())
            totals = saved.plus([segment for _, segment in journals.get(window, [])])
            reports = totals.reports // len(self._protocol.phases)
            summaries[window] = _Summary("open", reports, totals.batches)
        self._lifecycle.check()
        return [self._describe(*item) for item in sorted(summaries.items())]

    def result(self, start: int, end: int) -> Result:
        """Return one result for the windows of [start, end). With any open, it is provisional."""
        with self._lifecycle.reading():
            return self._read(start, end)[0]

    def estimate(self, start: int, end: int, values: Sequence[str]) -> Result:
        """Return the `result` of [start, end), with counts for named values."""
        coordinator.check_candidates(self._task, values)
        with self._lifecycle.reading():
            return self._estimate(start, end, values)

    def _estimate(self, start: int, end: int, values: Sequence[str]) -> Result:
        result, view = self._read(start, end)
        if result.reports < self._task.min_reports:
            raise ServiceError(
                "insufficient",
                f"There are {result.reports:,} reports from {_span(start, end)}, and the task says "
                f"nothing about fewer than {self._task.min_reports:,}. Choose another window, or "
                "a longer range.",
            )
        if not values:
            return result
        named = coordinator.estimate(self._task, self._sums(view), result, values)
        return replace(result, estimates=named)

    def _read(self, start: int, end: int) -> tuple[Result, View]:
        if end - start == self._task.window_s:
            self._check_retained(start)
            if start in self._closed:
                closed = self._read_closed(start)
                return closed.result, view_of(start, closed.checkpoint)
        checkpoints = {
            window: self._read_closed(window).checkpoint
            for window in self._closed
            if start <= window < end
        }
        if still_open := [at for at in self._open(self._lifecycle.journals()) if start <= at < end]:
            journals = self._lifecycle.cut()
            checkpoints |= {at: self._lifecycle.checkpoint(at, journals) for at in still_open}
        if not checkpoints:
            raise _nothing_held(start, end)
        view = tuple(file for item in sorted(checkpoints.items()) for file in view_of(*item))
        result = self._decode(view, start, end)
        if self._lifecycle.catalog.expired.overlaps(start, end):
            warning = "Some windows of this range are past retention, and are not counted here."
            result = replace(result, warnings=(*result.warnings, warning))
        if not still_open and self._may_grow(start, end):
            warning = "Some windows of this range are empty but not closed, so it may yet change."
            result = replace(result, warnings=(*result.warnings, warning))
        return replace(result, status="open") if still_open else result, view

    def _may_grow(self, start: int, end: int) -> bool:
        unsealed = Spans([(start, end)]).minus(self._lifecycle.catalog.sealed)
        now, window_s = self._store.clock(), self._task.window_s
        return any(not self._store.is_overdue(stop - window_s, now) for _, stop in unsealed)

    def _expire(self, now: float, journals: Journals) -> None:
        horizon, window_s = now - self._store.retention_s, self._task.window_s
        catalog = self._lifecycle.catalog
        old = {window for window, summary in self._closed.items() if summary.closed_at <= horizon}
        for window in self._damage.keys() & catalog.open.keys():
            if window in catalog.sealed and self._store.is_overdue(window, horizon):
                self._lifecycle.abandon(window)
                old.add(window)
        if not old:
            return
        spans = [(window, window + window_s) for window in old]
        # Empty windows between long-gone ones go too, or sparse traffic would grow the catalog.
        kept = {*self._closed, *self._open(journals)} - old
        gone = list(self._lifecycle.catalog.expired.plus(spans))
        for (_, start), (end, _) in pairwise(gone):
            if self._store.is_overdue(end, horizon) and not any(start <= at < end for at in kept):
                spans.append((start, end))
        try:
            self._lifecycle.expire(spans)
        finally:
            for window in old:
                if window in self._lifecycle.catalog.expired:
                    self._closed.pop(window, None)
                    self._damage.pop(window, None)

    def _open(self, journals: Journals) -> list[int]:
        return sorted({*journals, *self._lifecycle.catalog.open})

    def _sums(self, view: View) -> ShardedSums:
        def ask(question: str, asked: Mapping[int, tuple[Any, ...]]) -> Sequence[Any]:
            answers = self._shards.call("ask", {at: (view, question, *asked[at]) for at in asked})
            self.work.bytes += sum(answer.nbytes for answer in answers)
            return answers

        return ShardedSums(Sharding(self._protocol, len(self._shards)), ask)

    def _decode_afresh(self, view: View, start: int, end: int) -> Result:
        result = coordinator.decode(self._task, self._sums(view), start, end)
        self.work.reports += result.reports
        return result

    def _read_closed(self, window: int) -> Closed:
        with self._noting_damage(window):
            closed = self._lifecycle.read_closed(window)
        self._remember(window, closed)
        return closed

    def _remember(self, window: int, closed: Closed) -> None:
        result, batches = closed.result, closed.checkpoint.batches
        self._closed[window] = _Summary(result.status, result.reports, batches, closed.closed_at)

    def _describe(self, window: int, summary: _Summary) -> dict[str, Any]:
        return {
            "window_start": times.to_text(window),
            "window_end": times.to_text(window + self._task.window_s),
            "status": "damaged" if window in self._damage else summary.status,
            "reports": summary.reports,
            "batches": summary.batches,
        }

    def _check_retained(self, window: int) -> None:
        if window in self._lifecycle.catalog.expired:
            raise ServiceError(
                "expired",
                f"The window {times.to_text(window)} is past retention. Name a later one, and "
                "serve with a longer --retention to keep more.",
            )

    def _damage_found(self) -> list[str]:
        return [message for _, message in self._damage.values()]

    def _worth_trying(self, windows: list[int]) -> list[int]:
        """Leave out the windows that were found damaged a moment ago, or given up for that."""
        now, expired = self._store.clock(), self._lifecycle.catalog.expired
        recent = {at for at, (when, _) in self._damage.items() if abs(now - when) < _DAMAGE_RETRY_S}
        return [window for window in windows if window not in recent and window not in expired]

    @contextmanager
    def _noting_damage(self, window: int, *, then_raise: bool = True) -> Iterator[None]:
        """Keep a window's damage on record, without letting it hold up the other windows."""
        try:
            with self._lifecycle.reading():
                yield
        except ServiceError as error:
            if error.reason != "damaged":
                raise
            self._damage[window] = self._store.clock(), str(error)
            if then_raise:
                raise
        else:
            self._damage.pop(window, None)


def _bytes_in(journals: Journals, windows: Iterable[int]) -> int:
    return sum(segment.length for window in windows for _, segment in journals[window])


def _span(start: int, end: int) -> str:
    return f"{times.to_text(start)} to {times.to_text(end)}"


def _nothing_held(start: int, end: int) -> ServiceError:
    return ServiceError(
        "unknown_window",
        f"No reports are held from {_span(start, end)}. Name a time that has some: `ldphh report` "
        "shows which do. Times are UTC unless they have an offset.",
    )
