"""Showing strings that untrusted devices chose, so that they stay text."""

import unicodedata
from collections.abc import Iterator
from dataclasses import astuple, fields

from ldphh_stream.formats.result import Estimate, Result

_JOINERS = "\u200c\u200d"  # emoji and several scripts need these, and they move nothing
_ACTIVE_CATEGORIES = {"Cc", "Cf", "Cs", "Zl", "Zp"}
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")
_WINDOW_COLUMNS = ("task", "window_start", "window_end", "status", "reports", "detectable_count")

CSV_HEADER = (*_WINDOW_COLUMNS, "kind", *(field.name for field in fields(Estimate)))


def inert(text: str) -> str:
    """Spell out control characters, terminal escapes and direction overrides, as Python does."""
    if text.isprintable():
        return text
    return "".join(
        character.encode("unicode_escape").decode()
        if unicodedata.category(character) in _ACTIVE_CATEGORIES and character not in _JOINERS
        else character
        for character in text
    )


def spreadsheet_text(text: str) -> str:
    """Return inert text that a spreadsheet will not take for a formula.

    A spreadsheet set to split on semicolons starts a cell after each, so those are guarded too.
    """
    return ";".join(
        f"'{part}" if part.lstrip().lstrip('"').startswith(_FORMULA_STARTS) else part
        for part in inert(text).split(";")
    )


def csv_rows(result: Result) -> Iterator[tuple[object, ...]]:
    """Yield a row per value under `CSV_HEADER`, or one without a value if there is none."""
    document = result.to_dict()
    window = tuple(document[key] for key in _WINDOW_COLUMNS)
    for kind, estimates in (("heavy_hitter", result.heavy_hitters), ("named", result.estimates)):
        for estimate in estimates:
            value, *numbers, cut = astuple(estimate)
            yield (*window, kind, spreadsheet_text(value), *numbers, str(cut).lower())
    if not result.heavy_hitters and not result.estimates:
        yield (*window, *[""] * (len(CSV_HEADER) - len(window)))
