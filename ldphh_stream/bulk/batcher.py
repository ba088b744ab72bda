"""Cuts reports into batches whose sizes follow from each window's total, and from nothing else."""

import sqlite3
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, closing
from itertools import groupby
from operator import itemgetter
from typing import BinaryIO

import numpy as np

from ldphh_stream.errors import InputError
from ldphh_stream.mathematics.arrays import Words

BATCH_REPORTS = 250_000
"""With any header, this many stay under 1 MiB, which is all that nginx takes by default."""

_MEMORY_BYTES = 1 << 25
_ARRAY_BYTES = 512  # what one waiting array costs besides its contents


class Batcher:
    """Takes arrays with one row of reports per device. Only a window's last batch is not full.

    Reports that wait are kept in memory up to a limit, and then in temporary files.
    """

    def __init__(self, reports_per_device: int, *, shuffle: bool) -> None:
        self._width = reports_per_device
        self._size = BATCH_REPORTS // reports_per_device
        self._generator = np.random.default_rng() if shuffle else None
        self._waiting: defaultdict[int, list[Words]] = defaultdict(list)
        self._devices: Counter[int] = Counter()
        self._bytes = 0
        self._files = ExitStack()
        self._disk: tuple[BinaryIO, sqlite3.Connection] | None = None

    def add(self, window: int, reports: Words, *, hold: bool) -> Iterator[tuple[int, Words]]:
        """Yield the batches that these reports fill, unless all must wait for `finish`."""
        if hold:
            self._keep(window, reports)
        else:
            yield from self._fill(window, reports)
        if self._bytes > _MEMORY_BYTES:
            self._spill()

    def finish(self) -> Iterator[tuple[int, Words]]:
        """Yield all that waits, in the order of the windows."""
        for window, parts in groupby(self._drain(), itemgetter(0)):
            for _, reports in parts:
                yield from self._fill(window, reports)
            if rest := self._take(window):
                yield window, np.concatenate(rest)

    def close(self) -> None:
        """Remove the temporary files."""
        self._files.close()

    def _fill(self, window: int, reports: Words) -> Iterator[tuple[int, Words]]:
        if self._devices[window] >= self._size:  # They were held.
            reports = np.concatenate([*self._take(window), reports])
        while len(reports) >= (room := self._size - self._devices[window]):
            chosen, reports = self._split(reports, room)
            yield window, np.concatenate([*self._take(window), chosen])
        if len(reports):
            self._keep(window, reports)

    def _split(self, reports: Words, count: int) -> tuple[Words, Words]:
        """Choose at random, or a short last batch would be the input's last rows."""
        if self._generator is None:
            return reports[:count], reports[count:]
        fewer, is_drawn = min(count, len(reports) - count), np.zeros(len(reports), bool)
        is_drawn[self._generator.choice(len(reports), fewer, False, shuffle=False)] = True
        drawn, others = reports.compress(is_drawn, axis=0), reports.compress(~is_drawn, axis=0)
        return (drawn, others) if fewer == count else (others, drawn)

    def _keep(self, window: int, reports: Words) -> None:
        self._waiting[window].append(reports.copy())  # A view would keep all its base alive.
        self._devices[window] += len(reports)
        self._bytes += reports.nbytes + _ARRAY_BYTES

    def _take(self, window: int) -> list[Words]:
        parts = self._waiting.pop(window, [])
        del self._devices[window]
        self._bytes -= sum(part.nbytes + _ARRAY_BYTES for part in parts)
        return parts

    def _take_all(self) -> list[tuple[int, Words]]:
        return [(window, part) for window in sorted(self._waiting) for part in self._take(window)]

    def _spill(self) -> None:
        try:
            file, index = self._disk = self._disk or self._open_disk()
            for window, part in self._take_all():
                index.execute("INSERT INTO part VALUES (?, ?, ?)", (window, file.tell(), part.size))
                file.write(part.astype(np.uint32, copy=False).tobytes())
            file.flush()
        except (OSError, sqlite3.Error) as error:
            raise InputError(
                f"Cannot keep reports in a temporary file ({error}). "
                "Set TMPDIR to a folder with more room."
            ) from None

    def _open_disk(self) -> tuple[BinaryIO, sqlite3.Connection]:
        file = self._files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        index = self._files.enter_context(closing(sqlite3.connect("", check_same_thread=False)))
        index.execute("CREATE TABLE part (window, start, size, PRIMARY KEY (window, start))")
        return file, index

    def _drain(self) -> Iterator[tuple[int, Words]]:
        if self._disk is None:
            yield from self._take_all()
            return
        self._spill()
        file, index = self._disk
        for window, start, size in index.execute("SELECT * FROM part ORDER BY window, start"):
            file.seek(start)
            yield window, np.frombuffer(file.read(4 * size), np.uint32).reshape(-1, self._width)
