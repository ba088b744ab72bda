"""Confirm candidates, take them off the sums, and search again for what they were hiding."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ldphh_stream.mathematics.arrays import Floats, Ints, Symbols
from ldphh_stream.protocols.base import Count, Decoded
from ldphh_stream.protocols.beam import Candidates
from ldphh_stream.protocols.domain import Domain
from ldphh_stream.protocols.evidence import bar
from ldphh_stream.protocols.residual import Measurement, Residual

_MAX_ROUNDS = 6
_FIT_STEPS = 3
_QUERY_CELLS = 1 << 20


class Tree(Protocol):
    """What peeling needs to know of a protocol. `PathProtocol` explains each part."""

    domain: Domain
    buckets_at: tuple[int, ...]

    def paths(self, spellings: Sequence[bytes]) -> Symbols: ...
    def cells(self, paths: Symbols, values: Ints, buckets: Ints) -> Ints: ...
    def spelling(self, path: bytes) -> bytes: ...
    def own_buckets(self, length: int) -> range: ...
    def search_bar(self) -> float: ...


@dataclass(frozen=True)
class _Trial:
    """The test that a value passed: its z in `buckets` reached `bar`."""

    buckets: range
    bar: float


class Peeler:
    """The values found so far in one window."""

    def __init__(self, tree: Tree, residual: Residual) -> None:
        self.residual = residual
        self._tree = tree
        self._all = range(len(residual.reports))
        self._trials: dict[bytes, _Trial] = {}
        self._counts: dict[bytes, float] = {}

    def exhaust(self, search: Callable[[], Iterable[Candidates]]) -> None:
        """Search, confirm and peel until a round finds nothing new."""
        for _ in range(_MAX_ROUNDS):
            before = set(self._trials)
            for candidates in search():
                self._confirm(candidates)
            if self._trials.keys() == before:
                return
            self._fit()
            self._drop_explained()
            if self._trials.keys() <= before:
                return

    def assume(self, spellings: Sequence[bytes]) -> None:
        """Peel values that an earlier search found."""
        self._counts = dict.fromkeys(spellings, 0.0)
        self._fit()

    def estimate(self, spellings: Sequence[bytes]) -> list[Count]:
        """Return unbiased counts for any values."""
        counts: list[Count] = []
        step = max(_QUERY_CELLS // len(self._all), 1)
        for start in range(0, len(spellings), step):
            some = spellings[start : start + step]
            measured = self._measure(some, self._read(some), self._own(some))
            counts += map(Count.normal, measured.counts.tolist(), measured.std_errors.tolist())
        return counts

    def decoded(self) -> Decoded:
        """Return the found values, with counts that allow for how they were chosen."""
        found = list(self._trials)
        measured = self._measure(found, self._read(found), self._own(found))
        counts = {}
        for row, spelling in enumerate(found):
            count, error = float(measured.counts[row]), float(measured.std_errors[row])
            needed = max(self._trials[spelling].bar, self._tree.search_bar())
            counts[str(self._tree.domain.read(spelling))] = Count.selected(
                count, error, float(measured.z[row]) - needed, self.residual.devices
            )
        return Decoded(counts, float(np.sqrt(max(self.residual.noise_ratios.mean(), 1))))

    def _confirm(self, candidates: Candidates) -> None:
        """Admit the candidates that clear their bars."""
        paths = np.zeros((len(self._tree.buckets_at), candidates.paths.shape[1]), np.uint8)
        paths[: len(candidates.paths)] = candidates.paths
        index = self._index(paths, candidates.buckets)
        sums = self.residual.remainder(index, self.residual.sums.cells(index))
        measured, bars = (
            self.residual.measure(sums, candidates.buckets),
            bar(candidates.log_weights),
        )
        for row in np.flatnonzero(measured.z >= bars):
            spelling = self._tree.spelling(paths[:, row].tobytes())
            if spelling not in self._trials and self._tree.domain.read(spelling) is not None:
                self._trials[spelling] = _Trial(candidates.buckets, float(bars[row]))

    def _fit(self) -> None:
        """Estimate all found values together, each with the others peeled off.

        The first steps use only the buckets that confirmed a value. In the others, a near miss
        shares most of its cells with the real thing and would seem as heavy.
        """
        found = list(self._trials or self._counts)
        index, raw = self._read(found)
        own = self._own(found)
        confirming = [trial.buckets for trial in self._trials.values()] or own
        for step in range(_FIT_STEPS):
            counts = self._measure(found, (index, raw), confirming if step == 0 else own).counts
            self._counts = dict(zip(found, counts.tolist(), strict=True))
            self.residual.peel(index, counts)

    def _drop_explained(self) -> None:
        """Drop the values that cleared their bars only by colliding with others."""
        found, trials = list(self._trials), self._trials.values()
        z = self._measure(found, self._read(found), [trial.buckets for trial in trials]).z
        failed = [found[row] for row in np.flatnonzero(z < [trial.bar for trial in trials])]
        for spelling in failed:
            del self._trials[spelling], self._counts[spelling]
        if failed:
            self._fit()

    def _measure(
        self, spellings: Sequence[bytes], cells: tuple[Ints, Ints], buckets: Sequence[range]
    ) -> Measurement:
        """Measure each value in its `buckets`, with every found value but itself peeled off."""
        own = np.array([self._counts.get(spelling, 0.0) for spelling in spellings])
        kept = 1 - 1 / self.residual.randomiser.width
        sums = self.residual.remainder(*cells) + kept * self.residual.expected(own, self._all)
        groups = defaultdict[range, list[int]](list)
        for row, span in enumerate(buckets):
            groups[span].append(row)
        columns: Floats = np.empty((3, len(spellings)))
        for span, rows in groups.items():
            part = self.residual.measure(sums[rows, span.start : span.stop], span)
            columns[:, rows] = part.counts, part.std_errors, part.z
        return Measurement(*columns)

    def _own(self, spellings: Sequence[bytes]) -> list[range]:
        return [self._tree.own_buckets(len(spelling)) for spelling in spellings]

    def _read(self, spellings: Sequence[bytes]) -> tuple[Ints, Ints]:
        """Return the index and the raw sum of each value's cell in every bucket."""
        index = self._index(self._tree.paths(spellings), self._all)
        return index, self.residual.sums.cells(index)

    def _index(self, paths: Symbols, buckets: range) -> Ints:
        numbers = np.arange(buckets.start, buckets.stop)
        cells = self._tree.cells(paths, np.arange(paths.shape[1])[:, None], numbers)
        return cells + (numbers << self.residual.randomiser.width_bits)
