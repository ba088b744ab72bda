"""CSV, TSV and their relatives."""

from collections.abc import Iterator
from itertools import chain
from operator import itemgetter

from ldphh_stream.errors import InputError
from ldphh_stream.inputs.columns import Columns, choose_columns, fold
from ldphh_stream.inputs.counts import parse_count
from ldphh_stream.inputs.header import SAMPLE_LINES, Layout, find_layout
from ldphh_stream.inputs.messages import quote
from ldphh_stream.inputs.options import ReadOptions
from ldphh_stream.inputs.records import Records, split_records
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
    # Joined exports repeat their header. In a single column it cannot be told from a value.
    header = layout.names if len(layout.names) > 1 and not options.no_header else None

    last: list[Records] = []
    for records in split_records(chain([data], blocks), layout.delimiter):
        tidy = records
        if not _is_regular(records.rows, layout, columns, header):
            tidy = _regularise(records, layout, columns, header)
        if tidy.rows:
            yield _take(tidy, columns)
            last = [*last[-1:], tidy]
    if last:
        _refuse_totals(last)


def _take(records: Records, columns: Columns) -> Cells:
    return columns.take(lambda at: list(map(itemgetter(at), records.rows)), records.line_numbers)


def _is_regular(
    rows: list[list[str]], layout: Layout, columns: Columns, header: list[str] | None
) -> bool:
    return (
        set(map(len, rows)) == {len(layout.names)}
        and all(map(str.strip, map(itemgetter(columns.value), rows)))
        and (header is None or header not in rows)
    )


def _regularise(
    records: Records, layout: Layout, columns: Columns, header: list[str] | None
) -> Records:
    """Drop blank rows and repeated headers, and refuse rows whose cells may have shifted."""
    width = len(layout.names)
    least = max(max(columns.indexes) + 1, min(sum(map(bool, layout.names)), 2))
    rows, line_numbers = [], []
    for row, line in zip(records.rows, records.line_numbers, strict=True):
        if row == header or not "".join(row).strip():
            continue
        if len(row) < least or (len(row) > width and "".join(row[width:]).strip()):
            raise InputError(
                f"line {line}: {quote(layout.delimiter.join(row))} has {len(row)} "
                f"{'cell' if len(row) == 1 else 'cells'}, but the table has {width}. "
                f"Mend the row (a cell that holds {quote(layout.delimiter)} needs quotes), name "
                "another --delimiter, or add --input-format lines if each line is one value."
            )
        rows.append(row)
        line_numbers.append(line)
    return Records(rows, line_numbers)


def _refuse_totals(last: list[Records]) -> None:
    """A spreadsheet's row of totals would become the most popular value of all.

    `last` is the file's last two chunks. If it has only one, a total must equal the sum of the
    cells above it. Otherwise it must reach the sum of those that are at hand.
    """
    *above, final = chain.from_iterable(records.rows for records in last)
    if len(above) < 2 or not any(fold(cell).rstrip(":") in _TOTAL_LABELS for cell in final):
        return
    for at, cell in enumerate(final):
        try:
            total, seen = parse_count(cell), sum(parse_count(row[at]) for row in above)
        except (InputError, IndexError):
            continue
        if seen > 0 and (total == seen or (len(last) > 1 and total > seen)):
            raise InputError(
                f"line {last[-1].line_numbers[-1]} is a row of totals, which would be counted "
                "as a value. Delete it."
            )
