"""The values that a bulk encoder has met lately, so that it spells a popular one only once."""

import struct
from collections import defaultdict
from collections.abc import Sequence
from itertools import count, islice
from operator import itemgetter

import numpy as np

from ldphh_stream.errors import InputError
from ldphh_stream.mathematics.arrays import Bools, Ints, Symbols
from ldphh_stream.protocols.base import Protocol

_STEP = 1 << 12  # values whose objects stay in the processor's cache
_MAX_VALUES = 1 << 16
_MAX_CHARACTERS = 1 << 22


class Vocabulary:
    """Numbers values. It starts afresh when it has grown past its limits."""

    table: Symbols
    """The protocol's row for each number. It is replaced, never changed."""
    votes: Bools
    """Whether each number votes for something."""

    def __init__(self, protocol: Protocol) -> None:
        self._protocol = protocol
        self._clear()

    def number(self, values: Sequence[str]) -> Ints:
        """Return each value's row in `table`, which holds until the next call."""
        if len(self._numbers) > _MAX_VALUES or self._characters > _MAX_CHARACTERS:
            self._clear()
        try:
            numbers = self._look_up(values)
            new = list(islice(self._numbers, len(self.table), None))
            spellings = list(map(self._protocol.domain.spell, new))
        except TypeError:
            self._clear()
            raise InputError(
                'Every value must be a string. Convert the others, and use "" for a missing one.'
            ) from None
        self._characters += sum(map(len, new))
        self.table = np.concatenate([self.table, self._protocol.tabulate(spellings)])
        self.votes = np.concatenate([self.votes, np.fromiter(map(bool, spellings), bool)])
        return numbers

    def _look_up(self, values: Sequence[str]) -> Ints:
        """This is half the work of encoding, and much faster this way than with `np.fromiter`."""
        steps = (values[start : start + _STEP] for start in range(0, len(values), _STEP))
        known = self._numbers  # for a single key, `itemgetter` would return no tuple
        found = (itemgetter(*at)(known) if len(at) > 1 else (known[at[0]],) for at in steps)
        return np.frombuffer(b"".join(struct.pack(f"{len(at)}q", *at) for at in found), np.int64)

    def _clear(self) -> None:
        self._numbers: defaultdict[str, int] = defaultdict(count().__next__)
        self._characters = 0
        self.table, self.votes = self._protocol.tabulate([]), np.zeros(0, bool)
