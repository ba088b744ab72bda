"""Turns many devices' values into batches of reports."""

import hashlib
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from datetime import datetime
from itertools import count, islice, starmap
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from ldphh_stream.bulk.batcher import Batcher
from ldphh_stream.bulk.vocabulary import Vocabulary
from ldphh_stream.errors import InputError
from ldphh_stream.formats import batch, times
from ldphh_stream.mathematics.arrays import Bools, Ints, Symbols, Words
from ldphh_stream.mathematics.entropy import Entropy, simulated_entropy, system_entropy
from ldphh_stream.task import Task, protocol_of, window_start

RUN_ROWS = 1 << 18
_STEP_VALUES = 1 << 15  # small enough for the temporary arrays to stay in cache
_MAX_COUNT = 10**12

Run: TypeAlias = tuple[list[str], Ints | None, Ints]
"""Up to `RUN_ROWS` values, their counts if any, and one time for all or one for each."""


class Encoder:
    """The devices' side in bulk: one report per value.

    Randomness comes from the operating system. A `seed` makes the output repeatable and is for
    simulation only: whoever knows it can undo the privacy. Unlike `Client`, an encoder keeps no
    budget; each value is taken to be another device's.

    A batch keeps nothing of its values' order, and the sizes of one call's batches depend only on
    each window's total. But batches follow the input, 262,144 rows at a time. Shuffle a longer
    input if its order depends on the values.
    """

    def __init__(self, task: Task, *, seed: int | None = None) -> None:
        self._task = task
        self._protocol = protocol_of(task)
        self._seed = seed
        self._vocabulary = Vocabulary(self._protocol)
        self._batches = count()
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
        yield from self._encode(_runs(values, counts, at), lambda: False)

    def _encode(self, runs: Iterable[Run], must_hold: Callable[[], bool]) -> Iterator[bytes]:
        def pack(start: int, reports: Words) -> bytes:
            # Sorted, because a report's place would tell which row it came from.
            return batch.pack(self._task, start, entropy(batch.ID_BYTES), np.sort(reports, axis=0))

        entropy: Entropy
        with closing(Batcher(len(self._protocol.phases), shuffle=self._seed is None)) as batcher:
            for run in runs:
                hold = must_hold()
                for windows, reports, entropy in self._randomise_run(*run):  # noqa: B007
                    for start, part in _by_window(windows, reports):
                        yield from starmap(pack, batcher.add(start, part, hold=hold))
            yield from starmap(pack, batcher.finish())

    def _randomise_run(
        self, values: list[str], counts: Ints | None, at: Ints
    ) -> Iterator[tuple[Ints, Words, Entropy]]:
        """Yield windows and reports, with the source of the ids for the batches that follow."""
        numbers = self._vocabulary.number(values)
        table, votes = self._vocabulary.table, self._vocabulary.votes
        starts = window_start(self._task, at)
        if (starts < 0).any():
            raise InputError(
                "A time lies before the task's first window, in 1970. Give a later one."
            )
        # A seeded run has no privacy to keep, and must be repeatable.
        expand = _deal if self._seed is None else _expand
        parts: Iterable[Ints | slice] = [slice(None)] if counts is None else expand(counts)
        for rows in parts:
            holders, windows = numbers[rows], starts[rows] if starts.ndim else starts
            entropy, voting = self._entropy(table, holders, windows), votes.take(holders)
            self._empty_votes += len(voting) - int(np.count_nonzero(voting))
            yield windows, self._randomise(table, holders, voting, entropy), entropy

    def _randomise(self, table: Symbols, holders: Ints, votes: Bools, entropy: Entropy) -> Words:
        """Go step by step, and give the protocol only the rows that each step uses."""
        parts, renumbered = [], np.empty(len(table), np.int64)
        for start in range(0, len(holders), _STEP_VALUES):
            step, is_used = slice(start, start + _STEP_VALUES), np.zeros(len(table), bool)
            is_used[holders[step]] = True
            used = np.flatnonzero(is_used)
            renumbered[used] = np.arange(len(used))
            rows, own = table.take(used, axis=0), renumbered.take(holders[step])
            parts.append(self._protocol.randomise(rows, own, votes[step], entropy))
        return np.concatenate(parts)

    def _entropy(self, *inputs: Symbols | Ints) -> Entropy:
        if self._seed is None:
            return system_entropy
        # Two inputs encoded with one seed must not share noise or batch ids.
        name = f"{self._seed} {next(self._batches)} {self._task.fingerprint}"
        mixed = hashlib.sha256(name.encode())
        for array in inputs:
            mixed.update(array.tobytes())
        return simulated_entropy(int.from_bytes(mixed.digest()))


def encode_runs(
    encoder: Encoder, runs: Iterable[Run], must_hold: Callable[[], bool]
) -> Iterator[bytes]:
    """Encode rows that are known to be valid. No batch is yielded early while `must_hold`."""
    return encoder._encode(runs, must_hold)


def _runs(values: Iterable[str], counts: Iterable[int] | None, at: Any) -> Iterator[Run]:
    if isinstance(values, str | bytes):
        raise InputError("values is a single string. Put it in a list.")
    at = time.time() if at is None else at
    is_one = isinstance(at, Real | datetime)
    one_time = times.to_seconds(at) if is_one else None
    if one_time is None and not isinstance(at, Iterable):
        raise InputError(f"at is {at!r:.80}. Give Unix seconds or a datetime, or one per value.")
    rest_of_counts = None if counts is None else _Column("counts", counts)
    rest_of_times = _Column("at", at) if isinstance(at, Iterable) else None
    for some in _in_runs(values):
        moments = _seconds(rest_of_times.take(len(some))) if rest_of_times else one_time
        repeats = _counts(rest_of_counts.take(len(some))) if rest_of_counts else None
        yield some, repeats, np.asarray(moments, np.int64)
    for column in filter(None, (rest_of_counts, rest_of_times)):
        column.finish()


def _in_runs(values: Iterable[str]) -> Iterator[list[str]]:
    if type(values) is list:  # slicing takes half the time
        return (values[start : start + RUN_ROWS] for start in range(0, len(values), RUN_ROWS))
    rest = iter(values)
    return iter(lambda: list(islice(rest, RUN_ROWS)), [])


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


def _deal(counts: Ints) -> Iterator[Ints]:
    """Like `_expand`, but put each device in a random part, so that no batch is one value's."""
    generator, left = np.random.default_rng(), counts.copy()
    for parts in range(-(-int(counts.sum()) // RUN_ROWS), 0, -1):
        dealt = generator.binomial(left, 1 / parts)
        left -= dealt
        yield np.repeat(np.arange(len(counts)), dealt)


def _expand(counts: Ints) -> Iterator[Ints]:
    """Yield row numbers, each as often as its count, `RUN_ROWS` at a time."""
    ends = counts.cumsum()
    for start in range(0, int(ends[-1]), RUN_ROWS):
        within = ends.clip(start, start + RUN_ROWS)
        yield np.repeat(np.arange(len(counts)), np.diff(within, prepend=start))


def _by_window(starts: Ints, reports: Words) -> Iterator[tuple[int, Words]]:
    if starts.min() == starts.max():
        yield int(starts.min()), reports
        return
    order = starts.argsort(kind="stable")
    distinct, firsts = np.unique(starts[order], return_index=True)
    yield from zip(distinct.tolist(), np.split(reports[order], firsts[1:]), strict=True)
