"""JSON Lines: one object, or one bare string, on each line."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

from ldphh_stream.errors import InputError
from ldphh_stream.inputs.columns import Columns, choose_columns, fold
from ldphh_stream.inputs.messages import quote
from ldphh_stream.inputs.options import ReadOptions
from ldphh_stream.inputs.rows import Cells
from ldphh_stream.inputs.text import Block

# Numbers stay as they are written: 1.10 is a different value from 1.1.
_decode = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str).decode
_SURROGATE = re.compile("[\ud800-\udfff]")
_BARE = "value"


def is_json_object(line: str) -> bool:
    try:
        return isinstance(_decode(line), dict)
    except (ValueError, RecursionError):
        return False


def read_json_lines(blocks: Iterable[Block], options: ReadOptions) -> Iterator[Cells]:
    names: list[str] = []
    columns = None
    for block in blocks:
        records, line_numbers = _parse_block(block)
        if not records:
            continue
        if columns is None:
            names = _keys(records)
            columns = choose_columns(names, options)
        yield _take(records, line_numbers, names, columns)


def _keys(records: list[dict[str, Any]]) -> list[str]:
    keys = list(dict.fromkeys(chain.from_iterable(records)))
    # Spellings that differ in case are one column, unless some record has both.
    if all(len(set(map(fold, record))) == len(record) for record in records):
        return list({fold(key): key for key in keys}.values())
    return keys


def _parse_block(block: Block) -> tuple[list[dict[str, Any]], Sequence[int]]:
    lines = block.lines()
    try:
        records = _decode(f"[{','.join(lines)}]")
        if len(records) == len(lines) and set(map(type, records)) == {dict}:
            return records, range(block.first_line, block.first_line + len(lines))
    except (ValueError, RecursionError):
        pass  # Line by line, blanks are skipped and a mistake gets its line number.
    filled = {at: line for at, line in enumerate(lines, block.first_line) if line.strip()}
    return [_parse_line(line, at) for at, line in filled.items()], list(filled)


def _parse_line(line: str, number: int) -> dict[str, Any]:
    if line.lstrip().startswith("["):
        raise InputError(
            f"line {number} begins a JSON array, but JSON Lines has one object on each line. "
            "Convert it with: jq -c '.[]' FILE"
        )
    try:
        record = _decode(line.strip().removesuffix(","))
    except (ValueError, RecursionError) as error:
        cause = error.msg if isinstance(error, json.JSONDecodeError) else "Nested too deeply"
        raise InputError(
            f"line {number}: {quote(line)} is not valid JSON ({cause}). Put one whole object on "
            "each line, or name another --input-format."
        ) from None
    return record if isinstance(record, dict) else {_BARE: record}


def _take(
    records: list[dict[str, Any]], line_numbers: Sequence[int], names: list[str], columns: Columns
) -> Cells:
    def column_at(index: int) -> list[str]:
        key = names[index]
        cells: list[Any] = [record.get(key) for record in records]
        if set(map(type, cells)) != {str}:
            twins = {name for name in names if fold(name) == fold(key)}
            pairs = zip(records, line_numbers, strict=True)
            cells = [_cell(record, key, line, any_case=len(twins) == 1) for record, line in pairs]
        if _SURROGATE.search("".join(cells)):
            # Half an emoji, as JavaScript leaves when it cuts a string, has no UTF-8 form.
            cells = [_SURROGATE.sub("\ufffd", cell) for cell in cells]
        return cells

    return columns.take(column_at, line_numbers)


def _cell(record: dict[str, Any], key: str, line: int, *, any_case: bool) -> str:
    if key not in record and any_case:
        key = next((name for name in record if fold(name) == fold(key)), key)
    cell = record.get(key)
    if isinstance(cell, dict | list):
        raise InputError(
            f"line {line}: {quote(key)} holds an object or an array, not text. "
            "Name another column, or flatten the records first."
        )
    if isinstance(cell, bool):
        return json.dumps(cell)
    return "" if cell is None else str(cell)
