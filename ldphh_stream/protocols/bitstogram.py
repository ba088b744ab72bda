"""Bitstogram, tuned: hash each value to a slot, and decode an error-correcting code in every slot.

1. The value is packed into hexadecimal digits and scrambled, reversibly, so that values with a
   common prefix have nothing in common afterwards.
2. The first few digits are its *slot*. They depend on the whole value, like a hash, and cost no
   devices because the decoder tries every slot.
3. The other digits go through a convolutional code whose state is a 64-bit hash (a spinal code).
   Each digit yields two code symbols, a cell in each of two buckets. The code ends with a tail
   that depends on the whole value.

The decoder makes soft decisions: it weighs every code symbol by its likelihood, and follows the
likeliest paths of all slots in one list. The tail then confirms what it found. A memory this long
keeps two values in one slot apart, where a short trellis would splice them.
"""

import math
from array import array
from collections.abc import Iterator
from typing import Any

import numpy as np

from ldphh_stream.mathematics.hashing import Word, absorb, absorb_each
from ldphh_stream.protocols.base import Settings
from ldphh_stream.protocols.beam import Beam, Candidates
from ldphh_stream.protocols.detection import SearchModel
from ldphh_stream.protocols.paths import PathProtocol

_BASE = 16
_SYMBOLS_PER_DIGIT = 2
_MIN_TAIL = 8
_BEAM = 1 << 14
_FROM_HEX = bytes.maketrans(b"0123456789abcdef", bytes(range(_BASE)))


def _joins(radix: int, length: int) -> list[tuple[int, int, int]]:
    """Return the steps that turn `length` bytes into the number they spell in base `radix`.

    Each joins all neighbouring runs of one size at once: high · weight + low, where the mask
    selects the low run of every pair.
    """
    sizes = [1 << step for step in range((length - 1).bit_length())]
    return [
        (
            8 * size,
            int.from_bytes((bytes(size) + b"\xff" * size) * (sizes[-1] // size)),
            radix**size,
        )
        for size in sizes
    ]


class Bitstogram(PathProtocol):
    """The protocol for long values. Every bucket counts towards every estimate."""

    name = "bitstogram"

    def __init__(self, settings: Settings) -> None:
        largest = settings.domain.radix**settings.domain.max_length - 1
        digits = len(f"{largest:x}")
        self._radices = [largest // _BASE ** (digits - 1) + 1] + [_BASE] * (digits - 1)
        self._joins = _joins(settings.domain.radix, settings.domain.max_length)
        slot = max(n for n in range(digits + 1) if math.prod(self._radices[:n]) <= _BEAM)
        coded = digits - slot
        tail = _MIN_TAIL + coded // 8
        super().__init__(settings, [0] * slot + [_SYMBOLS_PER_DIGIT] * coded + [tail], _BEAM)

    def search(self, beam: Beam) -> Iterator[Candidates]:
        """Open every slot, decode digit by digit, and hand the survivors to the tail."""
        for position, radix in enumerate(self._radices):
            evidence = beam.evidence(self.level(position), radix)
            beam.advance(evidence, np.full((1, radix), -math.log(radix)))
        tail = self.level(len(self._radices))
        yield beam.candidates(beam.evidence(tail, 1)[:, 0], tail, budget=1.0)

    def symbols(self, spelling: bytes) -> bytes:
        """Pack the padded spelling into digits, and add a zero for the tail."""
        number = int.from_bytes(spelling.ljust(self.domain.max_length, b"\0"))
        for bits, mask, weight in self._joins:
            number = (number >> bits & mask) * weight + (number & mask)
        return (b"%0*x0" % (len(self._radices), number)).translate(_FROM_HEX)

    def path(self, symbols: list[Word]) -> list[Word]:
        """Scramble: add to each digit a hash of all the digits after it."""
        path, state = list(symbols), symbols[-1] + self.settings.hash_key
        for position in reversed(range(len(self._radices))):
            path[position] = (symbols[position] + (state >> 32)) % self._radices[position]
            state = absorb(state, symbols[position])
        return path

    def path_to(self, spelling: bytes, position: int) -> bytes:
        """Scramble one value as `path` does, but only the digits that are asked for."""
        digits = self.symbols(spelling)[:-1]
        states = absorb_each(self.settings.hash_key, digits[:0:-1])[::-1][: position + 1]
        wanted = np.frombuffer(digits, np.uint8, len(states))
        sums = wanted + (np.frombuffer(array("Q", states), np.uint64) >> 32)
        path = bytearray((sums % _BASE).astype(np.uint8))
        path[0] = int(sums[0]) % self._radices[0]
        return bytes(path).ljust(position + 1, b"\0")

    def spelling(self, path: bytes) -> bytes:
        """Unscramble and unpack. A number too large to be a value gives an empty spelling."""
        number, state = 0, self.settings.hash_key
        for place, position in enumerate(reversed(range(len(self._radices)))):
            digit = (path[position] - (state >> 32)) % self._radices[position]
            number += digit * _BASE**place
            state = absorb(state, digit)
        spelling = bytearray(self.domain.max_length)
        for position in reversed(range(len(spelling))):
            number, spelling[position] = divmod(number, self.domain.radix)
        return b"" if number else bytes(spelling).rstrip(b"\0")

    def own_buckets(self, length: int) -> range:
        """Return all the buckets: scrambled values share no prefixes."""
        return self.buckets

    def sizes(self) -> dict[str, Any]:
        """Return the derived sizes, with the range of the first digit."""
        return super().sizes() | {"first_radix": self._radices[0]}

    def search_model(self) -> SearchModel:
        """Describe the search, which is the same for every value."""
        steps = tuple(zip(self.buckets_at, map(math.log, self._radices), strict=False))
        return SearchModel(steps, self.buckets_at[-1], log_budget=0.0, beam=_BEAM, rivals=1.0)

    def search_bar(self) -> float:
        """Return the z of the luckiest of all possible values, which a found one must beat."""
        return math.sqrt(2 * (sum(map(math.log, self._radices)) + 2))
