"""The coordinator actor: it decodes a window by querying the shard actors."""

from collections.abc import Sequence
from typing import Any

import ray

from ldphh_stream.actors.shard import remote_sums
from ldphh_stream.formats.result import Estimate, Result
from ldphh_stream.task import Task, protocol_of
from ldphh_stream.windows import coordinator
from ldphh_stream.windows.sharding import Sharding


class Coordinator:
    """Holds no state but its shards' handles."""

    def __init__(self, task: Task, shards: Sequence[Any]) -> None:
        self._task = task
        self._shards = shards
        self._sharding = Sharding(protocol_of(task), len(shards))

    def decode(self, window: int) -> Result:
        """Return a window's result."""
        sums = remote_sums(self._sharding, self._shards, window)
        return coordinator.decode(self._task, sums, window, window + self._task.window_s)

    def estimate(self, window: int, result: Result, values: Sequence[str]) -> tuple[Estimate, ...]:
        """Return counts for named values."""
        sums = remote_sums(self._sharding, self._shards, window)
        return coordinator.estimate(self._task, sums, result, values)


CoordinatorActor: Any = ray.remote(Coordinator)
