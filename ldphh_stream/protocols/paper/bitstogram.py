"""Bitstogram as published (Algorithm 8): hash values to slots, and read a codeword in each slot.

A bucket belongs to one repetition and one bit of the code. There, a value's cell is the pair
(its slot in that repetition, that bit of its codeword).
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ldphh_stream.mathematics.arrays import Bools, Ints, Symbols, Words
from ldphh_stream.mathematics.entropy import Entropy
from ldphh_stream.mathematics.hashing import spread
from ldphh_stream.mathematics.spectrum import CellSums
from ldphh_stream.mathematics.statistics import normal_tail
from ldphh_stream.protocols.base import Settings
from ldphh_stream.protocols.paper.bits import Bits
from ldphh_stream.protocols.paper.code import code_for
from ldphh_stream.protocols.paper.sketch import QUERY_CELLS
from ldphh_stream.protocols.paper.two_phase import TwoPhaseProtocol

# A second chance for a value that shares its slot with a heavier one. Each further repetition
# would thin the reports by more than it gives back.
_REPETITIONS = 2


class PaperBitstogram(TwoPhaseProtocol):
    """Each device reports one bit of its codeword, and then the whole value."""

    name = "bitstogram"

    def __init__(self, settings: Settings) -> None:
        self.code = code_for(Bits(settings.domain).length)
        super().__init__(settings, other_buckets=_REPETITIONS * self.code.length)

    def respond(
        self, symbols: Symbols, holders: Ints, buckets: Words, votes: Bools, entropy: Entropy
    ) -> Words:
        """Report the slot together with the bucket's bit of the codeword."""
        repetitions, positions = np.divmod(buckets.astype(np.int64), self.code.length)
        items, slot_bits = self.items(symbols).take(holders), self.randomiser.width_bits - 1
        slots = spread(items, self.multipliers.take(repetitions), slot_bits)
        messages = self.bits.digits(symbols, self.code.digit_bits, self.code.digits)
        cells = slots << 1 | self.code.bits(messages, holders, positions)
        return self.randomiser.respond(buckets, cells.astype(np.uint32), votes, entropy)

    def search(self, sums: CellSums) -> Iterator[bytes]:
        """In every slot of every repetition, take the heavier bit at each position and decode."""
        width, step = self.randomiser.width, 2 * max(QUERY_CELLS // (2 * self.code.length), 1)
        for buckets in np.reshape(self.phases[0], (_REPETITIONS, -1, 1)):
            for start in range(0, width, step):
                cells = sums.cells(buckets * width + np.arange(start, min(start + step, width)))
                words = (cells[:, 1::2] > cells[:, 0::2]).T
                yield from self.bits.spellings(self.code.decode(words), self.code.digit_bits)

    def survival(self, share: float, devices: int) -> float:
        """Return the chance that some repetition has few enough wrong bits.

        Half of a bucket's reports have a row that tells a slot's two cells apart.
        """
        telling = devices / len(self.phases[0]) / 2
        wrong = normal_tail(share * self.randomiser.gain * math.sqrt(telling))
        mean = wrong * self.code.length
        deviation = math.sqrt(mean * (1 - wrong)) + 1e-9
        return 1 - normal_tail((self.code.radius + 0.5 - mean) / deviation) ** _REPETITIONS

    def expected_candidates(self, devices: int) -> int:
        """Return 1: noise is almost never near a codeword, so only heavy values are candidates."""
        return 1

    def sizes(self) -> dict[str, Any]:
        """Return the derived sizes, with those of the code."""
        return super().sizes() | {
            "repetitions": _REPETITIONS,
            "code_digit_bits": self.code.digit_bits,
            "code_digits": self.code.digits,
            "code_length": self.code.length,
        }
