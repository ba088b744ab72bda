"""Decoding blocks of bytes into blocks of whole lines."""

import codecs
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

from ldphh_stream.errors import InputError
from ldphh_stream.inputs.messages import quote

MAX_LINE_CHARS = 1 << 20

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}


@dataclass(frozen=True)
class Block:
    """Whole lines, each ended by a line feed, and the number of the first."""

    text: str
    first_line: int

    def lines(self) -> list[str]:
        return self.text.split("\n")[:-1]

    def first_lines(self, count: int) -> list[str]:
        return self.text.split("\n", count)[:-1]


def decode_blocks(blocks: Iterable[bytes], encoding: str | None) -> Iterator[Block]:
    decoder: codecs.IncrementalDecoder | None = None
    name = ""
    line = 1
    unfinished = ""
    for data in chain(blocks, [b""]):
        if decoder is None:
            name = _choose_encoding(data, encoding)
            decoder = codecs.getincrementaldecoder(name)()
        try:
            text = unfinished + decoder.decode(data, final=not data)
        except UnicodeError as error:
            raise _undecodable(error, name, unfinished, line) from None
        # A carriage return at the end may be half of a CRLF.
        held = "\r" if data and text.endswith("\r") else ""
        text = _tidy(text.removesuffix(held))
        _check(text, line, allow_nul=encoding is not None)
        if text and not data and not text.endswith("\n"):
            text += "\n"
        end = text.rfind("\n") + 1
        unfinished = text[end:] + held
        if end:
            yield Block(text[:end], line)
            line += text.count("\n")


def _choose_encoding(head: bytes, given: str | None) -> str:
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return name
    if given is not None and codecs.lookup(given).name != "utf-16":
        return given
    # In UTF-16 with no mark, each ASCII character has a zero byte, always on the same side.
    even, odd = head[0:4096:2], head[1:4096:2]
    if even.count(0) > max(len(even) / 2, 8 * odd.count(0)):
        return "utf-16-be"
    if given is not None or odd.count(0) > max(len(odd) / 2, 8 * even.count(0)):
        return "utf-16-le"
    return "utf-8"


def _tidy(text: str) -> str:
    """Unify the line ends, and drop byte-order marks: joined files have one for each part."""
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "\ufeff" in text:
        text = text.removeprefix("\ufeff").replace("\n\ufeff", "\n")
    return text


def _check(text: str, line: int, *, allow_nul: bool) -> None:
    if not allow_nul and "\0" in text:
        line += text.count("\n", 0, text.index("\0"))
        raise InputError(
            f"line {line} has a NUL character, as binary files and UTF-16 do. If this is text, "
            "name its encoding: --encoding utf-16-le, or --encoding utf-8 to keep the NULs."
        )
    # Blocks are shorter than the limit, so only a line begun in an earlier one can exceed it.
    if len(text) > MAX_LINE_CHARS and text.find("\n", 0, MAX_LINE_CHARS + 1) < 0:
        raise InputError(
            f"line {line} is longer than {MAX_LINE_CHARS:,} characters. "
            "Put each value or record on a line of its own."
        )


def _undecodable(error: UnicodeError, encoding: str, unfinished: str, line: int) -> InputError:
    where = "the file is"
    if isinstance(error, UnicodeDecodeError):
        before = _tidy(unfinished + error.object[: error.start].decode(encoding, "replace"))
        line += before.count("\n")
        start = before.rpartition("\n")[2][-30:]
        after = f" after {quote(start)}" if start else ""
        where = f"line {line}: the byte 0x{error.object[error.start]:02x}{after} is"
    return InputError(
        f"{where} not valid {encoding}. Name the file's encoding, such as --encoding cp1252 "
        "(Western Windows), cp1251, gbk or shift_jis, or save it again as UTF-8."
    )
