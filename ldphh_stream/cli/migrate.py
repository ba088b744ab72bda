"""`ldphh migrate`."""

import click

from ldphh_stream.cli.console import share_done
from ldphh_stream.engine.state.journal import is_segment
from ldphh_stream.engine.workspace import TASKS_FOLDER
from ldphh_stream.errors import InputError
from ldphh_stream.formats.text import inert
from ldphh_stream.storage import migration, open_store


@click.command()
@click.argument("origin", metavar="FROM", type=click.Path(file_okay=False))
@click.argument("destination", metavar="TO", type=click.Path(file_okay=False))
def migrate(origin: str, destination: str) -> None:
    """Move a stopped service's state to another directory or s3://BUCKET/PREFIX.

    It copies everything, reads the copy back, and leaves FROM for you to remove. TO must be new or
    empty. If this is interrupted, run it again.
    """
    source, target = open_store(origin), open_store(destination)
    if TASKS_FOLDER not in source.names(""):
        raise InputError(f"No service has used {origin}. Give as FROM what --data-dir was.")
    with share_done("Migrating") as tell:
        entries = migration.migrate(source, target, is_segment, tell)
    size = sum(entry.size for entry in entries)
    message = (
        f"Copied and verified {len(entries):,} files, {size:,} bytes. Serve with --data-dir "
        f"{destination}, and then remove {origin}."
    )
    click.echo(inert(message))
