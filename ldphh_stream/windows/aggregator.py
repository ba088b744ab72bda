"""The server's side for a finite stream: batches in, results out."""

import io
import weakref
from collections import deque
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime
from typing import Self

import numpy as np

from ldphh_stream.errors import BatchError, InputError
from ldphh_stream.formats import batch, times
from ldphh_stream.formats.result import Estimate, Result
from ldphh_stream.mathematics.arrays import Words
from ldphh_stream.task import Task, protocol_of
from ldphh_stream.windows.coordinator import check_candidates
from ldphh_stream.windows.engine import Engine, LocalEngine
from ldphh_stream.windows.scratch import Scratch
from ldphh_stream.windows.sharding import MAX_SHARDS

_LIVE_WINDOWS = 8  # open windows with counters; the reports of any others wait on disk
_KEPT_WINDOWS = 8  # closed windows whose counters stay, for `estimate`
_BUFFER_BYTES = 1 << 23
_BUFFER_ENTRY_BYTES = 512  # what a tiny batch weighs in Python objects


class Aggregator:
    """Counts batches into tumbling windows, and closes windows into results.

    With `shards` or `ray_address`, the work is done by Ray actors, which the end of a `with` block
    stops. Otherwise it is done in this process. The results are identical.
    """

    def __init__(
        self, task: Task, *, shards: int | None = None, ray_address: str | None = None
    ) -> None:
        if shards is not None and shards not in range(1, MAX_SHARDS + 1):
            raise InputError(f"There cannot be {shards} shards. Choose 1 to {MAX_SHARDS}.")
        self._task = task
        self._scratch = Scratch()
        cleanup = ExitStack()
        cleanup.callback(self._scratch.close)
        self._stop = weakref.finalize(self, cleanup.close)
        self._engine: Engine
        if shards is None and ray_address is None:
            self._engine = LocalEngine(task)
        else:
            from ldphh_stream.actors.engine import ray_engine  # loads Ray

            self._engine = cleanup.enter_context(ray_engine(task, shards or 2, ray_address))
        self._open: set[int] = set()
        self._live: dict[int, list[Words]] = {}  # with reports not yet sent to the shards
        self._buffered_bytes = 0
        self._results: dict[int, Result] = {}
        self._kept: deque[int] = deque()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._stop()

    def add(self, data: bytes) -> int:
        """Count a batch, or several laid end to end. Return how many values were new.

        A repeated batch counts once. If any batch is refused, this raises `BatchError` and
        nothing changes.
        """
        self._check_running()
        fresh = []
        with self._scratch.all_or_nothing():
            for new in batch.read(io.BytesIO(data)):
                batch.check(new, self._task)
                if self._scratch.remember(new):
                    self._check_open(new.window_start)
                    fresh.append(new)
        for new in fresh:
            window = new.window_start
            if window not in self._open and len(self._live) < _LIVE_WINDOWS:
                self._live[window] = []
            self._open.add(window)
            if window in self._live:
                self._buffer(window, new.reports)
            else:
                self._scratch.hold(window, new.reports)
        return sum(len(new.reports) for new in fresh) // len(protocol_of(self._task).phases)

    def close(
        self, window: float | datetime | None = None, *, candidates: Sequence[str] = ()
    ) -> list[Result]:
        """Close the window that holds a moment, or all windows. Return results, oldest first.

        A closed window's result never changes. Each result also has `estimates` for the
        `candidates`, unless it has fewer than the task's `min_reports`.
        """
        self._check_running()
        check_candidates(self._task, candidates)
        results = []
        for start in self._known() if window is None else [self._find(window)]:
            result = self._close(start)
            if len(candidates) and result.reports >= self._task.min_reports:
                result = replace(result, estimates=tuple(self.estimate(candidates, start)))
            results.append(result)
        return results

    def estimate(
        self, values: Sequence[str], window: float | datetime | None = None
    ) -> list[Estimate]:
        """Return unbiased counts for named values in a window; by default the newest.

        For an open window they are provisional.
        """
        self._check_running()
        check_candidates(self._task, values)
        start = self._find(window)
        if start in self._open:
            result = self._decode(start)
        elif start in self._kept:
            result = self._results[start]
        else:
            raise InputError(
                f"Counters are kept for the last {_KEPT_WINDOWS} windows closed, and "
                f"{times.to_text(start)} is not among them. Pass candidates to close() instead."
            )
        return list(self._engine.estimate(start, result, list(values)))

    def _close(self, window: int) -> Result:
        if window in self._open:
            self._results[window] = self._decode(window)
            self._open.remove(window)
            del self._live[window]
            self._kept.append(window)
            if len(self._kept) > _KEPT_WINDOWS:
                self._engine.drop(self._kept.popleft())
        return self._results[window]

    def _decode(self, window: int) -> Result:
        self._live.setdefault(window, [])
        for reports in self._scratch.release(window):
            self._buffer(window, reports)
        self._flush()
        return self._engine.decode(window)

    def _buffer(self, window: int, reports: Words) -> None:
        self._live[window].append(reports)
        self._buffered_bytes += reports.nbytes + _BUFFER_ENTRY_BYTES
        if self._buffered_bytes >= _BUFFER_BYTES:
            self._flush()

    def _flush(self) -> None:
        for window, parts in self._live.items():
            if parts:
                self._engine.add(window, np.concatenate(parts))
                parts.clear()
        self._buffered_bytes = 0

    def _known(self) -> list[int]:
        return sorted(self._open | self._results.keys())

    def _find(self, moment: float | datetime | None) -> int:
        seconds = max(self._known(), default=-1) if moment is None else times.to_seconds(moment)
        start = seconds - seconds % self._task.window_s
        if start not in self._open and start not in self._results:
            raise InputError("No reports were added to that window. Add some, or name another.")
        return start

    def _check_open(self, window: int) -> None:
        if window in self._results:
            raise BatchError(
                "late",
                f"The window {times.to_text(window)} is closed, and its result is final. Add all "
                "batches before closing.",
            )

    def _check_running(self) -> None:
        if not self._stop.alive:
            raise InputError("This aggregator's `with` block has ended. Use it inside the block.")
