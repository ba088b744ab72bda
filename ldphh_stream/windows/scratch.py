"""An aggregator's bookkeeping, in a temporary file so that memory does not grow with the input."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ldphh_stream.formats import batch
from ldphh_stream.formats.batch import Batch
from ldphh_stream.mathematics.arrays import Words


class Scratch:
    """The ids of the batches seen, and the reports that wait for a window to get counters."""

    def __init__(self) -> None:
        # SQLite keeps a nameless database on disk and removes it when it is closed.
        self._db = sqlite3.connect("", check_same_thread=False)
        self._db.executescript(
            """
            CREATE TABLE seen (id BLOB PRIMARY KEY, digest BLOB) WITHOUT ROWID;
            CREATE TABLE waiting (window INTEGER, reports BLOB);
            CREATE INDEX waiting_by_window ON waiting (window);
            """
        )

    @contextmanager
    def all_or_nothing(self) -> Iterator[None]:
        """Forget what was remembered inside the block, if it raises."""
        self._db.commit()
        with self._db:
            yield

    def remember(self, new: Batch) -> bool:
        """Record a batch's id. Return False for a repeat, and refuse a reused id."""
        digest = new.digest
        if self._db.execute("INSERT OR IGNORE INTO seen VALUES (?, ?)", (new.id, digest)).rowcount:
            return True
        (known,) = self._db.execute("SELECT digest FROM seen WHERE id = ?", (new.id,)).fetchone()
        if known != digest:
            raise batch.id_conflict()
        return False

    def hold(self, window: int, reports: Words) -> None:
        """Keep reports until `release`."""
        self._db.execute("INSERT INTO waiting VALUES (?, ?)", (window, reports.tobytes()))

    def release(self, window: int) -> Iterator[Words]:
        """Yield a window's held reports, and forget them."""
        for (data,) in self._db.execute("SELECT reports FROM waiting WHERE window = ?", (window,)):
            yield np.frombuffer(data, "<u4")
        self._db.execute("DELETE FROM waiting WHERE window = ?", (window,))

    def close(self) -> None:
        """Remove the file."""
        self._db.close()
