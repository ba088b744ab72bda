"""The gateway actor, and how a coordinator reaches a group of them."""

from collections.abc import Sequence
from dataclasses import dataclass

from ldphh_stream.actors.base import Actor, Parts, probing
from ldphh_stream.actors.calls import Handle, Peers, results
from ldphh_stream.engine.gateway import Gateway
from ldphh_stream.engine.manifest import Manifest
from ldphh_stream.engine.messages import Outcome, Tally, Work
from ldphh_stream.engine.state.journal import Segment
from ldphh_stream.storage.store import Store


class GatewayActor(Actor):
    """Has one `Gateway` for each task. Different tasks' calls run in threads of their own."""

    def __init__(self, store: Store, index: int) -> None:
        super().__init__(Work())
        self._gateways = Parts(
            lambda at, task: Gateway(at.workspace(store, task), index, self._work)
        )

    def submit(self, task: str, bodies: Sequence[bytes]) -> list[Outcome]:
        with self._gateways.use(task) as gateway:
            return gateway.submit(bodies)

    def cut(self, task: str) -> list[Segment]:
        with self._gateways.use(task) as gateway:
            return gateway.cut()

    def segments(self, task: str) -> list[Segment]:
        with self._gateways.use(task) as gateway:
            return gateway.segments()

    def release(self, task: str, names: set[str]) -> None:
        with self._gateways.use(task) as gateway:
            gateway.release(names)

    @probing
    def backlogs(self) -> dict[str, dict[int, int]]:
        """Return the bytes of journal, by opened task and window, without touching the store."""
        return {task: at.standing.backlog for task, at in self._gateways.opened.items()}

    def _follow(self, manifest: Manifest) -> None:
        self._gateways.follow(manifest, manifest.tasks)

    def _tallies(self) -> dict[str, Tally]:
        return {task: at.standing.tally for task, at in self._gateways.opened.items()}


@dataclass(frozen=True)
class RemoteGateways:
    """One task's `Gateways`, in actors."""

    peers: Peers[GatewayActor]
    count: int
    task: str

    def __len__(self) -> int:
        return self.count

    def cut(self) -> list[list[Segment]]:
        return results([actor.call(GatewayActor.cut, self.task) for actor in self._all()])

    def segments(self) -> list[list[Segment]]:
        return results([actor.call(GatewayActor.segments, self.task) for actor in self._all()])

    def release(self, names: set[str]) -> None:
        results([actor.call(GatewayActor.release, self.task, names) for actor in self._all()])

    def _all(self) -> list[Handle[GatewayActor]]:
        return [self.peers[index] for index in range(self.count)]
