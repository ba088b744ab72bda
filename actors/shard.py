"""The shard actor, and how a coordinator reaches a group of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from ldphh_stream.actors.base import Actor
from ldphh_stream.actors.calls import Handle, Peers, results
from ldphh_stream.engine.manifest import Manifest
from ldphh_stream.engine.messages import Fold, Folded, Query, View
from ldphh_stream.engine.shard import Shard
from ldphh_stream.mathematics.arrays import Ints
from ldphh_stream.storage.store import Files

DECODINGS_AT_ONCE = 4
"""For each coordinator actor. A shard keeps the sums of so many tasks."""


class ShardActor(Actor):
    """Has one `Shard`, which serves every task."""

    def __init__(self, files: Files) -> None:
        self._shard = Shard(files)
        super().__init__(self._shard.work)

    def fold(self, fold: Fold) -> Folded:
        return self._shard.fold(fold)

    def answer(self, view: View, query: Query) -> Ints:
        return self._shard.answer(view, query)

    def _follow(self, manifest: Manifest) -> None:
        self._shard.tasks_at_once = DECODINGS_AT_ONCE * manifest.coordinators


@dataclass(frozen=True)
class RemoteShards:
    """`Shards`, in actors."""

    actors: Sequence[Handle[ShardActor]] | Peers[ShardActor]
    before_query: Callable[[], object] = lambda: None

    def fold(self, folds: Sequence[Fold]) -> list[Folded]:
        return results([self.actors[at].call(ShardActor.fold, it) for at, it in enumerate(folds)])

    def answer(self, queries: Mapping[int, tuple[View, Query]]) -> list[Ints]:
        self.before_query()
        return results([self.actors[at].call(ShardActor.answer, *queries[at]) for at in queries])
