"""The service's actors. Each hosts one plain object per task, and only passes calls on."""

import os
import time
from collections.abc import Callable, Mapping, Sequence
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
        try:
            if task not in self._opened:
                self._opened[task] = self._make(self._stores[task])
            return getattr(self._opened[task], method)(*arguments)
        except FencedError as error:
            self._opened.pop(task, None)  # if calls still come here, the next one recovers
            raise explain(error) from error
        except OSError as error:
            raise explained(error) from error

    @ray.method(concurrency_group="probe")
    def vitals(self) -> dict[str, Any]:
        """Describe this process and its work. This answers while a long call is running."""
        work: list[Work] = [member.work for member in list(self._opened.values())]
        return {
            "pid": os.getpid(),
            "node": ray.get_runtime_context().get_node_id(),
            "started_at": self._started_at,
            "reports": sum(done.reports for done in work),
            "bytes": sum(done.bytes for done in work),
            "cpu_s": round(time.process_time() - self._cpu_at_start_s, 3),
        }


def actor_class(role: str) -> Any:
    """Return an actor class that `ps` and Ray's tools show under the role's name."""
    named = type(role.title(), (Host,), {"__module__": __name__})
    return ray.remote(concurrency_groups={"probe": 1})(named)


class RemoteGroup:
    """One task's objects in some actors. See `storage.group.Group`."""

    def __init__(self, actors: Sequence[Any], task: str) -> None:
        self._actors, self._task = actors, task

    def __len__(self) -> int:
        return len(self._actors)

    def call(self, method: str, arguments: Mapping[int, tuple[Any, ...]]) -> Sequence[Any]:
        """See `Group.call`."""
        calls = [self._actors[at].call.remote(self._task, method, *arguments[at]) for at in arguments]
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
