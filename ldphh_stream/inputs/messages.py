"""The parts that messages about input are made of."""

from collections.abc import Sequence

from ldphh_stream.errors import InputError

_MAX_QUOTED_CHARS = 60
_MAX_LISTED = 30


class AmbiguousError(InputError):
    """Text has two readings. `flags` says how to choose one when the text is in a file."""

    def __init__(self, message: str, flags: str = "") -> None:
        super().__init__(message)
        self.flags = flags


def quote(text: str) -> str:
    """Show a file's content briefly, with nothing in it that a terminal would act on."""
    return repr(text[:_MAX_QUOTED_CHARS]) + ("..." if len(text) > _MAX_QUOTED_CHARS else "")


def quote_all(texts: Sequence[str]) -> str:
    listed = ", ".join(map(quote, texts[:_MAX_LISTED]))
    rest = len(texts) - _MAX_LISTED
    return f"{listed} and {rest} more" if rest > 0 else listed


def inert(text: str) -> str:
    """Escape only what is unprintable, for paths and for other libraries' messages."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)
