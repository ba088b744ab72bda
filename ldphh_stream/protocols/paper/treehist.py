"""TreeHist as published (Algorithm 3): prune the tree of prefixes with one count sketch a level."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from ldphh_stream.mathematics.arrays import Bools, Ints, Symbols, Words
from ldphh_stream.mathematics.entropy import Entropy
from ldphh_stream.mathematics.hashing import absorb
from ldphh_stream.mathematics.spectrum import CellSums
from ldphh_stream.mathematics.statistics import normal_tail
from ldphh_stream.protocols.base import Settings
from ldphh_stream.protocols.paper.bits import Bits
from ldphh_stream.protocols.paper.two_phase import TwoPhaseProtocol

_BITS_PER_LEVEL = 5
_MIN_FRONTIER = 64
_MAX_CHILDREN = 1 << 20  # of one level: the search's memory
_MAX_CELLS_READ = 1 << 28  # in all levels: the search's time


class PaperTreeHist(TwoPhaseProtocol):
    """Each device reports one prefix of its value, and then the whole value."""

    name = "treehist"

    def __init__(self, settings: Settings) -> None:
        self.bits_per_level = settings.bits_per_level or _BITS_PER_LEVEL
        length = Bits(settings.domain).length
        self.levels = math.ceil(length / self.bits_per_level)
        super().__init__(settings, sketches=self.levels)
        # The first level takes the bits that are left over.
        first = length - (self.levels - 1) * self.bits_per_level
        self._fanouts = [1 << first] + [1 << self.bits_per_level] * (self.levels - 1)

    def respond(
        self, symbols: Symbols, holders: Ints, buckets: Words, votes: Bools, entropy: Entropy
    ) -> Words:
        """Report the prefix that ends at the bucket's level."""
        levels = buckets // self.hashes
        prefixes = np.full(len(symbols), self.settings.hash_key, np.uint64)
        items = np.empty(len(holders), np.uint64)
        for level, digits in enumerate(
            self.bits.digits(symbols, self.bits_per_level, self.levels).T
        ):
            prefixes = absorb(prefixes, digits.astype(np.uint64))
            devices = np.flatnonzero(levels == level)
            items[devices] = prefixes.take(holders.take(devices))
        return self.sketch.respond(items, buckets, votes, entropy)

    def search(self, sums: CellSums) -> list[bytes]:
        """At each level, estimate the survivors' children and keep the heaviest."""
        frontier = self.frontier(self.count_devices(sums))
        prefixes = np.array([self.settings.hash_key], np.uint64)
        paths = np.zeros((1, 0), np.uint8)
        for level, fanout in enumerate(self._fanouts):
            children = absorb(prefixes[:, None], np.arange(fanout, dtype=np.uint64)).reshape(-1)
            kept = np.arange(len(children))
            if len(children) > frontier:
                buckets = range(level * self.hashes, (level + 1) * self.hashes)
                shares = self.sketch.shares(sums, children, buckets)
                kept = np.argsort(-shares, kind="stable")[:frontier]
            prefixes = children[kept]
            paths = np.column_stack([paths[kept // fanout], (kept % fanout).astype(np.uint8)])
        return self.bits.spellings(paths, self.bits_per_level)

    def frontier(self, devices: int) -> int:
        """Return how many prefixes survive a level: twice as many as can stand above its noise."""
        wanted = 2 / self.sketch.share_error(devices / self.levels, self.hashes)
        room = min(_MAX_CHILDREN, _MAX_CELLS_READ // len(self.phases[0])) >> self.bits_per_level
        return max(min(round(wanted), room), _MIN_FRONTIER)

    def survival(self, share: float, devices: int) -> float:
        """Multiply, over the levels, the chance of beating enough children that nobody holds."""
        noise = self.sketch.share_error(devices / self.levels, self.hashes)
        error = self.sketch.share_error(devices / self.levels, self.hashes, share)
        frontier, survivors, chance = self.frontier(devices), 1, 1.0
        for fanout in self._fanouts:
            children = survivors * fanout
            survivors = min(children, frontier)
            if children > frontier:
                cut = -NormalDist().inv_cdf(frontier / children) * noise
                chance *= normal_tail((cut - share) / error)
        return chance

    def expected_candidates(self, devices: int) -> int:
        """Return the size of the last frontier."""
        return int(min(self.frontier(devices), self.domain.radix**self.domain.max_length))

    def sizes(self) -> dict[str, Any]:
        """Return the derived sizes, with the shape of the tree."""
        return super().sizes() | {"bits_per_level": self.bits_per_level, "levels": self.levels}
