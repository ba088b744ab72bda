"""Uploads through every front, and a watch on their readiness and on the closing of windows."""

import asyncio
import itertools
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable
from typing import NamedTuple

import httpx

from bench.faults.hosts import Host
from bench.faults.site import GATEWAYS, PORT, PUBLIC_PORT, Site
from ldphh_stream import Encoder, Task
from ldphh_stream.engine.state import ids
from ldphh_stream.formats import batch
from support.fleet import make_task

PATIENT = make_task(name="patient", epsilon=4, expected_reports=10_000, window_s=10, grace_s=300)
"""Its grace period outlasts any outage, so every one of its batches must count."""
PROMPT = make_task(name="prompt", epsilon=4, expected_reports=10_000, window_s=3, grace_s=2)
"""Its windows close amid the uploads, so a batch must count unless it was told that it is late."""
TASKS = (PATIENT, PROMPT)

PERIOD_S = 1
"""Between two uploads through one front to one gateway, and between two looks at a front."""
_TIMEOUT_S = 15
_RETRIERS = 2
_VALUES = {"the": 250, "of": 150, "people": 100}


class Upload(NamedTuple):
    """A batch's first try."""

    front: Host
    gateway: int
    sent_at: float
    ended_at: float
    is_acknowledged: bool


class Devices:
    def __init__(self, site: Site, seed: int) -> None:
        self._site = site
        self._encoders = {task.name: Encoder(task, seed=seed) for task in TASKS}
        self._http = httpx.AsyncClient(
            headers={"Authorization": f"Bearer {site.admin_token}"},
            timeout=_TIMEOUT_S,
            limits=httpx.Limits(max_keepalive_connections=0),
            trust_env=False,
        )
        self._unsettled: asyncio.Queue[tuple[Task, bytes]] = asyncio.Queue()
        self._is_sending = True
        self.uploads: list[Upload] = []
        self.counted: dict[str, list[bytes]] = defaultdict(list)
        self.late: dict[str, int] = defaultdict(int)
        self.ready_at: dict[Host, list[float]] = defaultdict(list)
        """When each front said that it is ready. Probes that a cut held up arrive together."""
        self.closed_at: list[float] = []
        """When each window of `PROMPT` was first seen closed."""
        self._closed: dict[str, dict] = {}

    async def run(self) -> None:
        """Go on until `settle` is called, and then until every batch has its final answer."""
        async with asyncio.TaskGroup() as retriers:
            retrying = [retriers.create_task(self._retry()) for _ in range(_RETRIERS)]
            async with asyncio.TaskGroup() as group:
                for turn in itertools.takewhile(lambda _: self._is_sending, itertools.count()):
                    for front in self._site.hosts:
                        for request in self._requests(front, turn):
                            group.create_task(request)
                        await asyncio.sleep(PERIOD_S / len(self._site.hosts))
            await self._unsettled.join()
            for retrier in retrying:
                retrier.cancel()

    def settle(self) -> None:
        self._is_sending = False

    async def ask(self, front: Host, path: str, method: str = "GET") -> dict | None:
        """Return a route's answer, or None if there is none or it is a refusal."""
        try:
            response = await self._http.request(method, f"http://{front.address}:{PORT}{path}")
        except httpx.TransportError:
            return None
        return response.json() if response.is_success else None

    def _requests(self, front: Host, turn: int) -> list[Awaitable[None]]:
        uploads = [self._upload(front, at, TASKS[(turn + at) % 2]) for at in range(GATEWAYS)]
        # Lists grow long, so the fronts take turns.
        listing = [self._list_windows(front)] if (turn + front.number) % 2 else []
        return [*uploads, self._probe(front), *listing]

    async def _upload(self, front: Host, gateway: int, task: Task) -> None:
        data, sent_at = self._batch_for(task, gateway), time.monotonic()
        answer = await self._post(front, task, data)
        self.uploads.append(Upload(front, gateway, sent_at, time.monotonic(), answer == "counted"))
        if answer is None:
            self._unsettled.put_nowait((task, data))

    def _batch_for(self, task: Task, gateway: int) -> bytes:
        while True:
            (data,) = self._encoders[task.name].encode(_VALUES, counts=_VALUES.values())
            if ids.owner(data[batch.ID_OFFSET], GATEWAYS) == gateway:
                return data

    async def _retry(self) -> None:
        while True:
            task, data = await self._unsettled.get()
            if await self._post(self._last_ready(), task, data) is None:
                self._unsettled.put_nowait((task, data))
                await asyncio.sleep(PERIOD_S)
            self._unsettled.task_done()

    def _last_ready(self) -> Host:
        return max(self._site.hosts, key=lambda front: self.ready_at[front][-1:])

    async def _post(self, front: Host, task: Task, data: bytes) -> str | None:
        """Return the final answer, if this was one."""
        url = f"http://{front.address}:{PUBLIC_PORT}/v1/tasks/{task.name}/reports"
        try:
            response = await self._http.post(url, content=data)
        except httpx.TransportError:
            return None
        if response.is_success:
            self.counted[task.name].append(data)
            return "counted"
        if response.json()["reason"] == "late":
            self.late[task.name] += 1
            return "late"
        if response.status_code not in (429, 503):
            raise AssertionError(f"An upload was refused: {response.text}")
        return None

    async def _probe(self, front: Host) -> None:
        if await self.ask(front, "/readyz") is not None:
            self.ready_at[front].append(time.monotonic())

    async def _list_windows(self, front: Host) -> None:
        listed = await self.ask(front, f"/v1/tasks/{PROMPT.name}/windows") or {"windows": []}
        for window in listed["windows"]:
            if window["status"] == "open":
                continue
            if window["window_start"] not in self._closed:
                self.closed_at.append(time.monotonic())
            if self._closed.setdefault(window["window_start"], window) != window:
                raise AssertionError(f"A closed window has changed, to {window}.")


async def until(condition: Callable[[], object], what: str, patience_s: float = 240) -> None:
    """Wait, for less than `PATIENT`'s grace period."""
    deadline = time.monotonic() + patience_s
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"After {patience_s} s, still waiting for {what}.")
        await asyncio.sleep(0.2)
