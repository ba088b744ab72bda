"""A coordinator: decides when a task's windows are checkpointed, closed and expired."""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from itertools import pairwise

from ldphh_stream.engine import comparison, history
from ldphh_stream.engine.lifecycle import Closed
from ldphh_stream.engine.messages import Survey, Window, Work
from ldphh_stream.engine.outbox import Outbox
from ldphh_stream.engine.parts import Gateways, Shards
from ldphh_stream.engine.reader import Reader, nothing_held
from ldphh_stream.engine.state.catalog import Checkpoint
from ldphh_stream.engine.workspace import Workspace
from ldphh_stream.formats.result import Result
from ldphh_stream.storage.store import DamageError

_DAMAGE_RETRY_S = 30
_KEPT_AT_ONCE = 16  # copying more results would hold up a close, and could fill a disk's reserve


class Coordinator(Reader):
    """Its caller has it do one thing at a time, so retention never removes what a reader is using.

    `survey`, `windows`, `final_result` and the `outbox` are the exceptions: any thread may use them
    meanwhile.
    """

    def __init__(
        self,
        space: Workspace,
        gateways: Gateways,
        shards: Shards,
        work: Work | None = None,
        on_close: Callable[[Window], object] = id,
    ) -> None:
        super().__init__(space, gateways, shards, work or Work())
        self.outbox = Outbox(space)
        self._on_close = on_close
        self._checkpointed_at = space.clock()

    def survey(self, backlog: Mapping[int, int]) -> Survey:
        """Say how things stand, given each window's bytes of journal. This asks nobody."""
        now, still_open = self._space.clock(), self._open(backlog)
        due = self._due(still_open, now)
        damage = {at: message for at, (_, message) in self._damage.copy().items()}
        messages = self._damaged_counters | damage
        chores = (
            self._worth_trying(due) or self._has_old(now) or self._wants_checkpoint(backlog, now)
        )
        counts = len(still_open), len(due), sum(backlog.values())
        return Survey(*counts, tuple(messages.values()), bool(chores), len(self.outbox))

    def tick(self) -> bool:
        """Do what is due, but close one window at most. Say whether more may be due."""
        now, journals = self._space.clock(), self._lifecycle.journals()
        self._expire(now, self._open(journals))
        self._discard(now)
        closing = self._worth_trying(self._due(self._open(journals), now))[:1]
        for window in closing:
            with suppress(DamageError):
                self.close(window)
        backlog = {
            window: sum(segment.length for _, segment in journals[window])
            for window in journals.keys() - closing
        }
        if is_checkpointing := self._wants_checkpoint(backlog, now):
            self.checkpoint()
        return bool(closing) or is_checkpointing or self._has_old(now)

    def checkpoint(self, windows: Iterable[int] | None = None) -> None:
        """Move what the journals hold into counters: all of it, or that of some windows."""
        journals = self._lifecycle.cut()
        for window in self._worth_trying(journals if windows is None else windows):
            with suppress(DamageError), self._noting_damage(window):
                self._lifecycle.checkpoint(window, journals)
        self._checkpointed_at = self._space.clock()

    def close(self, window: int, on_progress: Callable[[float], object] = id) -> Result:
        """Close a window, unless it is closed, and return its result."""
        end = window + self._task.window_s
        if final := self.final_result(window, end):
            return final
        if window not in self._open(self._lifecycle.journals()):  # a slip must not seal a window
            raise nothing_held(window, end)

        def tell(share: float) -> None:
            self._progress = {window: share}
            on_progress(share)

        def decode(checkpoint: Checkpoint) -> Result:
            views = self._lifecycle.views({window: checkpoint})
            try:
                return self._decode(views, window, end, self._earlier(window), tell)
            finally:
                self._progress = {}

        with self._noting_damage(window):
            result = self._lifecycle.close(window, decode, partial(self._shelve, window))
        self._on_close(self._describe(window, self._shelf.retained[window]))
        self._shelf.update_index()
        return result

    def drop_counters(self, windows: set[int]) -> set[int]:
        """Keep only the results of closed windows, unless they are history. Return those left."""
        needed = self._needed_as_history(self._open(self._lifecycle.journals()))
        for window in windows - needed:
            self._lifecycle.drop_counters(window)
        return windows & needed

    def _shelve(self, window: int, closed: Closed) -> None:
        """A close that is cut short comes here again, so no window goes unannounced."""
        self._shelf.add(window, closed)
        if self._space.has_webhook:
            period = self._period(closed.result, self._lifecycle.views({window: closed.checkpoint}))
            try:
                found = self._compare(period, None)
            except DamageError as error:
                self._lifecycle.check()
                found = comparison.impossible(closed.result, str(error))
            self.outbox.put(window, closed, found)

    def _needed_as_history(self, still_open: Iterable[int]) -> set[int]:
        return history.needed(still_open, self._possible_history(), self._task.history)

    def _due(self, still_open: list[int], now: float) -> list[int]:
        """Return the windows to close, first those whose close has begun."""
        sealed = self._lifecycle.catalog.sealed
        now = math.inf if self._space.is_retired else now
        due = [at for at in still_open if at in sealed or self._space.is_overdue(at, now)]
        return sorted(due, key=lambda window: window not in sealed)

    def _wants_checkpoint(self, backlog: Mapping[int, int], now: float) -> bool:
        size = sum(backlog[window] for window in self._worth_trying(backlog))
        is_time = abs(now - self._checkpointed_at) >= self._space.checkpoint_interval_s
        return size > 0 and (is_time or size >= self._space.checkpoint_bytes)

    def _old(self, now: float) -> set[int]:
        """Return the windows past retention: closed ones, and those too damaged to close."""
        horizon, catalog = now - self._space.retention_s, self._lifecycle.catalog
        hopeless = [at for at in self._damage.copy() if at in catalog.open and at in catalog.sealed]
        old = {window for window in hopeless if self._space.is_overdue(window, horizon)}
        return old | self._shelf.past_retention(now)

    def _has_old(self, now: float) -> bool:
        return bool(self._old(now) or self._shelf.past_keeping(now))

    def _expire(self, now: float, still_open: list[int]) -> None:
        if not (old := self._old(now)):
            return
        if self._space.keep_results_s:
            old = set(sorted(old)[:_KEPT_AT_ONCE])
            self._shelf.keep(old & self._shelf.retained.keys())
        for window in old - self._shelf.retained.keys():
            self._lifecycle.abandon(window)
        spans = [(window, window + self._task.window_s) for window in old]
        # Empty windows between long-gone ones go too, or sparse traffic would grow the catalog.
        kept, horizon = {*self._shelf.retained, *still_open} - old, now - self._space.retention_s
        for (_, start), (end, _) in pairwise(list(self._lifecycle.catalog.expired.plus(spans))):
            if self._space.is_overdue(end, horizon) and not any(start <= at < end for at in kept):
                spans.append((start, end))
        spared = self._needed_as_history(still_open) & {*old, *self._lifecycle.catalog.spared}
        try:
            self._lifecycle.expire(spans, self._counters_of(spared))
        finally:
            for window in filter(self._lifecycle.catalog.expired.__contains__, old):
                for known in (self._shelf.retained, self._damage, self._damaged_counters):
                    known.pop(window, None)

    def _discard(self, now: float) -> None:
        if old := self._shelf.past_keeping(now):
            self._shelf.discard(old)
            for window in old:
                self._damage.pop(window, None)
        self._shelf.update_index()

    def _worth_trying(self, windows: Iterable[int]) -> list[int]:
        """Leave out the windows that were found damaged a moment ago, or given up for that."""
        now, expired = self._space.clock(), self._lifecycle.catalog.expired
        damage = self._damage.copy().items()
        recent = {at for at, (when, _) in damage if abs(now - when) < _DAMAGE_RETRY_S}
        return [window for window in windows if window not in recent and window not in expired]
