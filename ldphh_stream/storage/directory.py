"""A store in a directory of a POSIX file system.

Its paths are strings. A `Path` interns each name, and Python 3.12 may then keep that for ever.
"""

import errno
import os
import re
import secrets
import shutil
import stat
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from io import FileIO
from itertools import chain, filterfalse, starmap
from pathlib import Path
from typing import TypeVar

from ldphh_stream import durable
from ldphh_stream.errors import Reason
from ldphh_stream.storage import packed
from ldphh_stream.storage.store import (
    LOG_START,
    UNFINISHED,
    WHOLE,
    Addition,
    Chunks,
    DamageError,
    Entry,
    Reader,
    Span,
    StoreError,
    Tail,
    check_finished,
    damaged,
    disk_full,
)

T = TypeVar("T")
U = TypeVar("U")

_NOT_STATE = re.compile(r"lock(-\w+)?|lost\+found|draft-[0-9a-f]{16}")
_LOG_KIND = b"JOUR"
FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_MAX_KNOWN_FOLDERS = 1024


class Directory:
    """See `Store`. A log is a file that begins with its acknowledged length, packed."""

    is_remote = False

    def __init__(self, root: Path) -> None:
        self._root = root.absolute()
        self._durable_folders: set[str] = set()

    @contextmanager
    def claim(self, owner: str | None = None, *, to_fill: bool = False) -> Iterator[bool]:
        from ldphh_stream.storage.locks import locked  # not on Windows, where a scratch store works

        with locked(self._root, owner) as is_alone:
            if not to_fill:
                check_finished(self)
            yield is_alone

    def write(self, key: str, chunks: Chunks) -> None:
        with self._using(key) as path:
            self._create(path, chunks)
            self._sync_folder(os.path.dirname(path))

    def publish(self, key: str, data: bytes) -> bool:
        with self._using(key) as path:
            folder = os.path.dirname(path)
            draft = f"{folder}/draft-{secrets.token_hex(8)}"
            self._create(draft, [data])
            try:
                return self._place(draft, path)
            finally:
                _unlink(draft)
                self._sync_folder(folder)  # an earlier writer may have died before doing so

    def read(self, key: str, spans: Sequence[Span] = WHOLE) -> list[bytes]:
        with self._using(key, must_exist=True) as path, open(path, "rb", buffering=0) as file:
            return _read(file, spans)

    @contextmanager
    def open_log(self, key: str) -> Iterator[Reader]:
        with self._using(key, must_exist=True) as path, open(path, "rb", buffering=0) as file:
            yield partial(_read, file)

    def names(self, folder: str) -> list[str]:
        with self._using(folder) as path, suppress(FileNotFoundError):
            return os.listdir(path)
        return []

    def remove(self, keys: Iterable[str]) -> None:
        for key in keys:
            try:
                os.unlink(self.locate(key))
            except OSError:
                shutil.rmtree(self.locate(key), ignore_errors=True)
            if key == UNFINISHED:  # the source may be gone by the time that a crash brought it back
                with self._using("") as root:
                    self._sync_folder(root)

    def begin_log(self, key: str, copy: Chunks = (), acknowledged: int | None = None) -> None:
        self.write(key, chain([_log_header(acknowledged or LOG_START)], copy))

    def append(self, additions: Iterable[Addition]) -> Iterator[bool]:
        for addition in additions:
            self._append(*addition)
            yield False

    def flush_logs(self, keys: Sequence[str]) -> None:
        pass

    def settle_log(self, key: str) -> Tail:
        acknowledged = self._acknowledged(key)
        with self._using(key, must_exist=True) as path, open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            self._sync_file(file.fileno())
        return Tail(size, acknowledged)

    def entries(self, is_log: Callable[[str], object]) -> list[Entry]:
        def entry(key: str, size: int) -> Entry:
            if not is_log(key) or size < LOG_START:  # that one was never begun
                return Entry(key, size)
            try:
                return Entry(key, size, self._acknowledged(key))
            except DamageError:
                return Entry(key, size, size)  # so that no broken record passes for a torn one

        return list(starmap(entry, self._sizes("")))

    def at_once(self, function: Callable[[T], U], items: Iterable[T]) -> list[U]:
        return list(map(function, items))

    def room(self) -> int:
        with self._using("") as path:
            return shutil.disk_usage(path).free

    def locate(self, key: str) -> str:
        return f"{self._root}/{key}"

    def _append(self, key: str, offset: int, chunks: Chunks) -> None:
        with self._using(key) as path:
            try:
                with open(path, "r+b") as file:
                    file.seek(offset)
                    file.writelines(chunks)
                    file.flush()
                    self._sync_file(file.fileno())
                    header = _log_header(file.tell())
                    file.seek(0)
                    file.write(header)  # not synced, since a length that lags is safe
            except OSError:
                os.truncate(path, offset)
                raise

    def _acknowledged(self, key: str) -> int:
        return int.from_bytes(packed.read(self, key, _LOG_KIND, 0, LOG_START)[1], "little")

    def _sizes(self, folder: str) -> Iterator[tuple[str, int]]:
        for key in filterfalse(_NOT_STATE.fullmatch, (folder + at for at in self.names(folder))):
            with self._using(key) as path:
                status = os.stat(path)
            if stat.S_ISDIR(status.st_mode):
                yield from self._sizes(f"{key}/")
            else:
                yield key, status.st_size

    def _create(self, path: str, chunks: Chunks) -> None:
        self._make_folder(os.path.dirname(path))
        try:
            with open(path, "xb") as file:
                file.writelines(chunks)
                file.flush()
                self._sync_file(file.fileno())
        except OSError:
            _unlink(path)
            raise

    def _make_folder(self, folder: str) -> None:
        is_root = len(folder) <= len(self.locate(""))
        if is_root or (folder in self._durable_folders and os.path.isdir(folder)):
            return
        self._durable_folders.discard(folder)
        self._make_folder(parent := os.path.dirname(folder))
        with suppress(FileExistsError):
            os.mkdir(folder)
        self._sync_folder(parent)  # even if it existed: its maker may have died first
        if len(self._durable_folders) >= _MAX_KNOWN_FOLDERS:
            self._durable_folders.clear()
        self._durable_folders.add(folder)

    def _place(self, draft: str, path: str) -> bool:
        with suppress(FileExistsError, FileNotFoundError):  # a rival won, and may have tidied up
            os.link(draft, path)  # unlike a rename, this never replaces a file
            return True
        return False

    def _sync_file(self, descriptor: int) -> None:
        durable.sync_file(descriptor)

    def _sync_folder(self, folder: str) -> None:
        durable.sync_directory(folder)

    @contextmanager
    def _using(self, key: str, *, must_exist: bool = False) -> Iterator[str]:
        try:
            yield self.locate(key)
        except OSError as error:
            if must_exist and isinstance(error, FileNotFoundError):
                raise damaged(self.locate(key), "it is missing") from None
            raise self._explained(error) from error

    def _explained(self, error: OSError) -> StoreError:
        if error.errno in FULL:
            return disk_full()
        return StoreError(
            Reason.UNAVAILABLE,
            f"The service's storage failed ({error.strerror}). Try again shortly. If this lasts, "
            "check the data directory's disk and permissions.",
        )


def _unlink(path: str) -> None:
    with suppress(FileNotFoundError):
        os.unlink(path)


def _read(file: FileIO, spans: Sequence[Span]) -> list[bytes]:
    parts = []
    for offset, length in spans:
        file.seek(offset)
        parts.append(file.read(length))
    return parts


def _log_header(acknowledged: int) -> bytes:
    return packed.pack(_LOG_KIND, None, acknowledged.to_bytes(8, "little"))
