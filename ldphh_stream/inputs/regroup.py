"""Chunks of a fixed number of rows, whatever the values and however the file was written."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import numpy as np

from ldphh_stream.inputs.rows import Rows


def regroup(chunks: Iterable[Rows], size: int) -> Iterator[Rows]:
    """Yield the same rows, `size` at a time."""
    pieces: list[Rows] = []
    room = size
    for chunk in chunks:
        rest = chunk
        while len(rest.values) >= room:
            yield _join([*pieces, _part(rest, slice(room))])
            rest, pieces, room = _part(rest, slice(room, None)), [], size
        pieces.append(rest)
        room -= len(rest.values)
    if room < size:
        yield _join(pieces)


def _part(rows: Rows, span: slice) -> Rows:
    numbers = (None if column is None else column[span] for column in (rows.counts, rows.times))
    return Rows(rows.values[span], *numbers)


def _join(pieces: Sequence[Rows]) -> Rows:
    counts = [rows.counts for rows in pieces if rows.counts is not None]
    times = [rows.times for rows in pieces if rows.times is not None]
    numbers = (np.concatenate(column) if column else None for column in (counts, times))
    return Rows(list(chain.from_iterable(rows.values for rows in pieces)), *numbers)
