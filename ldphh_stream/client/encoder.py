"""Turns many devices' values into batches of reports."""

import hashlib
import time
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from itertools import count, islice
from numbers import Real
from typing import Any

import numpy as np

from ldphh_stream.errors import InputError
from ldphh_stream.formats import batch, times
from ldphh_stream.mathematics.arrays import Ints, Words
from ldphh_stream.mathematics.entropy import Entropy, simulated_entropy, system_entropy
from ldphh_stream.task import Task, protocol_of

_BATCH_VALUES = 1 << 18
_STEP_VALUES = 1 << 16  # small enough for the temporary arrays to stay in cache
_MAX_COUNT = 10**12


class Encoder:
    """The devices' side in bulk: one report per value.

    Randomness comes from the operating system. A `seed` makes the output repeatable and is for
    simulation only: whoever knows it can undo the privacy. Unlike `Client`, an encoder keeps no
    budget; each value is taken to be another device's.
    """

    def __init__(self, task: Task, *, seed: int | None = None) -> None:
        self._task = task
        self._protocol = protocol_of(task)
        self._seed = seed
        self._steps = count()
        self._empty_votes = 0

    @property
    def empty_votes(self) -> int:
        """How many values so far were empty or outside the alphabet, and so vote for nothing."""
        return self._empty_votes

    def encode(
        self,
        values: Iterable[str],
        *,
        counts: Iterable[int] | None = None,
        at: float | datetime | Iterable[float | datetime] | None = None,
    ) -> Iterator[bytes]:
        """Yield batches, reading `values` as it goes.

        `counts` says how many devices hold each value. `at` is the event time, as Unix seconds or
        an aware datetime: one for all values, or one each. It defaults to now.
        """
        if isinstance(values, str | bytes):
            raise InputError("values is a single string. Put it in a list.")
        at = time.time() if at is None else at
        one_time = times.to_seconds(at) if isinstance(at, int | float | Real | datetime) else None
        rest_of_counts = None if counts is None else _Column("counts", counts)
        rest_of_times = _Column("at", at) if isinstance(at, Iterable) else None
        rest = iter(values)
        while some := list(islice(rest, _BATCH_VALUES)):
            moments = _seconds(rest_of_times.take(len(some))) if rest_of_times else one_time
            repeats = _counts(rest_of_counts.take(len(some))) if rest_of_counts else None
            yield from self._encode_rows(some, repeats, np.asarray(moments, np.int64))
        for column in filter(None, (rest_of_counts, rest_of_times)):
            column.finish()

    def _encode_rows(self, values: list[str], counts: Ints | None, at: Ints) -> Iterator[bytes]:
        spellings, kinds = self._spell(values)
        starts = at - at % self._task.window_s
        for rows in _expand(len(values), counts):
            windows = starts[rows] if starts.ndim else starts
            entropy = self._entropy(spellings, kinds[rows], windows)
            reports = self._randomise(spellings, kinds[rows], entropy)
            for start, part in _by_window(windows, reports):
                yield batch.pack(self._task, start, entropy(batch.ID_BYTES), part)

    def _spell(self, values: list[str]) -> tuple[list[bytes], Ints]:
        """Spell each distinct value once. Return the spellings, and which one each value has."""
        first_seen: dict[str, int] = {}
        try:
            firsts = np.fromiter(map(first_seen.setdefault, values, count()), np.int64, len(values))
            spellings = list(map(self._protocol.domain.spell, first_seen))
        except TypeError:
            raise InputError(
                'Every value must be a string. Convert the others, and use "" for a missing one.'
            ) from None
        numbers = np.empty(len(values), np.int64)
        numbers[list(first_seen.values())] = np.arange(len(first_seen))
        return spellings, numbers.take(firsts)

    def _randomise(self, spellings: Sequence[bytes], holders: Ints, entropy: Entropy) -> Words:
        empty = np.fromiter(map(len, spellings), np.int64, len(spellings)) == 0
        self._empty_votes += int(empty.take(holders).sum())
        if len(spellings) <= _STEP_VALUES // 2:
            return self._protocol.encode(spellings, holders, entropy)
        # A table of paths for so many distinct values would be large: go piece by piece.
        parts = []
        for start in range(0, len(holders), _STEP_VALUES // 4):
            used, some = np.unique(holders[start : start + _STEP_VALUES // 4], return_inverse=True)
            parts.append(
                self._protocol.encode([spellings[i] for i in used.tolist()], some, entropy)
            )
        return np.concatenate(parts)

    def _entropy(self, spellings: Sequence[bytes], holders: Ints, windows: Ints) -> Entropy:
        if self._seed is None:
            return system_entropy
        # Two inputs encoded with one seed must not share noise or batch ids.
        mixed = hashlib.sha256(
            f"{self._seed} {next(self._steps)} {self._task.fingerprint}".encode()
        )
        for part in (b"\0".join(spellings), holders.tobytes(), windows.tobytes()):
            mixed.update(part)
        return simulated_entropy(int.from_bytes(mixed.digest()))


class _Column:
    """An argument that has one entry per value."""

    def __init__(self, name: str, entries: Iterable[Any]) -> None:
        self._name = name
        self._array = entries if isinstance(entries, np.ndarray) else None
        self._entries = iter(entries)

    def take(self, size: int) -> Any:
        taken = self._next(size)
        if len(taken) < size:
            raise InputError(f"{self._name} is shorter than values. Give one entry per value.")
        return taken

    def finish(self) -> None:
        if len(self._next(1)):
            raise InputError(f"{self._name} is longer than values. Give one entry per value.")

    def _next(self, size: int) -> Any:
        if self._array is None:
            return list(islice(self._entries, size))
        taken, self._array = self._array[:size], self._array[size:]
        return taken


def _seconds(moments: Any) -> Ints:
    array = np.asarray(moments)
    if array.dtype.kind == "M":
        array = array.astype("datetime64[s]").astype(np.int64)
    if array.dtype.kind == "O":
        return np.array([times.to_seconds(moment) for moment in moments], np.int64)
    if array.dtype.kind not in "iuf":
        raise InputError("at holds something other than times. Give Unix seconds or datetimes.")
    for extreme in (array.min(), array.max()):
        times.to_seconds(float(extreme))
    return array.astype(np.int64)


def _counts(entries: Any) -> Ints:
    array = np.asarray(entries)
    if array.dtype.kind not in "iuf" or not np.all(
        (array >= 0) & (array <= _MAX_COUNT) & (array == np.floor(array))
    ):
        raise InputError(f"A count is not valid. Give whole numbers from 0 to {_MAX_COUNT:,}.")
    return array.astype(np.int64)


def _expand(rows: int, counts: Ints | None) -> Iterator[Ints]:
    """Yield row numbers, each as often as its count, a batch's worth at a time."""
    if counts is None:
        yield np.arange(rows)
        return
    ends = counts.cumsum()
    for start in range(0, int(ends[-1]), _BATCH_VALUES):
        within = ends.clip(start, start + _BATCH_VALUES)
        yield np.repeat(np.arange(rows), np.diff(within, prepend=start))


def _by_window(starts: Ints, reports: Words) -> Iterator[tuple[int, Words]]:
    if starts.min() == starts.max():
        yield int(starts.min()), reports
        return
    order = starts.argsort(kind="stable")
    distinct, firsts = np.unique(starts[order], return_index=True)
    yield from zip(distinct.tolist(), np.split(reports[order], firsts[1:]), strict=True)
