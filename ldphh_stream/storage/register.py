"""A document with one writer at a time, who finds out when it has been replaced."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ldphh_stream.storage import files
from ldphh_stream.storage.errors import FencedError, ServiceError, damaged

_KIND = b"REGI"


class Register:
    """Owns a directory in which each version of a document is a file named by its epoch.

    Writing creates the next epoch, which only one process can do. Taking ownership is a write too,
    so it fences the previous owner, whether that is dead or only cut off.
    """

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._epoch, self.document = _latest(directory)
        self.write(self.document)

    def write(self, document: Any) -> None:
        """Durably replace the document, or raise `FencedError`.

        A write that fails after taking effect fences its own writer, whose memory is now behind.
        """
        path = _path(self._directory, self._epoch + 1)
        try:
            files.publish(path, files.pack(_KIND, document))
        except FileExistsError:
            raise self._fenced() from None
        older = [other for other in self._directory.iterdir() if other != path]
        if _newest_epoch(self._directory) != self._epoch + 1:  # the name was free again
            raise self._fenced()
        self._epoch, self.document = self._epoch + 1, document
        files.remove(older)

    def check(self) -> None:
        """Raise `FencedError` unless any later owner will see all that this one has written."""
        if _newest_epoch(self._directory) != self._epoch:
            raise self._fenced()

    def sweep(self, directory: Path, keep: set[str]) -> None:
        """Remove the other files of a directory that the register's owner manages."""
        litter = [path for path in directory.iterdir() if path.name not in keep]
        self.check()  # after listing, so that none of them can be a later owner's
        files.remove(litter)

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Read files that the document names. That a later owner removed one is not damage."""
        try:
            yield
        except ServiceError:
            self.check()
            raise

    def _fenced(self) -> FencedError:
        return FencedError(f"Another process has taken over {self._directory}.")


def create(directory: Path, document: Any) -> None:
    """Make a register that has no owner yet."""
    files.make_directory(directory)
    files.publish(_path(directory, 1), files.pack(_KIND, document))


def peek(directory: Path) -> Any:
    """Return a register's document without owning it."""
    return _latest(directory)[1]


def _latest(directory: Path) -> tuple[int, Any]:
    while True:
        epoch = _newest_epoch(directory)
        try:
            return epoch, files.read(_path(directory, epoch), _KIND)[0]
        except ServiceError:
            if _newest_epoch(directory) == epoch:  # else it was replaced as we read
                raise


def _newest_epoch(directory: Path) -> int:
    try:
        return max(int(name) for name in os.listdir(directory) if name.isdecimal())  # noqa: PTH208
    except (FileNotFoundError, ValueError):
        raise damaged(directory, "it is missing or empty") from None


def _path(directory: Path, epoch: int) -> Path:
    return directory / f"{epoch:012}"
