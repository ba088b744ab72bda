"""What the two tuned protocols share: a value is a path of symbols through a hashed tree.

Each bucket watches one position of the path. There, a value's cell is

    hash_bucket(the symbols before the position) + the symbol at the position    (mod width)

so the children of a node lie side by side, and a shard answers for all of them with one read.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from itertools import accumulate
from typing import Any

import numpy as np

from ldphh_stream.mathematics import hashing
from ldphh_stream.mathematics.arrays import Bools, Ints, States, Symbols, Words
from ldphh_stream.mathematics.entropy import Entropy
from ldphh_stream.mathematics.hashing import Word
from ldphh_stream.mathematics.randomiser import (
    Randomiser,
    best_answer_bits,
    draw_bucket,
    draw_buckets,
)
from ldphh_stream.mathematics.spectrum import CellSums
from ldphh_stream.protocols import detection
from ldphh_stream.protocols.base import Count, Decoded, Protocol, Settings
from ldphh_stream.protocols.beam import Beam, Candidates
from ldphh_stream.protocols.peeling import Peeler
from ldphh_stream.protocols.residual import Residual

_MIN_WIDTH_BITS = 10
_MAX_WIDTH_BITS = 22
_MAX_CELL_BITS = 25  # 256 MiB of counters; it also keeps a report within 32 bits
_MAX_BEAM = 1 << 16


class PathProtocol(Protocol):
    """A protocol that sends one report, at the whole ε, about one position of a path."""

    profile = "tuned"

    def __init__(self, settings: Settings, buckets_at: Sequence[int], min_beam: int) -> None:
        """Lay out `buckets_at[position]` buckets for each position; all are equally likely."""
        super().__init__(settings)
        self.buckets_at = tuple(buckets_at)
        self.phases = (range(sum(buckets_at)),)
        self.randomiser = _size_randomiser(settings, len(self.buckets))
        self.multipliers = hashing.multipliers(settings.hash_key, len(self.buckets))
        self._positions = np.repeat(np.arange(len(buckets_at)), buckets_at)
        self._starts = (0, *accumulate(buckets_at))
        self._min_beam = min_beam
        self._detectable = lru_cache(maxsize=64)(self._predict_detectable)

    # What a protocol defines.

    @abstractmethod
    def symbols(self, spelling: bytes) -> bytes:
        """Return one symbol per position."""

    def path(self, symbols: list[Word]) -> list[Word]:
        """Return the path that `symbols` take through the tree."""
        return symbols

    def path_to(self, spelling: bytes, position: int) -> bytes:
        """Return one value's path, up to and including a position."""
        return self.symbols(spelling)[: position + 1]

    @abstractmethod
    def spelling(self, path: bytes) -> bytes:
        """Return the spelling whose path this is."""

    @abstractmethod
    def own_buckets(self, length: int) -> range:
        """Return the buckets in which a value of `length` symbols has a cell to itself."""

    @abstractmethod
    def search(self, beam: Beam) -> Iterator[Candidates]:
        """Walk down the tree and yield the paths that may be heavy values."""

    @abstractmethod
    def search_model(self) -> detection.SearchModel:
        """Describe the search for a full-length value, for the planner."""

    def search_bar(self) -> float:
        """Return the z that the search itself demands of a value's own buckets."""
        return 0.0

    # The device's side.

    def cell(self, spelling: bytes, bucket: int) -> int:
        """Return one value's cell in one bucket."""
        path = self.path_to(spelling, int(self._positions[bucket]))
        state = hashing.absorb_each(self.settings.hash_key, path[:-1])[-1]
        base = hashing.spread(state, int(self.multipliers[bucket]), self.randomiser.width_bits)
        return (base + path[-1]) % self.randomiser.width

    def paths(self, spellings: Sequence[bytes]) -> Symbols:
        """Return the paths of many values, as a (positions, values) array."""
        symbols = np.frombuffer(b"".join(map(self.symbols, spellings)), np.uint8)
        columns = symbols.reshape(-1, len(self.buckets_at)).T.astype(np.uint64, order="C")
        return np.array(self.path(list(columns)), np.uint8)

    def cells(self, paths: Symbols, values: Ints, buckets: Ints) -> Ints:
        """Return the cell of `paths[:, values]` in `buckets`; the two indices broadcast."""
        states: States = np.empty(paths.shape, np.uint64)
        states[0] = self.settings.hash_key
        for position in range(1, len(paths)):
            states[position] = hashing.absorb(
                states[position - 1], paths[position - 1].astype(np.uint64)
            )
        index = self._positions.take(buckets) * paths.shape[1] + values
        bits = self.randomiser.width_bits
        bases = hashing.spread(states.take(index), self.multipliers.take(buckets), bits)
        cells: Ints = (bases.view(np.int64) + paths.take(index)) & (self.randomiser.width - 1)
        return cells

    def tabulate(self, spellings: Sequence[bytes]) -> Symbols:
        """Return each value's path."""
        return self.paths(spellings).T

    def randomise(self, table: Symbols, holders: Ints, votes: Bools, entropy: Entropy) -> Words:
        """Return one report per device."""
        buckets = draw_buckets(self.buckets, len(holders), entropy)
        cells = self.cells(np.ascontiguousarray(table.T), holders, buckets.astype(np.int64))
        return self.randomiser.respond(buckets, cells.astype(np.uint32), votes, entropy)[:, None]

    def encode_one(self, spelling: bytes, entropy: Entropy) -> Words:
        """Return one device's report, hashing only as far as its bucket needs."""
        bucket = draw_bucket(self.buckets, entropy)
        cell = self.cell(spelling, bucket)
        report = self.randomiser.respond_one(bucket, cell, bool(spelling), entropy)
        return np.array([[report]], np.uint32)

    def sizes(self) -> dict[str, Any]:
        """Return the derived sizes, with the number of buckets that watch each position."""
        return super().sizes() | {"buckets_at": list(self.buckets_at)}

    # The server's side.

    def level(self, position: int) -> range:
        """Return the buckets that watch a position."""
        return range(self._starts[position], self._starts[position + 1])

    def buckets_from(self, position: int) -> range:
        """Return the buckets that watch a position or any after it."""
        return range(self._starts[position], len(self.buckets))

    def decode(self, sums: CellSums) -> Decoded:
        """Search, confirm and peel, first with a narrow beam and then with a wide one."""
        peeler = Peeler(self, Residual(sums, self.randomiser))
        devices = peeler.residual.devices
        share = detection.target_share(self.detectable_count(devices), devices)
        for width in self._beam_widths(share):
            peeler.exhaust(
                lambda width=width: self.search(  # type: ignore[misc]
                    Beam(peeler.residual, self.settings.hash_key, self.multipliers, share, width)
                )
            )
        return peeler.decoded()

    def estimate(
        self, sums: CellSums, spellings: Sequence[bytes], heavy: Sequence[bytes]
    ) -> list[Count]:
        """Estimate from each value's own buckets, with the heavy values peeled off."""
        peeler = Peeler(self, Residual(sums, self.randomiser))
        peeler.assume(heavy)
        return peeler.estimate(spellings)

    def std_error(self, devices: int, length: int) -> float:
        """Predict the error, which grows as the share of buckets that count shrinks."""
        share = len(self.own_buckets(length)) / len(self.buckets)
        return self.randomiser.unit_error * math.sqrt(devices / share)

    def detectable_count(self, devices: int) -> float:
        """Predict the count that is found 9 times in 10, by simulating the search."""
        return self._detectable(devices)

    def _predict_detectable(self, devices: int) -> float:
        return detection.detectable_count(self._model, self.randomiser, devices)

    @cached_property
    def _model(self) -> detection.SearchModel:
        return self.search_model()

    def _beam_widths(self, share: float) -> tuple[int, int]:
        """Return widths with room for the 1 / `share` nodes that can be heavy at one level."""
        wide = min(max(self._min_beam, round(8 / share)), _MAX_BEAM)
        return min(max(256, round(2 / share)), wide), wide


def _size_randomiser(settings: Settings, buckets: int) -> Randomiser:
    """Choose a width at which hash collisions add little to the randomiser's own noise.

    A value stands out in a single bucket from about σ·√(n·buckets) holders, so at most
    √(n / buckets) / σ values can. The width is some twenty times that: Õ(√n) in all.
    """
    answer_bits = best_answer_bits(settings.epsilon)
    sigma = Randomiser(settings.epsilon, answer_bits, _MIN_WIDTH_BITS).unit_error
    bits = round(math.log2(20 * math.sqrt(settings.expected_reports / buckets) / sigma))
    ceiling = min(_MAX_WIDTH_BITS, _MAX_CELL_BITS - (buckets - 1).bit_length())
    return Randomiser(settings.epsilon, answer_bits, min(max(bits, _MIN_WIDTH_BITS), ceiling))
