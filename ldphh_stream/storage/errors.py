"""Why the service could not do what it was asked."""

import errno
from pathlib import Path

from ldphh_stream.errors import LdphhError


class ServiceError(LdphhError):
    """A request failed. `reason` is a stable name for the cause, as in `BatchError`."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(reason, message)
        self.reason = reason

    def __str__(self) -> str:
        return str(self.args[1])


class FencedError(LdphhError):
    """Another process has taken over this one's files, so what it remembers is out of date."""


def damaged(path: Path, finding: str) -> ServiceError:
    """Return the report of a file that cannot be trusted."""
    return ServiceError(
        "damaged",
        f"The file {path} is damaged: {finding}. Restore it from a copy, or move its task's "
        "directory aside to start that task afresh.",
    )


def disk_full() -> ServiceError:
    """Return the refusal of work for which there is no room."""
    return ServiceError(
        "disk_full", "The service's disk is full. Try again once its operator has made room."
    )


def explained(error: OSError) -> ServiceError:
    """Return what a failure of the disk means for the caller."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return disk_full()
    return ServiceError(
        "unavailable", f"The service's storage failed ({error.strerror}). Try again shortly."
    )
