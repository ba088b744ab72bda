"""`ldphh encode`."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import click

from ldphh_stream.cli import options
from ldphh_stream.cli.console import note, progress, total_bytes, warn
from ldphh_stream.cli.input_options import input_options
from ldphh_stream.client.encoder import BATCH_VALUES, Encoder
from ldphh_stream.errors import InputError
from ldphh_stream.formats.batch import MAGIC
from ldphh_stream.inputs import ReadOptions, Rows, read_values, regroup
from ldphh_stream.task import Task, protocol_of

_LONG = 256  # characters


@click.command()
@options.task_argument
@click.argument("values", metavar="VALUES")
@click.option("-o", "--output", metavar="REPORTS", required=True, help="The report file to write.")
@input_options
@options.seed_option
def encode(
    task: Task, values: str, output: str, read_options: ReadOptions, seed: int | None
) -> None:
    """Randomise a file of values into reports, as that many devices would."""
    if seed is not None:
        warn("Seeded reports are for simulation only: whoever knows the seed can undo the privacy.")
    encoder, now, encoded = Encoder(task, seed=seed), time.time(), 0
    with _report_file(output) as file, progress("Encoding", total_bytes([values])) as advance:
        chunks = read_values(values, read_options, on_progress=advance)
        # A chunk is so many bytes of the file, and its number of rows would reveal their lengths.
        for rows in regroup((_shortened(task, rows) for rows in chunks), BATCH_VALUES):
            at = now if rows.times is None else rows.times
            file.writelines(encoder.encode(rows.values, counts=rows.counts, at=at))
            encoded += len(rows.values) if rows.counts is None else int(rows.counts.sum())
    note(f"Encoded {encoded:,} values.")
    report_empty_votes(task, encoder.empty_votes)


def _shortened(task: Task, rows: Rows) -> Rows:
    """Cut very long values now, so that a batch's worth of them takes little memory."""
    if max(map(len, rows.values), default=0) <= _LONG:
        return rows
    canonical = protocol_of(task).domain.canonical
    values = [value if len(value) <= _LONG else canonical(value) or "" for value in rows.values]
    return Rows(values, rows.counts, rows.times)


def report_empty_votes(task: Task, count: int) -> None:
    """Say how many values became votes for nothing, if any did."""
    if count:
        cause = f"empty or outside the alphabet {task.alphabet!r}" if task.alphabet else "empty"
        warn(f"{count:,} of the values were {cause}, so their reports vote for nothing.")


@contextmanager
def _report_file(output: str) -> Iterator[BinaryIO]:
    """Open the output. A regular file appears only once it is whole."""
    if output == "-":
        if sys.stdout.isatty():
            raise InputError("Reports are binary. Give -o a file, or pipe the output.")
        yield sys.stdout.buffer
        return
    path = Path(output)
    if path.exists() and not path.is_file():
        with path.open("wb") as file:
            yield file
        return
    path = path.resolve()
    _refuse_to_overwrite_other_data(path)
    if not path.parent.is_dir():
        raise InputError(f"The folder of {output!r} does not exist. Make it, or write elsewhere.")
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            yield file
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _refuse_to_overwrite_other_data(path: Path) -> None:
    if path.exists():
        with path.open("rb") as file:
            if not MAGIC.startswith(file.read(len(MAGIC))):
                raise InputError(
                    f"{str(path)!r} exists and is not a report file. Give -o another name."
                )
