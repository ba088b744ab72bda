"""Files with one value on each line."""

from collections.abc import Iterable, Iterator

from ldphh_stream.inputs.rows import Rows
from ldphh_stream.inputs.text import Block

_ASCII_SPACES = " \t\v\f\x1c\x1d\x1e\x1f"


def read_lines(blocks: Iterable[Block]) -> Iterator[Rows]:
    for block in blocks:
        text = block.text
        if text.isascii() and not any(space in text for space in _ASCII_SPACES):
            values = text.split()  # Nothing needs trimming, so one pass does it all.
        else:
            values = list(filter(None, map(str.strip, text.split("\n"))))
        if values:
            yield Rows(values)
