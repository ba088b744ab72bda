"""Telling a file's format, and handing it to the reader for that format."""

from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import PurePath
from typing import BinaryIO

from ldphh_stream.errors import InputError
from ldphh_stream.inputs.delimited import read_delimited
from ldphh_stream.inputs.header import SAMPLE_LINES, find_table_header
from ldphh_stream.inputs.json_lines import is_json_object, read_json_lines
from ldphh_stream.inputs.lines import read_lines
from ldphh_stream.inputs.messages import inert, quote_all
from ldphh_stream.inputs.options import ReadOptions
from ldphh_stream.inputs.parquet import MAGIC, is_parquet, read_parquet, read_parquet_stream
from ldphh_stream.inputs.rows import Rows, parse_cells
from ldphh_stream.inputs.source import Progress, open_binary, read_blocks
from ldphh_stream.inputs.text import Block, decode_blocks

_FORMAT_OF_SUFFIX = {
    ".csv": "csv",
    ".tsv": "tsv",
    ".tab": "tsv",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".json": "jsonl",
    ".parquet": "parquet",
}
_DEFAULTS = ReadOptions()


def read_values(
    path: str,
    options: ReadOptions = _DEFAULTS,
    *,
    on_progress: Callable[[int], None] | None = None,
) -> Iterator[Rows]:
    """Stream a file of values (`-` is standard input) in chunks, none of them empty.

    `on_progress` gets the number of the file's bytes read since it was last called. A mistake
    in the file raises `InputError` when it is reached, which may be after many chunks.
    """
    name = "standard input" if path == "-" else inert(path)
    suffix = PurePath(path.lower().removesuffix(".gz")).suffix
    input_format = options.input_format or _FORMAT_OF_SUFFIX.get(suffix)
    try:
        with open_binary(path) as file:
            chunks = _read_file(file, input_format, options, on_progress or (lambda _: None))
            first = next(chunks, None)
            if first is None:
                raise InputError("it holds no values. Check the step that wrote it.")
            yield first
            yield from chunks
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except OSError as error:
        raise InputError(f"{name}: cannot read it: {error.strerror or error}.") from None


def _read_file(
    file: BinaryIO, input_format: str | None, options: ReadOptions, on_progress: Progress
) -> Iterator[Rows]:
    head = file.read(len(MAGIC) + 1)
    if is_parquet(head) and file.seekable():
        return parse_cells(read_parquet(file, options, on_progress), options)
    blocks = read_blocks(file, head, on_progress)
    first = next(blocks, b"")
    if not first:
        return iter(())
    content = chain([first], blocks)
    if is_parquet(first) or input_format == "parquet":
        return parse_cells(read_parquet_stream(content, options), options)
    return _read_text(decode_blocks(content, options.encoding), input_format, options)


def _read_text(
    blocks: Iterator[Block], input_format: str | None, options: ReadOptions
) -> Iterator[Rows]:
    first = _skip_blank_lines(blocks)
    if first is None:
        return iter(())
    input_format = input_format or _guess_format(first, options)
    if input_format == "lines":
        if options.asks_for_table:
            raise InputError(
                "--input-format lines reads no columns. Drop it, or drop --column, "
                "--count-column, --time-column and --delimiter."
            )
        return read_lines(chain([first], blocks))
    if input_format == "jsonl":
        return parse_cells(read_json_lines(chain([first], blocks), options), options)
    delimiter = "\t" if input_format == "tsv" else ","
    return parse_cells(read_delimited(first, blocks, options, delimiter), options)


def _skip_blank_lines(blocks: Iterator[Block]) -> Block | None:
    """Return the first block with content, from its first line that has any."""
    for block in blocks:
        if content := block.text.lstrip():
            start = block.text.rfind("\n", 0, len(block.text) - len(content)) + 1
            return Block(block.text[start:], block.first_line + block.text.count("\n", 0, start))
    return None


def _guess_format(first: Block, options: ReadOptions) -> str:
    sample = first.first_lines(SAMPLE_LINES)
    if is_json_object(sample[0]):
        return "jsonl"
    if options.asks_for_table:
        return "csv"
    if header := find_table_header(sample):
        raise InputError(
            f"from line {first.first_line}, this looks like a table that starts with "
            f"{quote_all(header)}. Name the column of values with --column (or use --no-header "
            "--column 1), or add --input-format lines if each line is one value."
        )
    return "lines"
