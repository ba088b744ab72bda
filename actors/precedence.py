"""Lets a coordinator actor's reads go ahead of the closes that are already running there."""

import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

_PAUSE_RATIO = 4  # a close keeps a fifth of its time, so that readers cannot hold it up for good
_LONGEST_PAUSE_S = 1


class Precedence:
    """While any task has a reader, the work of those that have none pauses between its queries."""

    def __init__(self) -> None:
        self._readers, self._changed = Counter[str](), threading.Condition()
        self._thread = threading.local()

    @contextmanager
    def reading(self, task: str) -> Iterator[None]:
        """Give a task's work precedence, be it the read or what that waits for."""
        with self._changed:
            self._readers[task] += 1
            self._changed.notify_all()
        try:
            yield
        finally:
            with self._changed:
                self._readers -= Counter([task])
                self._changed.notify_all()

    def give_way(self, task: str) -> None:
        """Pause this thread if others have precedence, in proportion to its latest work."""
        worked_s = time.monotonic() - getattr(self._thread, "resumed_at", time.monotonic())
        pause_s = min(_PAUSE_RATIO * worked_s, _LONGEST_PAUSE_S)
        with self._changed:
            self._changed.wait_for(lambda: not self._readers or task in self._readers, pause_s)
        self._thread.resumed_at = time.monotonic()
