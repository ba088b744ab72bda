"""A store for one run: a temporary directory that is never synced."""

import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ldphh_stream.errors import Reason
from ldphh_stream.storage.directory import Directory
from ldphh_stream.storage.store import StoreError

_placing = threading.Lock()


class Scratch(Directory):
    """Only one process publishes here, so it needs no hard links."""

    def _place(self, draft: str, path: str) -> bool:
        with _placing:
            if is_free := not os.path.exists(path):
                os.rename(draft, path)
        return is_free

    def _sync_file(self, descriptor: int) -> None:
        pass

    def _sync_folder(self, folder: str) -> None:
        pass

    def _explained(self, error: OSError) -> StoreError:
        return StoreError(
            Reason.UNAVAILABLE,
            f"Cannot use the temporary directory {self._root} ({error.strerror}). Set TMPDIR to "
            "one that has room, and that nothing cleans meanwhile.",
        )


@contextmanager
def scratch(parent: Path | None = None) -> Iterator[Scratch]:
    """Yield an empty store, and remove it afterwards."""
    with tempfile.TemporaryDirectory(prefix="ldphh-", dir=parent) as root:
        yield Scratch(Path(root))
