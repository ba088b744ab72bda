"""A binary code that corrects any pattern of errors in up to 1/8 of its bits.

It is a concatenation. A Reed-Solomon code turns k digits of s bits into 2k - 1, at distance k. A
first-order Reed-Muller code turns each of those into a block of b = 2^(s-1) bits, at distance b/2.
Codewords therefore differ in at least kb/2 of their (2k - 1)b bits, which is over a quarter.
"""

import math
from functools import lru_cache

import numpy as np

from ldphh_stream.mathematics.arrays import Bools, Ints, Symbols
from ldphh_stream.protocols.paper.reed_solomon import POLYNOMIALS, ReedSolomon

_MIN_DIGITS = 4  # in a shorter code, noise would often lie near a codeword


class Code:
    """The code for messages of `digits` digits of `digit_bits` bits."""

    def __init__(self, digit_bits: int, digits: int) -> None:
        self.digit_bits = digit_bits
        self.digits = digits
        self._outer = ReedSolomon(digit_bits, digits, 2 * digits - 1)
        self._block = 1 << (digit_bits - 1)
        self.length = self._outer.length * self._block
        self.radius = digits * self._block // 4 - 1
        """The number of wrong bits that is always corrected."""
        # A digit's top bit is a constant, and the others are the coefficients of a linear form.
        inputs = np.arange(self._block) | self._block
        self._inner: Symbols = np.bitwise_count(np.arange(2 * self._block)[:, None] & inputs) & 1

    def encode(self, message: Symbols) -> Symbols:
        """Return the bits of one message's codeword."""
        return self._inner[self._outer.encode(message[None])].reshape(-1)

    def bits(self, messages: Symbols, rows: Ints, positions: Ints) -> Symbols:
        """Return, for each i, the bit at `positions[i]` of the codeword of `messages[rows[i]]`."""
        blocks, offsets = np.divmod(positions, self._block)
        if len(messages) * self._outer.length < len(rows):
            digits = self._outer.encode(messages)[rows, blocks]
        else:
            digits = self._outer.evaluate(messages[rows], blocks)
        bits: Symbols = self._inner[digits, offsets]
        return bits

    def decode(self, words: Bools) -> Symbols:
        """Return the messages of those words that lie within `radius` of a codeword.

        This is Forney's generalised minimum distance decoding. Each block is decoded alone. Then
        for some j, the j blocks that needed the fewest corrections determine the message.
        """
        blocks = words.reshape(len(words), -1, self._block)
        agreement = (np.float32(1) - 2 * blocks.astype(np.float32)) @ (
            1 - 2 * self._inner.T.astype(np.float32)
        )
        digits, corrections = agreement.argmax(axis=2), (self._block - agreement.max(axis=2)) / 2
        messages = []
        # A word is at least as far from any codeword as its blocks are from their nearest.
        for row in np.flatnonzero(corrections.sum(axis=1) <= self.radius):
            for message in self._outer.guesses(
                digits[row], corrections[row].argsort(kind="stable")
            ):
                if np.count_nonzero(self.encode(message) != words[row]) <= self.radius:
                    messages.append(message)
                    break
        return np.array(messages, np.uint8).reshape(-1, self.digits)


@lru_cache(maxsize=16)
def code_for(message_bits: int) -> Code:
    """Return the shortest such code for messages of up to 1,024 bits."""
    digit_bits = min(size for size in POLYNOMIALS if size << (size - 1) >= message_bits)
    return Code(digit_bits, max(math.ceil(message_bits / digit_bits), _MIN_DIGITS))
