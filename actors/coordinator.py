"""The coordinator actor: it gives its tasks' coordinators their turns."""

import asyncio
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple, TypeVar

from ldphh_stream.actors.base import Actor, Parts
from ldphh_stream.actors.calls import Peers, RayFailedError
from ldphh_stream.actors.gateway import GatewayActor, RemoteGateways
from ldphh_stream.actors.precedence import Precedence
from ldphh_stream.actors.shard import DECODINGS_AT_ONCE, RemoteShards, ShardActor
from ldphh_stream.engine.coordinator import Coordinator
from ldphh_stream.engine.manifest import Manifest
from ldphh_stream.engine.messages import Survey, Window, Work
from ldphh_stream.engine.outbox import Message
from ldphh_stream.engine.preparation import prepare
from ldphh_stream.errors import Reason
from ldphh_stream.formats.changes import Comparison, Point
from ldphh_stream.formats.result import Result
from ldphh_stream.storage.store import DamageError, Store

T = TypeVar("T")

# One would leave a core idle while shards answer, and let one large task hold up the others.
_CLOSES_AT_ONCE = 2
_READS_AT_ONCE = DECODINGS_AT_ONCE - _CLOSES_AT_ONCE
_LOOKS_AT_ONCE = 4


class News(NamedTuple):
    """What has closed since the last call, and what is wrong now, each with its task."""

    closed: list[tuple[str, Window]]
    faults: list[tuple[str, Exception]]


class CoordinatorActor(Actor):
    """Has one `Coordinator` for each of its tasks, and does three kinds of work for them.

    | Work | Waits for |
    |---|---|
    | A look at the windows, a stored result or the outbox | Nothing |
    | A read that decodes | What its task is doing now, and a place among the reads |
    | A close or a tick | A place among the closes, and then what its task is doing now |
    """

    def __init__(self, store: Store, index: int, namespace: str) -> None:
        super().__init__(Work())
        self._store, self._index = store, index
        self._gateways = Peers[GatewayActor](namespace, "gateway")
        self._shards = Peers[ShardActor](namespace, "shard")
        self._coordinators = Parts(self._make)
        self._closed: list[tuple[str, Window]] = []
        self._faults: dict[str, Exception] = {}
        self._ticking: dict[str, asyncio.Task[None]] = {}
        self._turns = defaultdict[str, asyncio.Lock](asyncio.Lock)
        self._queued_closes = defaultdict[str, asyncio.Lock](asyncio.Lock)  # one place a task
        self._close_places = asyncio.Semaphore(_CLOSES_AT_ONCE)
        self._precedence = Precedence()
        self._closes = ThreadPoolExecutor(_CLOSES_AT_ONCE)
        self._reads = ThreadPoolExecutor(_READS_AT_ONCE)
        self._looks = ThreadPoolExecutor(_LOOKS_AT_ONCE)

    async def open(self) -> list[DamageError]:
        """Open every task, here and at the gateways. Return what keeps some from opening."""

        async def try_to_open(task: str) -> None:
            try:
                await self.windows(task)
            except DamageError as error:
                self._faults[task] = error

        await asyncio.gather(*map(try_to_open, self._coordinators.tasks))
        await self._survey()
        return [error for error in self._faults.values() if isinstance(error, DamageError)]

    async def windows(
        self,
        task: str,
        start: int = 0,
        end: int = sys.maxsize,
        last: int = sys.maxsize,
        closed_only: bool = False,
    ) -> list[Window]:
        return await self._run(
            self._looks, task, lambda at: at.windows(start, end, last, closed_only)
        )

    async def result(self, task: str, start: int, end: int, values: list[str] | None) -> Result:
        if values is None and (
            final := await self._run(self._looks, task, lambda at: at.final_result(start, end))
        ):
            return final
        return await self._among_the_reads(task, lambda at: at.result(start, end, values))

    async def changes(
        self, task: str, span: tuple[int, int] | None, earlier: tuple[int, int] | None
    ) -> Comparison:
        return await self._among_the_reads(task, lambda at: at.changes(span, earlier))

    async def point(self, task: str, window: int, value: str) -> Point:
        return await self._among_the_reads(task, lambda at: at.point(window, value))

    async def lend_message(self, task: str) -> Message | None:
        return await self._run(self._looks, task, lambda at: at.outbox.lend())

    async def settle_message(self, task: str, window: int, is_done: bool) -> None:
        await self._run(self._looks, task, lambda at: at.outbox.settle(window, is_done))

    async def close(self, task: str, window: int) -> Result:
        return await self._among_the_closes(task, lambda at: at.close(window))

    async def finish(self, task: str) -> None:
        """Return once a task has nothing due, or is served no longer and has no work under way."""
        while task in self._coordinators.tasks and await self._among_the_closes(
            task, Coordinator.tick
        ):
            pass
        async with self._turns[task]:
            pass

    async def checkpoint(self) -> None:
        """Empty the journals of every task that has any."""
        await self._survey()
        for task in [task for task, survey in self._surveys.items() if survey.journal_bytes]:
            await self._among_the_closes(task, Coordinator.checkpoint)

    async def keep_time(self) -> News:
        """Start a tick for each task that needs one. An idle task costs no call and no read."""
        await self._survey()
        faults = [at for at in self._faults.items() if not isinstance(at[1], DamageError)]
        for task, survey in self._surveys.items():
            faults += [(task, DamageError(Reason.DAMAGED, message)) for message in survey.damage]
            if survey.is_due and task not in self._ticking:
                self._ticking[task] = asyncio.create_task(self._tick(task))
        return News([self._closed.pop(0) for _ in range(len(self._closed))], faults)

    async def _survey(self) -> None:
        with self._among_peers():
            gateways = [self._gateways[at] for at in range(self._manifest.gateways)]
            answers = await asyncio.gather(*(at.call(GatewayActor.backlogs) for at in gateways))
        opened, tasks = self._coordinators.opened, self._coordinators.tasks
        self._faults = {task: self._faults[task] for task in self._faults.keys() & tasks}

        def survey(task: str) -> Survey:
            coordinator, fault = opened.get(task), self._faults.get(task)
            if coordinator and all(task in backlogs for backlogs in answers):
                waiting = (Counter(at[task]) for at in answers if at[task])
                found = coordinator.survey(sum(waiting, Counter()))
            else:  # a tick opens it
                found = self._surveys.get(task, Survey())._replace(damage=(), is_due=True)
            if isinstance(fault, DamageError):
                found = found._replace(damage=(*found.damage, str(fault)))
            return found._replace(is_due=True) if fault else found

        self._surveys = {task: survey(task) for task in tasks}

    async def _tick(self, task: str) -> None:
        try:
            while await self._among_the_closes(task, Coordinator.tick):
                pass
            self._faults.pop(task, None)
        except Exception as error:  # noqa: BLE001 - it is reported, and the next tick tries again
            self._faults[task] = error
        finally:
            del self._ticking[task]

    async def _among_the_reads(self, task: str, work: Callable[[Coordinator], T]) -> T:
        with self._precedence.reading(task):
            async with self._turns[task]:
                return await self._run(self._reads, task, work)

    async def _among_the_closes(self, task: str, work: Callable[[Coordinator], T]) -> T:
        async with self._queued_closes[task], self._close_places, self._turns[task]:
            return await self._run(self._closes, task, work)

    async def _run(
        self, threads: ThreadPoolExecutor, task: str, work: Callable[[Coordinator], T]
    ) -> T:
        def run() -> T:
            with self._among_peers(), self._coordinators.use(task) as coordinator:
                return work(coordinator)

        return await asyncio.wrap_future(threads.submit(run))

    def _make(self, manifest: Manifest, task: str) -> Coordinator:
        space = manifest.workspace(self._store, task)
        prepare(space, manifest.gateways)
        shards = RemoteShards(self._shards, partial(self._precedence.give_way, task))
        parts = RemoteGateways(self._gateways, manifest.gateways, task), shards
        return Coordinator(space, *parts, self._work, lambda at: self._closed.append((task, at)))

    def _follow(self, manifest: Manifest) -> None:
        self._coordinators.follow(manifest, manifest.tasks_of(self._index))

    @contextmanager
    def _among_peers(self) -> Iterator[None]:
        try:
            yield
        except RayFailedError:
            self._gateways.forget()
            self._shards.forget()
            raise
