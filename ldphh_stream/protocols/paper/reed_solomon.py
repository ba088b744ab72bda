"""Reed-Solomon codes over GF(2^s). A message is a polynomial, with its constant term first."""

from collections.abc import Iterator

import numpy as np

from ldphh_stream.mathematics.arrays import Ints, Symbols

POLYNOMIALS = {5: 0x25, 6: 0x43, 7: 0x83, 8: 0x11D}
"""The primitive polynomial of each field, by s. They are part of the report format."""


class ReedSolomon:
    """A codeword is the message's values at the field elements 0, 1, ..., `length` - 1."""

    def __init__(self, digit_bits: int, digits: int, length: int) -> None:
        self.digits = digits
        self.length = length
        self._times = _multiplication_table(digit_bits)
        self._inverse = (self._times == 1).argmax(axis=1)

    def encode(self, messages: Symbols) -> Symbols:
        """Return a (messages, length) array."""
        return self.evaluate(messages[:, None], np.arange(self.length))

    def evaluate(self, messages: Symbols, points: Ints) -> Symbols:
        """Return the values of polynomials at points, by Horner's rule. The two broadcast."""
        values: Symbols = np.zeros(1, np.uint8)
        for power in reversed(range(self.digits)):
            values = self._times[values, points] ^ messages[..., power]
        return values

    def guesses(self, received: Ints, order: Ints) -> Iterator[Symbols]:
        """Take in the received digits in `order`, and yield the messages that explain them.

        The true message is yielded once j digits are in, of which at most (j - k)/2 are wrong.
        This is Welch-Berlekamp decoding, one point at a time. Two pairs of polynomials (N, W) are
        kept, with N(x) = y·W(x) at every point so far. The message is N / W of the smaller pair.
        """
        times, size = self._times, self.digits + self.length
        pairs = np.zeros((2, 2, size), np.uint8)
        pairs[0, 0, 0] = pairs[1, 1, 0] = 1
        misses = np.array([np.ones(self.length), received], np.uint8)  # N(x) + y·W(x), at every x
        degrees = [0, self.digits - 1]  # of N, or of W times a message, whichever is larger
        for taken, point in enumerate(order.tolist(), 1):
            pivot = min(np.flatnonzero(misses[:, point]).tolist(), key=degrees.__getitem__)
            ratio = times[misses[1 - pivot, point], self._inverse[misses[pivot, point]]]
            pairs[1 - pivot] ^= times[ratio, pairs[pivot]]
            misses[1 - pivot] ^= times[ratio, misses[pivot]]
            pairs[pivot] = np.roll(pairs[pivot], 1, axis=1) ^ times[point, pairs[pivot]]
            misses[pivot] = times[np.arange(self.length) ^ point, misses[pivot]]
            degrees[pivot] += 1
            if taken >= self.digits:
                numerator, denominator = pairs[int(degrees[1] <= degrees[0])]
                if (message := self._divide(numerator, denominator)) is not None:
                    yield message

    def _divide(self, numerator: Symbols, denominator: Symbols) -> Symbols | None:
        """Return the quotient if it is a message and leaves no remainder."""
        if not denominator.any():
            return None
        degree = np.flatnonzero(denominator)[-1]
        divisor, rest = denominator[: degree + 1], np.pad(numerator, (0, self.digits))
        quotient = np.zeros(self.digits, np.uint8)
        for power in reversed(range(self.digits)):
            quotient[power] = self._times[rest[power + degree], self._inverse[divisor[-1]]]
            rest[power : power + degree + 1] ^= self._times[quotient[power], divisor]
        return None if rest.any() else quotient


def _multiplication_table(bits: int) -> Symbols:
    elements = shifted = np.arange(1 << bits)
    table = np.zeros((1 << bits, 1 << bits), np.int64)
    for bit in range(bits):
        table ^= np.outer(shifted, (elements >> bit) & 1)
        shifted = (shifted << 1) ^ ((shifted >> (bits - 1)) * POLYNOMIALS[bits])
    return table.astype(np.uint8)
