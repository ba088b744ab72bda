"""A value as the paper sees it: a string of log d bits."""

from collections.abc import Sequence

import numpy as np

from ldphh_stream.mathematics.arrays import Symbols
from ldphh_stream.protocols.domain import Domain


class Bits:
    """Writes a padded spelling in binary, and cuts the bits into digits of any size."""

    def __init__(self, domain: Domain) -> None:
        self._max_length = domain.max_length
        self.per_symbol = (domain.radix - 1).bit_length()
        self.length = self.per_symbol * domain.max_length

    def pad(self, spellings: Sequence[bytes]) -> Symbols:
        """Return a (values, max_length) array of symbols."""
        padded = b"".join(spelling.ljust(self._max_length, b"\0") for spelling in spellings)
        return np.frombuffer(padded, np.uint8).reshape(-1, self._max_length)

    def digits(self, symbols: Symbols, size: int, count: int) -> Symbols:
        """Return each value as `count` digits of `size` bits, with leading zeros."""
        return _regroup(symbols, self.per_symbol, size, count)

    def spellings(self, digits: Symbols, size: int) -> list[bytes]:
        """Undo `digits`. The spellings are padded, and need not be valid."""
        return [row.tobytes() for row in _regroup(digits, size, self.per_symbol, self._max_length)]


def _regroup(digits: Symbols, old_size: int, new_size: int, count: int) -> Symbols:
    """Rewrite each row, a number with its largest digit first, as `count` other digits."""
    regrouped = np.zeros((count, len(digits)), np.uint8)
    columns = np.ascontiguousarray(digits.T)
    for bit in range(min(old_size * len(columns), new_size * count)):
        ones = (columns[-1 - bit // old_size] >> (bit % old_size)) & 1
        regrouped[-1 - bit // new_size] |= ones << (bit % new_size)
    return regrouped.T
