"""Making files and directories outlast a power cut."""

import errno
import os
import sys
from pathlib import Path

_CANNOT_SYNC = {errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.ENOTTY, errno.EBADF, errno.EROFS}


def sync_file(descriptor: int) -> None:
    """Make what was written to a descriptor durable. Flush Python's buffer first."""
    if sys.platform == "darwin":
        import fcntl

        # There, fsync leaves the data in the drive's cache. Not every file system has the remedy.
        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
        except OSError as error:
            if error.errno not in _CANNOT_SYNC:
                raise
        else:
            return
    os.fsync(descriptor)


def sync_directory(path: str | Path) -> None:
    """Make a directory's entries durable, as far as its file system can."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except PermissionError:
        # A directory that may not be listed cannot be opened, so it is synced with all the rest.
        if sys.platform != "win32":
            os.sync()
        return
    try:
        sync_file(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:
            raise
    finally:
        os.close(descriptor)


def make_directories(path: Path, mode: int = 0o777) -> None:
    """Durably make a directory and its missing parents. It may exist already."""
    path = path.absolute()
    if not path.parent.exists():
        make_directories(path.parent)
    path.mkdir(mode, exist_ok=True)
    sync_directory(path.parent)  # Even if it existed: its maker may have died before doing so.
