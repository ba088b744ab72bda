"""Takes each window from its cut-off to the service.

1. Cut it off for good, and erase who has reported. Its reports, and their order, are now fixed.
2. If they are short of the crowd, go to 5.
3. Send the next portion, until the service gives a receipt. It knows a repeat by its bytes.
4. Note the receipt, and go to 3 while any are left.
5. Delete the window.

A crash at any point leads back to 1, which changes nothing the second time.
"""

import asyncio
import logging
import threading
import time
from concurrent.futures import Future
from typing import Any, NoReturn

from ldphh_stream.errors import LdphhError, Reason
from ldphh_stream.formats import times
from ldphh_stream.relay.depot import Depot
from ldphh_stream.relay.hold import Hold
from ldphh_stream.relay.tallies import Tallies
from ldphh_stream.remote.answers import RequestError, Trouble
from ldphh_stream.remote.connection import Remote
from ldphh_stream.web import logs

_LOOK_S = 0.2
_LONGEST_PAUSE_S = 5
_AT_ONCE = 4
_FINAL = (Reason.LATE, Reason.RETIRED)
_PATIENCE_S = 7 * 86400  # the service's operator can still admit a window by raising its grace_s


class Delivery:
    """Every window goes by itself, so one that fails holds up no other."""

    def __init__(self, depot: Depot, tallies: Tallies, remote: Remote) -> None:
        self._depot, self._tallies, self._remote = depot, tallies, remote
        self._places = asyncio.Semaphore(_AT_ONCE)

    async def run(self) -> NoReturn:
        """Deliver what falls due, for ever."""
        begun: set[Hold] = set()
        async with asyncio.TaskGroup() as group:
            while True:
                begun &= set(self._depot.holds.values())
                for hold in self._depot.holds.values():
                    if hold not in begun and self._depot.is_cut_off(hold, time.time()):
                        begun.add(hold)
                        group.create_task(self._see_through(hold))
                await asyncio.sleep(_LOOK_S)

    async def _see_through(self, hold: Hold) -> None:
        subject, pause_s = f"{hold.terms.task} {times.to_text(hold.terms.start)}", _LOOK_S
        is_cut_off = False
        while True:
            try:
                if not is_cut_off:
                    self._depot.cut_off(hold)
                    is_cut_off = True
                return self._finish(hold, subject, await self._deliver(hold))
            except LdphhError as error:
                self._tallies.note_fault(subject, str(error))
                is_final = isinstance(error, RequestError) and error.reason in _FINAL
                if is_final or time.time() > hold.terms.closes_at + _PATIENCE_S:
                    return self._finish(hold, subject, "lost")
            await asyncio.sleep(pause_s := min(2 * pause_s, _LONGEST_PAUSE_S))

    async def _deliver(self, hold: Hold) -> str:
        """Return the window's fate."""
        task = hold.terms.task
        if hold.progress.held < hold.terms.crowd:
            return "withheld"
        while hold.progress.sent < hold.progress.held:
            async with self._places:
                last_rank, reports = hold.next_portion()
                receipt = await self._post(task, hold.terms.header + b"".join(reports))
            unopened = receipt.get("unopened")
            if type(unopened) is not int or not 0 <= unopened <= len(reports):
                raise RequestError(Trouble.BAD_URL, "The answer is no receipt. Check --service.")
            hold.advance(last_rank, len(reports), unopened)
            self._tallies.reports[task, "delivered"] += len(reports) - unopened
            self._tallies.reports[task, "unopened"] += unopened
        return "delivered"

    def _post(self, task: str, body: bytes) -> asyncio.Future[Any]:
        """Use a thread that a stop need not wait for."""

        def post() -> None:
            if answer.set_running_or_notify_cancel():
                try:
                    answer.set_result(self._remote.post(task, "sealed", body))
                except Exception as error:  # noqa: BLE001 - it is raised again where it is awaited
                    answer.set_exception(error)

        answer: Future[Any] = Future()
        threading.Thread(target=post, daemon=True).start()
        return asyncio.wrap_future(answer)

    def _finish(self, hold: Hold, subject: str, fate: str) -> None:
        terms, progress = hold.terms, hold.progress
        self._depot.remove(hold)
        self._tallies.reports[terms.task, fate] += progress.held - progress.sent
        self._tallies.faults.pop(subject, None)
        logs.event(
            f"window_{fate}",
            logging.INFO if fate == "delivered" else logging.WARNING,
            task=terms.task,
            window_start=times.to_text(terms.start),
            held=progress.held,
            delivered=progress.sent - progress.unopened,
            unopened=progress.unopened,
        )
