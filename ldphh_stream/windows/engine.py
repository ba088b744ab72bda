"""Where an aggregator's work is done: in this process, or on Ray actors."""

from collections.abc import Sequence
from typing import Protocol

from ldphh_stream.formats.result import Estimate, Result
from ldphh_stream.mathematics.arrays import Words
from ldphh_stream.task import Task, protocol_of
from ldphh_stream.windows import coordinator
from ldphh_stream.windows.shard import Shard
from ldphh_stream.windows.sharding import ShardedSums, Sharding


class Engine(Protocol):
    """Shards and a coordinator for one task. Windows are named by their start."""

    def add(self, window: int, reports: Words) -> None:
        """Count checked reports. This may block until the shards have room."""

    def decode(self, window: int) -> Result:
        """Return the result of all reports added to a window."""

    def estimate(self, window: int, result: Result, values: Sequence[str]) -> tuple[Estimate, ...]:
        """Return counts for named values."""

    def drop(self, window: int) -> None:
        """Free a window's counters."""


class LocalEngine:
    """An engine without Ray, for notebooks and tests. Its results are the same."""

    def __init__(self, task: Task, shards: int = 1) -> None:
        protocol = protocol_of(task)
        self._task = task
        self._sharding = Sharding(protocol, shards)
        self._shards = [Shard(protocol.randomiser, buckets) for buckets in self._sharding.ranges]

    def add(self, window: int, reports: Words) -> None:
        """Count checked reports."""
        for shard, own in zip(self._shards, self._sharding.split(reports), strict=True):
            shard.add(window, own)

    def decode(self, window: int) -> Result:
        """Return the result of all reports added to a window."""
        end = window + self._task.window_s
        return coordinator.decode(self._task, self._sums(window), window, end)

    def estimate(self, window: int, result: Result, values: Sequence[str]) -> tuple[Estimate, ...]:
        """Return counts for named values."""
        return coordinator.estimate(self._task, self._sums(window), result, values)

    def drop(self, window: int) -> None:
        """Free a window's counters."""
        for shard in self._shards:
            shard.drop(window)

    def _sums(self, window: int) -> ShardedSums:
        return ShardedSums(
            self._sharding,
            lambda question, asked: [
                self._shards[shard].ask(window, question, *arguments)
                for shard, arguments in asked.items()
            ],
        )
