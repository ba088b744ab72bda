"""The shard actor, and the cell sums that a coordinator sees through a group of them."""

from collections.abc import Hashable, Sequence
from typing import Any

import ray

from ldphh_stream.windows.shard import Shard
from ldphh_stream.windows.sharding import ShardedSums, Sharding

ShardActor: Any = ray.remote(Shard)


def remote_sums(sharding: Sharding, shards: Sequence[Any], view: Hashable) -> ShardedSums:
    """Return the sums of `view`, from actors that have an `ask(view, question, ...)` method."""
    return ShardedSums(
        sharding,
        lambda question, asked: ray.get(
            [shards[shard].ask.remote(view, question, *asked[shard]) for shard in asked]
        ),
    )
