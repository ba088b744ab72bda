"""A window's cell sums with the values found so far taken off, and counts measured on them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ldphh_stream.mathematics.arrays import Floats, Ints, States
from ldphh_stream.mathematics.randomiser import Randomiser
from ldphh_stream.mathematics.spectrum import CellSums, ChildQuery
from ldphh_stream.mathematics.statistics import binomial_z

_OUTLIER_Z = 4.0
_NOISE_SAMPLE = 1 << 15  # cells, over all buckets


@dataclass(frozen=True)
class Measurement:
    """For each of some values: its count, its error, and how far it stands above noise."""

    counts: Floats
    std_errors: Floats
    z: Floats


class Residual:
    """A view of the cell sums. Peeling changes the view, never the counters."""

    def __init__(self, sums: CellSums, randomiser: Randomiser) -> None:
        self.sums = sums
        self.randomiser = randomiser
        self.reports = sums.reports()
        self.devices = int(self.reports.sum())
        self.peel(np.zeros((0, len(self.reports)), np.int64), np.zeros(0))

    def expected(self, counts: Floats, buckets: range) -> Floats:
        """Return what values with these counts add to their cells in each of `buckets`."""
        return np.outer(counts, self.reports[buckets] * (self.randomiser.gain / self.devices))

    def peel(self, index: Ints, counts: Floats) -> None:
        """Take off exactly these values, given their cells' indices in every bucket."""
        amounts = self.expected(counts, range(len(self.reports)))
        self._cells, inverse = np.unique(index.reshape(-1), return_inverse=True)
        totals = np.bincount(inverse, amounts.reshape(-1), len(self._cells))
        self._amounts = np.rint(totals).astype(np.int64)
        # Every bucket's sums have mean zero, so what leaves one cell returns to all of them.
        self._lift: Floats = amounts.sum(axis=0) / self.randomiser.width
        self.__dict__.pop("noise_ratios", None)

    def remainder(self, index: Ints, raw: Ints) -> Floats:
        """Return what peeling leaves of the `raw` sums at `index`."""
        left: Floats = raw + self._lift[index >> self.randomiser.width_bits]
        if len(self._cells):
            place = self._cells.searchsorted(index).clip(max=len(self._cells) - 1)
            left -= np.where(self._cells[place] == index, self._amounts[place], 0)
        return left

    def children(
        self, buckets: range, multipliers: States, parents: States, fanout: int, limit: int
    ) -> NDArray[np.signedinteger]:
        """Ask for the peeled, clipped sums of the parents' children."""
        bounds = np.array([buckets.start, buckets.stop]) << self.randomiser.width_bits
        own = slice(*self._cells.searchsorted(bounds))
        return self.sums.children(
            ChildQuery(
                buckets, multipliers, parents, fanout, limit, self._cells[own], self._amounts[own]
            )
        )

    @cached_property
    def noise_ratios(self) -> Floats:
        """Each bucket's measured variance over the randomiser's own, from a sample of cells.

        Collisions with values too rare to find add to it, the more so in a narrow sketch.
        """
        index, raw = self._sample
        variance = (self.randomiser.answers - 1) * np.maximum(self.reports, 1)[:, None]
        left = self.remainder(index, raw)
        spread = np.maximum(np.median(np.abs(left), axis=1, keepdims=True) / 0.6745, variance**0.5)
        usual = left <= self._outlier_margin(spread)
        ratios: Floats = (left**2 / variance * usual).sum(axis=1) / usual.sum(axis=1).clip(1)
        return ratios

    def measure(self, sums: Floats, buckets: range) -> Measurement:
        """Estimate counts from a (values, buckets) array of the values' own sums.

        A bucket that stands far above a value's others is a collision, and is left out. So a
        value is only heavy when its hashes agree.
        """
        answers, width = self.randomiser.answers, self.randomiser.width
        reports = self.reports[buckets].astype(np.float64)
        excess = max(float(self.noise_ratios[buckets].mean()) - 1, 0)
        centre = np.median(sums / reports.clip(1), axis=1, keepdims=True).clip(0, answers - 1)
        deviation = np.sqrt(reports * ((centre + 1) * (answers - 1 - centre) + excess * answers))
        agree = sums <= centre * reports + self._outlier_margin(deviation)

        heard = (agree @ reports).clip(1)
        mean = (sums * agree).sum(axis=1) / heard
        share = mean / (self.randomiser.gain * (1 - 1 / width))
        z = binomial_z((mean + 1) / answers, heard, 1 / answers) / np.sqrt(1 + excess)
        std_errors = self.devices * np.sqrt(self._variance(share.clip(0, 1), heard, excess))
        return Measurement(self.devices * share, std_errors, z)

    def _variance(self, share: Floats, heard: Floats, excess: float) -> Floats:
        """Return the variance of a share that is estimated from `heard` of the devices.

        Its parts: others' answers and collisions, the holders' answers, and which devices were
        drawn into the buckets that count.
        """
        answers, rate = self.randomiser.answers, self.randomiser.match_rate(1)
        noise = (1 - share + excess) * (answers - 1) + share * answers**2 * rate * (1 - rate)
        sampling = share * (1 - share) * (1 - heard / self.devices)
        variance: Floats = (noise / self.randomiser.gain**2 + sampling) / heard
        return variance

    def _outlier_margin(self, deviation: Floats) -> Floats:
        # Three more matches allow for the skew of a bucket with only a few.
        return _OUTLIER_Z * deviation + 3 * self.randomiser.answers

    @cached_property
    def _sample(self) -> tuple[Ints, Ints]:
        width, buckets = self.randomiser.width, len(self.reports)
        stride = max(width // max(_NOISE_SAMPLE // buckets, 128), 1)
        index = np.arange(buckets)[:, None] * width + np.arange(0, width, stride)
        return index, self.sums.cells(index)
