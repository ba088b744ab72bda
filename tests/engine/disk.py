"""The real file system, but with calls that can fail, and power that can be cut."""

import os
import resource
import shutil
import stat
from contextlib import contextmanager


class Disk:
    """`trouble` is called before each system call, and may raise `OSError`."""

    def __init__(self, monkeypatch, trouble):
        self._list, self._synced = os.listdir, {}
        # Only `cut_power` loses what was not synced, so noting a sync is as good as doing it.
        calls = {"fsync": self._note_sync, "link": os.link, "listdir": os.listdir}
        for name, call in (calls | {"mkdir": os.mkdir}).items():
            monkeypatch.setattr(os, name, _preceded(call, trouble))

    def cut_power(self, folder):
        """Lose the names and the bytes that were added since each one's last sync."""
        for name in self._list(folder):
            path = folder / name
            if name not in self.synced_names(folder):
                shutil.rmtree(path) if path.is_dir() else path.unlink()
            elif path.is_dir():
                self.cut_power(path)
            else:
                status = path.stat()
                os.truncate(path, min(status.st_size, self._synced.get(_identity(status), 0)))

    def synced_names(self, folder):
        return self._synced.get(_identity(folder.stat()), ())

    def _note_sync(self, descriptor):
        status = os.fstat(descriptor)
        is_folder = stat.S_ISDIR(status.st_mode)
        self._synced[_identity(status)] = self._list(descriptor) if is_folder else status.st_size


def _identity(status):
    return status.st_ino, stat.S_ISDIR(status.st_mode)


def _preceded(call, trouble):
    def troubled(*arguments, **options):
        trouble()
        return call(*arguments, **options)

    return troubled


@contextmanager
def files_limited_to(size):
    """Have the kernel write part of what is asked, and refuse the rest, as a full disk does."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
