"""The client that an app embeds."""

import atexit
import os
import zlib
from pathlib import Path
from typing import Self

from ldphh_stream.client.courier import Courier
from ldphh_stream.client.device import Device
from ldphh_stream.client.limits import DEFAULT_MAX_EPSILON, DEFAULT_MIN_WINDOW_S, Limits
from ldphh_stream.client.notices import Notices
from ldphh_stream.client.store import Store
from ldphh_stream.client.transport import Transport
from ldphh_stream.errors import InputError
from ldphh_stream.task import NAME_PATTERN, Task

_CLOSE_TIMEOUT_S = 2.0
_open_clients: set["Client"] = set()


class Client:
    """Reports at most one value per window, privately, whatever the server says.

    `task` is a task's name, or a bundled task: a `Task`, or the path of its `.toml` file. A task
    whose ε is above `max_epsilon` (2), or whose windows are shorter than `min_window_s` (an
    hour), gets no reports; for a bundled task the two default to its own. `budget` caps the total
    ε in any `budget_period_s`, over all tasks that share a `state_dir` (by default, a service).
    With `cover`, a window without a value gets a vote for nothing, and uploads wait for the
    window's end. `token` is the service's upload token.

    Make one per task and keep it. It is safe across threads, forks and processes.
    """

    def __init__(
        self,
        url: str,
        task: str | os.PathLike[str] | Task,
        *,
        max_epsilon: float | None = None,
        min_window_s: float | None = None,
        budget: float | None = None,
        budget_period_s: float = 86400,
        cover: bool = False,
        token: str | None = None,
        state_dir: str | os.PathLike[str] | None = None,
    ) -> None:
        task = _task_or_name(task)
        bundled = task if isinstance(task, Task) else None
        if max_epsilon is None:
            max_epsilon = bundled.epsilon if bundled else DEFAULT_MAX_EPSILON
        if min_window_s is None:
            min_window_s = bundled.window_s if bundled else DEFAULT_MIN_WINDOW_S
        limits = Limits(max_epsilon, min_window_s, budget, budget_period_s)
        if bundled:
            limits.check(bundled)
        name = task.name if isinstance(task, Task) else task
        transport, notices = Transport(url, name, token), Notices(name)
        store = Store(_state_directory(state_dir, transport.url))
        self._device = Device(task, limits, store, notices, cover=cover)
        self._courier = Courier(self._device, transport, notices)
        _open_clients.add(self)
        self._courier.wake()

    def record(self, value: str) -> None:
        """Offer a value. The first in each window is reported, and "" votes for nothing.

        This never waits for the network, and never raises for a fault of network or disk.
        """
        if not isinstance(value, str):
            raise InputError(
                f'The value is of type {type(value).__name__}. Give a string, or "" for nothing.'
            )
        if self not in _open_clients:
            raise InputError("The client is closed. Record before closing it, or make another.")
        if self._device.record(value) and not self._device.cover:
            self._courier.wake()

    def flush(self, timeout_s: float = 10.0) -> bool:
        """Send now, retrying for up to `timeout_s`. Say whether nothing is left to send."""
        if not (isinstance(timeout_s, int | float) and timeout_s >= 0):
            raise InputError(f"timeout_s is {timeout_s!r:.80}. Make it a number, 0 or more.")
        return self._courier.flush(timeout_s, retry=True)

    def close(self) -> None:
        """Try once to send, for up to two seconds, and stop. This also happens at exit."""
        self._courier.flush(_CLOSE_TIMEOUT_S, retry=False)
        self._courier.stop()
        _open_clients.discard(self)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _after_fork(self) -> None:
        self._device.after_fork()
        self._courier.reset()
        if self._device.cover:  # otherwise the thread can wait until there is a value
            self._courier.wake()


def _task_or_name(task: object) -> Task | str:
    if isinstance(task, os.PathLike) or (isinstance(task, str) and task.endswith(".toml")):
        return Task.load(task)
    if isinstance(task, Task) or (isinstance(task, str) and NAME_PATTERN.fullmatch(task)):
        return task
    raise InputError(
        f"The task is {task!r:.80}. Give its name, the path of its .toml file, or a Task."
    )


def _state_directory(chosen: str | os.PathLike[str] | None, url: str) -> Path:
    if chosen is not None:
        if not (isinstance(chosen, str | os.PathLike) and os.fspath(chosen)):
            raise InputError(f"state_dir is {chosen!r:.80}. Give the path of a directory.")
        return Path(chosen).expanduser().absolute()
    base = Path(os.environ.get("XDG_STATE_HOME", ""))
    if not base.is_absolute():  # a ledger that moved with the working directory would be no ledger
        try:
            base = Path.home() / ".local" / "state"
        except RuntimeError:
            raise InputError("There is no home directory for the ledger. Set state_dir.") from None
    return base / "ldphh-stream" / f"{zlib.crc32(url.encode()):08x}"


@atexit.register
def _close_all() -> None:
    for client in list(_open_clients):
        client.close()


def _revive_all() -> None:
    for client in _open_clients:
        client._after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_revive_all)
