"""A service's gateways, shards and coordinator on Ray, as its HTTP fronts see them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import ray
from ray.exceptions import ActorDiedError, RayError

from ldphh_stream.actors.cluster import connect, spread
from ldphh_stream.actors.hosts import RemoteGroup, actor_class, explain
from ldphh_stream.errors import InputError
from ldphh_stream.storage.catalog import Store
from ldphh_stream.storage.coordinator import Coordinator
from ldphh_stream.storage.gateway import Gateway
from ldphh_stream.storage.shard import Shard

# A gateway's calls are not retried, so that "duplicate" always means that the sender repeated itself.
_RETRIES = {"gateway": 0, "shard": 3, "coordinator": 3}


@dataclass
class Actor:
    """One actor, across its restarts. Its methods raise the package's own errors."""

    role: str
    index: int
    handle: Any
    is_gone: bool = False
    """Whether it will never be restarted, because the service that started it has stopped."""

    async def call(self, task: str, method: str, *arguments: Any) -> Any:
        """Call a method of the object that it hosts for a task."""
        try:
            return await self.handle.call.remote(task, method, *arguments)
        except RayError as error:
            raise explain(error) from None

    async def vitals(self) -> dict[str, Any]:
        """See `Host.vitals`."""
        try:
            return dict(await self.handle.vitals.options(max_task_retries=1).remote())
        except RayError as error:
            self.is_gone = isinstance(error, ActorDiedError)
            raise explain(error) from None


@dataclass(frozen=True)
class Deployment:
    """All the actors of one service."""

    gateways: Sequence[Actor]
    shards: Sequence[Actor]
    coordinator: Actor

    def __iter__(self) -> Iterator[Actor]:
        return iter([*self.gateways, *self.shards, self.coordinator])


@contextmanager
def deployed(
    stores: Mapping[str, Store], gateways: int, shards: int, address: str | None, run_id: str
) -> Iterator[Deployment]:
    """Start the actors, which Ray restarts whenever they die, and end them after the block."""
    started: list[Actor] = []

    def start(role: str, index: int, make: Callable[[Store], Any]) -> Actor:
        options = spread() | {"max_restarts": -1, "max_task_retries": _RETRIES[role]}
        options |= {"name": f"{role}-{index}", "namespace": run_id}
        started.append(Actor(role, index, actor_class(role).options(**options).remote(stores, make)))
        return started[-1]

    with connect(address):
        try:
            fronts = [start("gateway", at, partial(Gateway, index=at)) for at in range(gateways)]
            backs = [start("shard", at, partial(Shard, index=at)) for at in range(shards)]
            handles = [[actor.handle for actor in group] for group in (fronts, backs)]
            yield Deployment(fronts, backs, start("coordinator", 0, partial(_coordinator, *handles)))
        finally:
            for actor in started:
                ray.kill(actor.handle)


@contextmanager
def joined(gateways: int, shards: int, address: str, run_id: str) -> Iterator[Deployment]:
    """Find the actors that another process has `deployed`."""

    def find(role: str, index: int) -> Actor:
        try:
            return Actor(role, index, ray.get_actor(f"{role}-{index}", namespace=run_id))
        except ValueError:
            raise InputError(
                f"No service for this data directory is running on the cluster at {address}. "
                "Start one without --join first."
            ) from None

    with connect(address):
        yield Deployment(
            [find("gateway", index) for index in range(gateways)],
            [find("shard", index) for index in range(shards)],
            find("coordinator", 0),
        )


def _coordinator(gateways: Sequence[Any], shards: Sequence[Any], store: Store) -> Coordinator:
    name = store.task.name
    return Coordinator(store, RemoteGroup(gateways, name), RemoteGroup(shards, name))
