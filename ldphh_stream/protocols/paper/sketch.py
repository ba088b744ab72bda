"""The private count sketch: LocalRnd (Algorithm 1) and FreqOracle (Algorithm 2).

An *item* is the 64-bit hash state of a prefix or a value. Each bucket has its own pair of hashes,
which give an item a cell and a sign.
"""

import math

import numpy as np

from ldphh_stream.mathematics import hashing
from ldphh_stream.mathematics.arrays import Bools, Floats, Ints, States, Words
from ldphh_stream.mathematics.entropy import Entropy
from ldphh_stream.mathematics.randomiser import Randomiser
from ldphh_stream.mathematics.spectrum import CellSums

QUERY_CELLS = 1 << 18
"""The most cells that one query asks for. It bounds a decoder's memory."""


def median_terms(reports: float, hashes: int) -> int:
    """Return how many terms a median over `reports` should have: an odd number, at most `hashes`.

    A term is a sum of ±1, whose median lies up to 1/3 from its mean. With 0.3·√n terms, that bias
    is under a tenth of a rare value's standard error.
    """
    return (max(min(hashes, int(0.3 * math.sqrt(reports))), 1) - 1) | 1


class CountSketch:
    """The hash pairs of all buckets, with the one-bit randomiser that reports on them."""

    def __init__(self, randomiser: Randomiser, multipliers: States) -> None:
        self._randomiser = randomiser
        self._multipliers = multipliers
        self._kept = 1 - 1 / randomiser.width  # cell sums leave out the reports of row 0
        self._gain = randomiser.gain * self._kept

    def hash_pair(self, items: States, buckets: Ints) -> tuple[Ints, Ints]:
        """Return each item's cell in a bucket, and 1 where its sign is negative."""
        bits = self._randomiser.width_bits + 1
        both = hashing.spread(items, self._multipliers.take(buckets), bits).view(np.int64)
        return both >> 1, both & 1

    def respond(self, items: States, buckets: Words, votes: Bools, entropy: Entropy) -> Words:
        """Algorithm 1: randomise the sign times a random entry of the cell's Hadamard column."""
        cells, signs = self.hash_pair(items, buckets.astype(np.int64))
        return self._randomiser.respond(
            buckets, cells.astype(np.uint32), votes, entropy, signs=signs.astype(np.uint32)
        )

    def shares(self, sums: CellSums, items: States, buckets: range) -> Floats:
        """Algorithm 2: return each item's share of the devices, as a median over `buckets`.

        A term of the median is one bucket's estimate. In a small window, neighbouring buckets
        pool their reports into one term.
        """
        numbers = np.arange(buckets.start, buckets.stop)[:, None]
        reports = sums.reports()[numbers]
        terms = median_terms(reports.sum(), len(buckets))
        firsts = np.arange(terms) * len(buckets) // terms
        scale = 1 / (self._gain * np.add.reduceat(reports, firsts).clip(1))
        # Sums move in steps of 2, far coarser than the median's error. Offsets fill the steps in.
        offsets = (2 * np.arange(terms)[:, None] + 1) / terms - 1

        shares, step = np.empty(len(items)), QUERY_CELLS // len(buckets)
        for start in range(0, len(items), step):
            cells, signs = self.hash_pair(items[start : start + step], numbers)
            signed = sums.cells(cells + numbers * self._randomiser.width) * (1 - 2 * signs)
            if terms < len(buckets):
                signed = np.add.reduceat(signed, firsts)
            estimates = np.ascontiguousarray(((signed + offsets) * scale).T)
            estimates.partition(terms // 2)
            shares[start : start + step] = estimates[:, terms // 2]
        return shares

    def share_error(self, reports: float, hashes: int, share: float = 0.0) -> float:
        """Predict the standard error of `shares`, hash collisions aside.

        A median of t normal terms has the variance of one, over 1 + 2(t - 1)/π. The terms also
        differ because holders fall unevenly among buckets. The mean of that unevenness is 0, not
        random, so its variance is taken off.
        """
        share, terms = min(max(share, 0), 1), median_terms(reports, hashes)
        per_report = self._kept - (share * self._gain) ** 2 + terms / (3 * reports)
        variance = per_report / self._gain**2 * terms / (1 + 2 * (terms - 1) / math.pi)
        return math.sqrt((variance - share * (1 - share)) / reports)
