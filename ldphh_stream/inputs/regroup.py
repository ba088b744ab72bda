"""Chunks whose edges depend on the values alone, and not on how the file was written."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, groupby, pairwise
from operator import itemgetter

import numpy as np

from ldphh_stream.inputs.rows import Rows

_ROW_WEIGHT = 16  # in characters
_GROUP_WEIGHT = 1 << 21


def regroup(chunks: Iterable[Rows]) -> Iterator[Rows]:
    """Yield the same rows in chunks of bounded size, alike for any encoding or format."""
    for _, pieces in groupby(_numbered_pieces(chunks), itemgetter(0)):
        yield _join([rows for _, rows in pieces])


def _numbered_pieces(chunks: Iterable[Rows]) -> Iterator[tuple[int, Rows]]:
    weight = 0
    for rows in chunks:
        lengths = np.fromiter(map(len, rows.values), np.int64, len(rows.values))
        totals = weight + (lengths + _ROW_WEIGHT).cumsum()
        groups, starts = np.unique(totals // _GROUP_WEIGHT, return_index=True)
        for group, edges in zip(groups.tolist(), pairwise([*starts, None]), strict=True):
            yield group, _part(rows, slice(*edges))
        weight = int(totals.max(initial=weight))


def _part(rows: Rows, span: slice) -> Rows:
    numbers = (None if column is None else column[span] for column in (rows.counts, rows.times))
    return Rows(rows.values[span], *numbers)


def _join(pieces: Sequence[Rows]) -> Rows:
    counts = [rows.counts for rows in pieces if rows.counts is not None]
    times = [rows.times for rows in pieces if rows.times is not None]
    numbers = (np.concatenate(column) if column else None for column in (counts, times))
    return Rows(list(chain.from_iterable(rows.values for rows in pieces)), *numbers)
