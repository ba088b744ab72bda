"""CSV, TSV and their relatives."""

from collections.abc import Iterator
from functools import partial
from itertools import chain

from ldphh_stream.errors import InputError
from ldphh_stream.inputs.columns import Columns, choose_columns, fold
from ldphh_stream.inputs.counts import parse_count_cell
from ldphh_stream.inputs.header import SAMPLE_LINES, Layout, find_layout
from ldphh_stream.inputs.messages import quote
from ldphh_stream.inputs.options import ReadOptions
from ldphh_stream.inputs.records import Grid, Records, split_records
from ldphh_stream.inputs.rows import Cells
from ldphh_stream.inputs.text import Block

_TOTAL_LABELS = {"total", "totals", "grand total", "sum"}


def read_delimited(
    first: Block, blocks: Iterator[Block], options: ReadOptions, usual_delimiter: str
) -> Iterator[Cells]:
    sample = first.first_lines(SAMPLE_LINES)
    layout = find_layout(sample, first.first_line, options, usual_delimiter)
    columns = choose_columns(layout.names, options)
    skipped = layout.lines_above_data
    data = Block(first.text.split("\n", skipped)[-1], first.first_line + skipped)

    last: list[Grid] = []
    for records in split_records(chain([data], blocks), layout.delimiter, len(layout.names)):
        if isinstance(records, Grid) and _is_all_data(records, layout, columns):
            grid = records
        else:
            grid = _keep_data(records, layout, columns)
        if grid.line_numbers:
            yield columns.take(grid.columns.__getitem__, grid.line_numbers)
            last = [*last[-1:], grid]
    if last:
        _refuse_totals(last, options.decimal_mark)


def _is_all_data(grid: Grid, layout: Layout, columns: Columns) -> bool:
    values = list(map(str.strip, grid.columns[columns.value]))
    if not all(values):
        return False
    if layout.names[columns.value] not in values:
        return True
    return not any(map(layout.is_header, grid.rows))


def _keep_data(records: Grid | Records, layout: Layout, columns: Columns) -> Grid:
    """Drop blank rows and repeated headers, and refuse rows whose cells may have shifted."""
    width = len(layout.names)
    least = max(max(columns.indexes) + 1, min(sum(map(bool, layout.names)), 2))
    rows, line_numbers = [], []
    for row, line in zip(records.rows, records.line_numbers, strict=True):
        if not "".join(row).strip() or layout.is_header(row):
            continue
        if len(row) < least or (len(row) > width and "".join(row[width:]).strip()):
            raise InputError(
                f"line {line}: {quote(layout.delimiter.join(row))} has {len(row)} "
                f"{'cell' if len(row) == 1 else 'cells'}, but the table has {width}. "
                f"Mend the row (a cell that holds {quote(layout.delimiter)} needs quotes), name "
                "another --delimiter, or add --input-format lines if each line is one value."
            )
        rows.append([*row, *[""] * (width - len(row))])
        line_numbers.append(line)
    return Grid.of(Records(rows, line_numbers), width)


def _refuse_totals(last: list[Grid], decimal_mark: str | None) -> None:
    """A spreadsheet's row of totals would become the most popular value of all.

    `last` is the file's last two chunks. If it has only one, a total must equal the sum of the
    cells above it. Otherwise it must reach the sum of those that are at hand.
    """
    final = [column[-1] for column in last[-1].columns]
    if not any(fold(cell).rstrip(":") in _TOTAL_LABELS for cell in final):
        return
    as_count = partial(parse_count_cell, decimal_mark=decimal_mark)
    for at, cell in enumerate(final):
        above = [text for grid in last for text in grid.columns[at]][:-1]
        try:
            total, seen = as_count(cell), sum(map(as_count, above))
        except InputError:
            continue
        if len(above) > 1 and seen > 0 and (total == seen or (len(last) > 1 and total > seen)):
            raise InputError(
                f"line {last[-1].line_numbers[-1]} is a row of totals, which would be counted "
                "as a value. Delete it."
            )
