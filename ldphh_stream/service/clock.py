"""Every front keeps time for every coordinator, so windows close while any front is left."""

import asyncio
import logging
from typing import NoReturn

from ldphh_stream.actors.calls import RayFailedError
from ldphh_stream.actors.coordinator import CoordinatorActor, News
from ldphh_stream.service.keeper import Keeper
from ldphh_stream.web import logs
from ldphh_stream.web.problems import with_reason

_TICK_S = 1


async def keep_time(coordinator: Keeper[CoordinatorActor]) -> NoReturn:
    """Have a coordinator start what is due, for ever. A lasting fault is logged once."""
    logged: set[tuple[str, str]] = set()
    while True:
        await asyncio.sleep(_TICK_S)
        try:
            news = await coordinator.actor().call(CoordinatorActor.keep_time)
        except RayFailedError:  # its keeper, or a gateway's, logs that
            continue
        except Exception as error:  # noqa: BLE001 - the next round tries again
            news = News([], [("", error)])
        for task, window in news.closed:
            logs.event("window_closed", task=task, **window.to_dict())
        faults = {(task, str(error)): error for task, error in news.faults}
        for task, detail in faults.keys() - logged:
            reason = with_reason(faults[task, detail]).reason
            logs.event("fault", logging.ERROR, task=task, reason=reason, detail=detail)
        for task in {task for task, _ in logged} - {task for task, _ in faults}:
            logs.event("fault_cleared", task=task)
        logged = set(faults)
