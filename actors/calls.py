"""Calls to actors, typed by the actors' own methods. They raise only the package's errors."""

from collections.abc import Awaitable, Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar, cast, overload

import ray
from ray.exceptions import ActorUnavailableError, RayError, RayTaskError

from ldphh_stream.actors.runtime import failures
from ldphh_stream.actors.runtime.cluster import spread
from ldphh_stream.errors import LdphhError, Reason, ServiceError

A = TypeVar("A", covariant=True)
P = ParamSpec("P")
R = TypeVar("R")


class RayFailedError(ServiceError):
    """Ray did not bring a call's answer, so the call may or may not have been done."""

    is_for_good = False
    """False if the actor may only be out of reach."""

    def for_caller(self) -> ServiceError:
        """Its own message is for the operator."""
        return ServiceError(
            self.reason,
            "Part of the service is restarting, so this may or may not have been done. It is safe "
            "to try again.",
        )


@dataclass(frozen=True)
class Call(Generic[R]):
    """A call that is under way. Await it, or block for its `result`."""

    reference: Any

    def result(self) -> R:
        with explaining():
            return cast(R, ray.get(self.reference))

    def __await__(self) -> Generator[Any, None, R]:
        with explaining():
            return cast(R, (yield from self.reference.__await__()))


@dataclass(frozen=True)
class Handle(Generic[A]):
    """One actor process."""

    actor: Any

    @overload
    def call(
        self, method: Callable[Concatenate[A, P], Awaitable[R]], *args: P.args, **_: P.kwargs
    ) -> Call[R]: ...
    @overload
    def call(
        self, method: Callable[Concatenate[A, P], R], *args: P.args, **_: P.kwargs
    ) -> Call[R]: ...
    def call(self, method: Callable[..., Any], *args: Any, **_: Any) -> Call[Any]:
        """Start a call, as in `gateway.call(GatewayActor.submit, task, bodies)`."""
        return Call(getattr(self.actor, method.__name__).remote(*args))


class Peers(Generic[A]):
    """The actors of one role, found by their names, and again once they may have been replaced."""

    def __init__(self, namespace: str, role: str) -> None:
        self._namespace, self._role = namespace, role
        self._found: dict[int, Handle[A]] = {}

    def __getitem__(self, index: int) -> Handle[A]:
        handle = self._found.get(index) or find(self._namespace, f"{self._role}-{index}")
        if handle is None:
            raise RayFailedError(Reason.UNAVAILABLE, f"A {self._role} is being replaced.")
        self._found[index] = handle
        return handle

    def forget(self) -> None:
        self._found = {}


def start(kind: Callable[P, A], options: dict[str, Any], *args: P.args, **_: P.kwargs) -> Handle[A]:
    """Start an actor. `options` are Ray's."""
    actor_class: Any = ray.remote(concurrency_groups={"probe": 1})(kind)  # type: ignore[call-overload]
    with explaining():
        return Handle(actor_class.options(**spread() | options).remote(*args))


def find(namespace: str, name: str) -> Handle[Any] | None:
    """Return the actor that has a name, if one is alive or starting."""
    with explaining(), suppress(ValueError):
        return Handle(ray.get_actor(name, namespace=namespace))
    return None


def kill(handle: Handle[object]) -> None:
    """End an actor, even one that hangs or is out of reach. Calls to it then fail."""
    if ray.is_initialized():
        with suppress(RayError, ValueError):
            ray.kill(handle.actor)


def results(calls: Sequence[Call[R]]) -> list[R]:
    """Block until some calls have ended, and return their answers."""
    with explaining():
        return list(ray.get([call.reference for call in calls]))


@contextmanager
def explaining() -> Iterator[None]:
    """Turn Ray's errors into the package's."""
    try:
        yield
    except RayError as error:
        cause = error.cause if isinstance(error, RayTaskError) else error
        if isinstance(cause, LdphhError):
            raise cause from None
        if not isinstance(cause, RayError | MemoryError | ImportError):
            raise  # a fault of the program
        failure = RayFailedError(Reason.UNAVAILABLE, failures.explain(error))
        failure.is_for_good = not isinstance(error, ActorUnavailableError)
        raise failure from None
