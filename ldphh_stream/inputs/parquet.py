"""Parquet, through the optional pyarrow."""

import importlib
import os
import tempfile
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO

from ldphh_stream.errors import InputError
from ldphh_stream.inputs.columns import Columns, choose_columns
from ldphh_stream.inputs.messages import inert, quote
from ldphh_stream.inputs.options import ReadOptions
from ldphh_stream.inputs.rows import Cells
from ldphh_stream.inputs.source import Progress

MAGIC = b"PAR1"

_BATCH_ROWS = 1 << 15
_BUFFER_BYTES = 1 << 20


def is_parquet(head: bytes) -> bool:
    """Binary data follows the magic, which tells it from a list that starts with the gene PAR1."""
    return head.startswith(MAGIC) and head[4:5] < b" " and head[4:5] not in b"\t\r\n"


def read_parquet_stream(blocks: Iterable[bytes], options: ReadOptions) -> Iterator[Cells]:
    """Parquet's index is at its end, so a pipe or gzip goes through a temporary file."""
    _import("pyarrow.parquet")
    with tempfile.TemporaryFile() as spool:
        spool.writelines(blocks)
        yield from read_parquet(spool, options, lambda _: None)


def read_parquet(file: BinaryIO, options: ReadOptions, on_progress: Progress) -> Iterator[Cells]:
    arrow, parquet = _import("pyarrow"), _import("pyarrow.parquet")
    size = file.seek(0, os.SEEK_END)
    rows_done = bytes_done = 0
    try:
        table = parquet.ParquetFile(file, buffer_size=_BUFFER_BYTES, pre_buffer=False)
        names = table.schema_arrow.names
        columns = choose_columns(names, options)
        wanted = list({names[index] for index in columns.indexes})
        for batch in table.iter_batches(_BATCH_ROWS, columns=wanted, use_threads=False):
            cells = _take(batch, rows_done + 1, names, columns)
            rows_done += batch.num_rows
            share = size * rows_done // max(table.metadata.num_rows, 1)
            on_progress(share - bytes_done)
            bytes_done = share
            yield cells
    except (arrow.ArrowException, OSError, UnicodeError) as error:
        raise InputError(
            f"this is not Parquet, or it is damaged or cut short ({inert(str(error)[:200])}). "
            "Copy or export the file again."
        ) from None


def _take(batch: Any, first_row: int, names: list[str], columns: Columns) -> Cells:
    positions = range(first_row, first_row + batch.num_rows)
    return columns.take(
        lambda at: _as_text(batch.column(names[at]), names[at], is_value=at == columns.value),
        positions,
        "row",
    )


def _as_text(column: Any, name: str, *, is_value: bool) -> list[str]:
    """Spell a typed column as a text file would, so that every format is parsed alike."""
    arrow = _import("pyarrow")
    is_instant = arrow.types.is_timestamp(column.type) and column.type.tz is not None
    try:
        if is_instant:
            column = column.cast(arrow.timestamp(column.type.unit))  # It is stored in UTC.
        elif arrow.types.is_decimal(column.type) and not is_value:
            column = column.cast(arrow.float64())  # The count 12.000 would be ambiguous.
        cells: list[str] = column.cast(arrow.large_string()).fill_null("").to_pylist()
    except arrow.ArrowException:
        raise InputError(
            f"the column {quote(name)} holds {quote(str(column.type))}, which cannot be read as "
            "UTF-8 text. Name another column, or convert this one."
        ) from None
    return [cell and f"{cell}Z" for cell in cells] if is_instant else cells


def _import(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            "reading Parquet needs pyarrow. Install it with: pip install pyarrow"
        ) from None
