"""One shard of one task: the counters of its own buckets, for each window."""

from typing import Any

from ldphh_stream.mathematics.arrays import Words
from ldphh_stream.mathematics.counters import Counters
from ldphh_stream.mathematics.randomiser import Randomiser
from ldphh_stream.mathematics.spectrum import Spectrum


class Shard:
    """Counts reports and answers queries. It knows no protocol."""

    def __init__(self, randomiser: Randomiser, buckets: range) -> None:
        self._randomiser = randomiser
        self._buckets = buckets
        self._windows: dict[int, Counters] = {}
        self._spectrum: tuple[int, Spectrum] | None = None

    def add(self, window: int, reports: Words) -> None:
        """Count reports that belong to this shard's buckets."""
        self._counters(window).add(reports)
        self._spectrum = None

    def ask(self, window: int, question: str, *arguments: Any) -> Any:
        """Answer one of `Spectrum`'s questions about a window."""
        if self._spectrum is None or self._spectrum[0] != window:
            self._spectrum = window, Spectrum(self._counters(window))
        return getattr(self._spectrum[1], question)(*arguments)

    def drop(self, window: int) -> None:
        """Free a window's counters."""
        self._windows.pop(window, None)
        self._spectrum = None

    def _counters(self, window: int) -> Counters:
        if window not in self._windows:
            self._windows[window] = Counters.zeros(self._randomiser, self._buckets)
        return self._windows[window]
