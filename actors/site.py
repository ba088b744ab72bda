"""Where a service's actors run. They have names there, and belong to none of its fronts."""

import hashlib
import random
import socket
import threading
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, Literal, NamedTuple

import ray
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from ldphh_stream.actors.calls import Handle, explaining, find, kill, start
from ldphh_stream.actors.coordinator import CoordinatorActor
from ldphh_stream.actors.gateway import GatewayActor
from ldphh_stream.actors.runtime.cluster import connect
from ldphh_stream.actors.shard import ShardActor
from ldphh_stream.engine.manifest import Manifest
from ldphh_stream.storage.store import Store

_MAX_COORDINATORS = 16
_THREADS = 16
_MAX_WAITING_CALLS = 1 << 16
_REACH_TIMEOUT_S = 0.5
_MAX_KNOCKS = 32


class Post(NamedTuple):
    """A place that one actor fills at a time."""

    role: Literal["gateway", "shard", "coordinator"]
    number: int

    def __str__(self) -> str:
        return f"{self.role}-{self.number}"


class _Node(NamedTuple):
    """A living node of the cluster."""

    id: str
    host: str
    port: int
    resources: dict[str, float]


def posts(manifest: Manifest) -> list[Post]:
    """Return the posts that a manifest asks for."""
    return [
        *(Post("gateway", at) for at in range(manifest.gateways)),
        *(Post("shard", at) for at in range(manifest.shards)),
        *(Post("coordinator", at) for at in range(manifest.coordinators)),
    ]


class Site:
    """One store's part of a Ray cluster. Every method waits for Ray's head."""

    def __init__(self, store: Store) -> None:
        self.store = store
        place = hashlib.sha256(store.locate("").encode(errors="surrogatepass")).hexdigest()
        self._namespace = f"ldphh-{place[:16]}"
        self._choosing = threading.Lock()
        self.nodes: dict[Post, str] = {}
        """Where each post's actor is, as far as this front knows."""
        self.failed_starts = Counter[str]()
        """By node. One that lacks the package or the store is chosen last."""
        self._members: set[str] = set()
        self._moved: set[Post] = set()

    def owner(self) -> str:
        """Return a name for the cluster that every node agrees on, and that outlives its head.

        A front that spells the store's path otherwise would have other actors, so it is no peer.
        """
        heads = [at for at in _alive() if "node:__internal_head__" in at.resources]
        port = ray.get_runtime_context().gcs_address.rpartition(":")[2]
        return f"{heads[0].host}:{port}/{self._namespace}"

    def max_coordinators(self) -> int:
        """Return how many tasks' windows the cluster can decode at once."""
        return min(max(int(ray.cluster_resources().get("CPU", 1)), 1), _MAX_COORDINATORS)

    def fill(self, post: Post) -> Handle[Any]:
        """Return a post's actor, starting one if it has none. Fronts that race get the same."""
        if found := find(self._namespace, str(post)):
            return found
        options = {
            "name": str(post),
            "namespace": self._namespace,
            "lifetime": "detached",
            "get_if_exists": True,
            "max_concurrency": _MAX_WAITING_CALLS if post.role == "coordinator" else _THREADS,
            "scheduling_strategy": NodeAffinitySchedulingStrategy(self._choose(post), soft=False),
        }
        match post.role:
            case "gateway":
                return start(GatewayActor, options, self.store, post.number)
            case "shard":
                return start(ShardActor, options, self.store)
            case "coordinator":
                return start(CoordinatorActor, options, self.store, post.number, self._namespace)

    def vacate(self, post: Post) -> None:
        """End a post's actor, if it has one."""
        if found := find(self._namespace, str(post)):
            kill(found)

    def ask_head(self) -> bool:
        """Say whether Ray's head answers, once it has, or Ray has given up on it."""
        with suppress(RayError, OSError):
            ray.util.list_named_actors()  # `ray.nodes` would crash on a head that started afresh.
            return True
        return False

    def crowded(self) -> Post | None:
        """Return a post whose actor should move to an emptier node, such as one that has joined.

        A post is named once for one set of nodes, or fronts that disagree could never end.
        """
        if not self.ask_head():
            return None
        alive = {at.id: at for at in _alive()}
        if alive.keys() != self._members:
            self._members, self._moved = set(alive), set()
        sound = [at for name, at in alive.items() if not self.failed_starts[name]]
        movable = [
            (self._crowding(post, alive[name]), post)
            for post, name in self.nodes.copy().items()
            if name in alive and post not in self._moved
        ]
        for here, post in sorted(movable, reverse=True):
            if _reached([at for at in sound if self._crowding(post, at) < here]):
                self._moved.add(post)
                return post
        return None

    def _choose(self, post: Post) -> str:
        """Pick the emptiest node that answers."""
        alive = _alive()
        nodes = _reached(alive) or alive

        def rank(node: _Node) -> tuple[float, ...]:
            return self.failed_starts[node.id], *self._crowding(post, node), random.random()

        with self._choosing:
            node = self.nodes[post] = min(nodes, key=rank).id
        return node

    def _crowding(self, post: Post, node: _Node) -> tuple[int, ...]:
        """Return how little a node suits a post, by the other posts that it has."""
        placed = self.nodes.copy().items()
        roles = [at.role for at, its in placed if its == node.id and at != post]
        is_spared = not node.resources.get("CPU")  # as a head often is
        return is_spared, roles.count(post.role), len(roles)


@contextmanager
def site_of(store: Store, address: str | None) -> Iterator[Site]:
    """Have Ray during the block: a private one, or the cluster at `address`."""
    with connect(address):
        yield Site(store)


def _alive() -> list[_Node]:
    keys = "NodeID", "NodeManagerAddress", "NodeManagerPort", "Resources"
    with explaining():
        return [_Node(*(node[key] for key in keys)) for node in ray.nodes() if node["Alive"]]


def _reached(nodes: list[_Node]) -> list[_Node]:
    """Return the nodes that answer. Ray takes long to notice one that does not."""
    with ThreadPoolExecutor(_MAX_KNOCKS) as threads:
        return [at for at, ok in zip(nodes, threads.map(_answers, nodes), strict=True) if ok]


def _answers(node: _Node) -> bool:
    with suppress(OSError), socket.create_connection((node.host, node.port), _REACH_TIMEOUT_S):
        return True
    return False
