"""Reads the report files that a command names."""

import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from pathlib import Path

import click

from ldphh_stream.cli.console import progress, total_bytes
from ldphh_stream.errors import BatchError
from ldphh_stream.formats import batch
from ldphh_stream.formats.batch import Batch

reports_argument = click.argument(
    "reports",
    metavar="REPORTS...",
    nargs=-1,
    required=True,
    type=click.Path(exists=True, dir_okay=False, allow_dash=True),
)


def for_each_batch(paths: Sequence[str], description: str, use: Callable[[Batch], object]) -> None:
    """Pass every batch to `use`, with a progress bar. A refusal says where its batch stands."""
    with progress(description, total_bytes(paths)) as advance:
        for path in paths:
            offset = 0
            with nullcontext(sys.stdin.buffer) if path == "-" else Path(path).open("rb") as file:
                try:
                    for item in batch.read(file):
                        use(item)
                        offset += len(item.data)
                        advance(len(item.data))
                except BatchError as error:
                    name = "standard input" if path == "-" else path
                    place = f"{name}, byte {offset:,} ({error.reason})"
                    raise BatchError(error.reason, f"{place}: {error}") from None
