"""Cell sums, and the three questions that decoders ask about them.

A cell's *sum* adds K - 1 for each report in its bucket that matches the cell and -1 for each that
does not. A cell is addressed by the flat index `bucket * width + cell`. Every answer is an exact
integer, so shards' answers add up to the very same answer as one process gives.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ldphh_stream.mathematics.arrays import Ints, States
from ldphh_stream.mathematics.counters import Counters
from ldphh_stream.mathematics.hadamard import transform
from ldphh_stream.mathematics.hashing import spread


@dataclass(frozen=True)
class ChildQuery:
    """Asks, for each parent and each of its children, for the sums added over `buckets`.

    In a bucket, a parent's children lie in the `fanout` cells from its hash onward. Before the
    buckets are added, `peeled_sums` are taken off `peeled_cells` (sorted, distinct), and each cell
    is clipped to ±`limit`. The stored sums are not changed.
    """

    buckets: range
    multipliers: States
    parents: States
    fanout: int
    limit: int
    peeled_cells: Ints
    peeled_sums: Ints


class CellSums(Protocol):
    """What a decoder may ask of a window, whether one process holds it or many shards."""

    def reports(self) -> Ints:
        """Return the number of reports in each bucket."""

    def cells(self, index: Ints) -> Ints:
        """Return the sums of the cells at `index`, in its shape."""

    def children(self, query: ChildQuery) -> NDArray[np.signedinteger]:
        """Return a (parents, fanout) array: see `ChildQuery`."""


class Spectrum:
    """The cell sums of some buckets. It answers for those alone."""

    def __init__(self, counters: Counters) -> None:
        self._buckets = counters.buckets
        self._width_bits = counters.randomiser.width_bits
        self._reports = counters.reports.copy()
        self._sums = np.empty_like(counters.table)
        for sums, row in zip(self._sums, counters.table, strict=True):
            # Row 0 adds the bucket's mean to every cell. Leaving it out cancels the mean of the
            # hash collisions, which would otherwise bias every estimate upward by n / width.
            sums[:] = transform(row) - row[0]

    def reports(self) -> Ints:
        """Return the number of reports in each of these buckets."""
        return self._reports

    def cells(self, index: Ints) -> Ints:
        """Return the sums of the cells at `index`, all of which must be in these buckets."""
        return self._sums.take(index - (self._buckets.start << self._width_bits))

    def children(self, query: ChildQuery) -> NDArray[np.signedinteger]:
        """Return these buckets' part of the answer to `query`."""
        kind = np.min_scalar_type(-query.limit * len(query.buckets) - 1)
        total = np.zeros((len(query.parents), query.fanout), kind)
        for bucket, multiplier in zip(query.buckets, query.multipliers, strict=True):
            if bucket in self._buckets:
                view = self._peeled(bucket, query).clip(-query.limit, query.limit).astype(kind)
                blocks = sliding_window_view(np.r_[view, view[: query.fanout]], query.fanout)
                total += blocks[spread(query.parents, multiplier, self._width_bits)]
        return total

    def _peeled(self, bucket: int, query: ChildQuery) -> Ints:
        first = bucket << self._width_bits
        own = slice(*query.peeled_cells.searchsorted([first, first + self._sums.shape[1]]))
        amounts = query.peeled_sums[own]
        view: Ints = self._sums[bucket - self._buckets.start] + (amounts.sum() >> self._width_bits)
        view[query.peeled_cells[own] - first] -= amounts
        return view
