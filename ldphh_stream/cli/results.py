"""Prints results as a table, JSON lines or CSV."""

import csv
import json
import sys
from collections.abc import Iterable, Mapping, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ldphh_stream.cli.console import warn
from ldphh_stream.formats import times
from ldphh_stream.formats.result import Estimate, Result
from ldphh_stream.formats.text import CSV_HEADER, csv_rows, inert

_PIPE_COLUMNS = 1000  # a file or a pipe has no edge to wrap at


def print_results(results: Iterable[Result], output_format: str) -> None:
    """Print results to standard output, and their warnings to standard error."""
    if output_format == "csv":
        print_csv([CSV_HEADER])
    for result in results:
        if output_format == "json":
            print(json.dumps(result.to_dict()), flush=True)
        elif output_format == "csv":
            print_csv(csv_rows(result))
        else:
            print_table(result)
        print_warnings(result)


def print_warnings(result: Result) -> None:
    """Print a result's warnings to standard error."""
    for warning in result.warnings:
        warn(f"{times.to_text(result.window_start)}: {warning}")


def print_csv(rows: Iterable[Sequence[object]]) -> None:
    """Print rows whose text is already inert."""
    csv.writer(sys.stdout, lineterminator="\n").writerows(rows)
    sys.stdout.flush()


def print_table(result: Result, truth: Mapping[str, int] | None = None) -> None:
    """Print one result for a person; beside the true counts, if they are known."""
    console = output_console()
    span = f"{times.to_text(result.window_start)} to {times.to_text(result.window_end)}"
    console.print(Text.assemble((result.task, "bold"), f"  {span}  {result.status}"))
    console.print(f"{result.reports:,} reports at ε = {result.epsilon:g}. {_reach(result)}")
    if result.heavy_hitters:
        console.print(estimates_table(result.heavy_hitters, result.reports, truth))
    elif result.status != "insufficient":
        console.print("No value stands out from the noise.")
    if result.estimates:
        console.print("Named values:")
        console.print(estimates_table(result.estimates, result.reports, truth))
    if any(estimate.may_be_cut for estimate in result.heavy_hitters + result.estimates):
        console.print("… marks a value that may have been cut to the task's length.", style="dim")
    console.print()


def estimates_table(
    estimates: Sequence[Estimate], reports: int, truth: Mapping[str, int] | None = None
) -> Table:
    """Lay out counts with their intervals."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    table.add_column("value", overflow="fold")
    for heading in (
        "count",
        "95% interval",
        "share",
        *(["true count"] if truth is not None else []),
    ):
        table.add_column(heading, justify="right", no_wrap=True)
    for estimate in estimates:
        table.add_row(
            Text.assemble(inert(estimate.value), ("…" if estimate.may_be_cut else "", "dim")),
            f"{estimate.count:,}",
            f"{estimate.low:,} to {estimate.high:,}",
            f"{estimate.count / max(reports, 1):.2%}",
            *([f"{truth[estimate.value]:,}"] if truth is not None else []),
        )
    return table


def output_console() -> Console:
    """Return a console for standard output that takes no text for markup."""
    width = None if sys.stdout.isatty() else _PIPE_COLUMNS
    return Console(markup=False, emoji=False, highlight=False, width=width)


def _reach(result: Result) -> str:
    if result.status == "insufficient":
        return "That is too few to tell any value from noise."
    return f"A value with {result.detectable_count:,} holders is found 9 times in 10."
