"""The service's actors. Each hosts one plain object per task, and only passes calls on."""

import os
import socket
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError

from ldphh_stream.errors import LdphhError
from ldphh_stream.storage.catalog import Store
from ldphh_stream.storage.errors import FencedError, ServiceError, explained
from ldphh_stream.storage.work import Work


class Host:
    """Opens a task's object on first use: an error in `__init__` would end an actor for good."""

    def __init__(self, stores: Mapping[str, Store], make: Callable[[Store], Any]) -> None:
        self._stores, self._make = stores, make
        self._opened: dict[str, Any] = {}
        self._started_at, self._cpu_at_start_s = time.time(), time.process_time()

    def call(self, task: str, method: str, *arguments: Any) -> Any:
        """Call a method of a task's object."""
        with self._member(task) as member:
            return getattr(member, method)(*arguments)

    def open_all(self) -> None:
        """Open every task's object now, so that a fault shows before the service starts."""
        for task in self._stores:
            with self._member(task):
                pass

    @ray.method(concurrency_group="probe")
    def vitals(self) -> dict[str, Any]:
        """Describe this process and its work. This answers while a long call is running."""
        work: dict[str, Work] = {task: member.work for task, member in self._opened.copy().items()}
        return {
            "pid": os.getpid(),
            "node": ray.get_runtime_context().get_node_id(),
            "started_at": self._started_at,
            "reports": sum(done.reports for done in work.values()),
            "bytes": sum(done.bytes for done in work.values()),
            "cpu_s": round(time.process_time() - self._cpu_at_start_s, 3),
            "standing": {task: done.standing for task, done in work.items() if done.standing},
        }

    @contextmanager
    def _member(self, task: str) -> Iterator[Any]:
        try:
            if task not in self._opened:
                _check_visible(self._stores[task])
                self._opened[task] = self._make(self._stores[task])
            yield self._opened[task]
        except FencedError as error:
            self._opened.pop(task, None)  # if calls still come here, the next one recovers
            raise explain(error) from error
        except OSError as error:
            raise explained(error) from error


def _check_visible(store: Store) -> None:
    if not store.directory.is_dir():
        raise ServiceError(
            "damaged",
            f"The machine {socket.gethostname()} cannot see {store.directory}. Mount the data "
            "directory at the same path on every node of the cluster.",
        )


def actor_class(role: str) -> Any:
    """Return an actor class that `ps` and Ray's tools show under the role's name."""
    named = type(role.title(), (Host,), {"__module__": __name__})
    options: dict[str, Any] = {"concurrency_groups": {"probe": 1}}
    return ray.remote(**options)(named)


class RemoteGroup:
    """One task's objects in some actors. See `storage.group.Group`."""

    def __init__(self, actors: Sequence[Any], task: str) -> None:
        self._actors, self._task = actors, task

    def __len__(self) -> int:
        return len(self._actors)

    def call(self, method: str, arguments: Mapping[int, tuple[Any, ...]]) -> Sequence[Any]:
        """See `Group.call`."""
        return wait_for(
            [self._actors[at].call.remote(self._task, method, *arguments[at]) for at in arguments]
        )


def wait_for(calls: list[Any]) -> list[Any]:
    """Return the answers to some calls, or raise one of the package's own errors."""
    try:
        return list(ray.get(calls))
    except RayError as error:
        raise explain(error) from None


def explain(error: Exception) -> Exception:
    """Return the error that an actor raised, or say that the call's outcome is unknown."""
    if isinstance(error, RayTaskError):
        cause = error.cause
        if not isinstance(cause, RayError):
            return cause if isinstance(cause, LdphhError) else error
    return ServiceError(
        "unavailable",
        "Part of the service is restarting, so this may or may not have been done. It is safe to "
        "try again.",
    )
