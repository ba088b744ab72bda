"""Matching the columns that a user names to those that a file has."""

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ldphh_stream.errors import InputError
from ldphh_stream.inputs.messages import quote, quote_all
from ldphh_stream.inputs.options import ReadOptions
from ldphh_stream.inputs.rows import Cells


@dataclass(frozen=True)
class Columns:
    """Indexes into a file's list of column names."""

    value: int
    count: int | None
    time: int | None

    @property
    def indexes(self) -> list[int]:
        return [index for index in (self.value, self.count, self.time) if index is not None]

    def take(
        self, column_at: Callable[[int], list[str]], positions: Sequence[int], unit: str = "line"
    ) -> Cells:
        counts = None if self.count is None else column_at(self.count)
        times = None if self.time is None else column_at(self.time)
        return Cells(column_at(self.value), counts, times, positions, unit)


def fold(name: str) -> str:
    """The form in which column names are compared."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


def choose_columns(names: Sequence[str], options: ReadOptions) -> Columns:
    """Find the named columns. With no `--column`, the values are in the only one left."""
    count = _find(names, options.count_column, "--count-column")
    time = _find(names, options.time_column, "--time-column")
    value = _find(names, options.column, "--column")
    if value is None:
        rest = [at for at, name in enumerate(names) if name.strip() and at not in (count, time)]
        if len(rest) != 1:
            raise InputError(f"say which column holds the values with --column. {_listing(names)}")
        value = rest[0]
    return Columns(value, count, time)


def _find(names: Sequence[str], wanted: str | None, flag: str) -> int | None:
    if wanted is None:
        return None
    exact = [at for at, name in enumerate(names) if name.strip() == wanted]
    found = exact or [at for at, name in enumerate(names) if fold(name) == fold(wanted)]
    if not found:
        raise InputError(f"there is no column {quote(wanted)} for {flag}. {_listing(names)}")
    if len(found) > 1:
        raise InputError(
            f"{flag} {quote(wanted)} matches {len(found)} columns. "
            f"Spell it exactly, or rename one of them. {_listing(names)}"
        )
    return found[0]


def _listing(names: Sequence[str]) -> str:
    named = [name.strip() for name in names if name.strip()]
    return f"The columns are: {quote_all(named) or 'none'}."
