"""What a service does unasked: it keeps time for the coordinator, and watches the actors."""

import asyncio
import logging
import time
from collections import Counter
from typing import Any, NoReturn

from ldphh_stream.errors import LdphhError
from ldphh_stream.service import logs, status
from ldphh_stream.service.front import Front
from ldphh_stream.service.problems import with_reason

_TICK_S = 0.5
_PROBE_S = 1.0
_REFUSALS_LOG_S = 10
_PROBES_UNTIL_GONE = 5


async def keep_time(front: Front, name: str) -> NoReturn:
    """Have a task's coordinator do what is due, for ever. A lasting fault is logged once."""
    faults: list[tuple[str, str]] = []
    while True:
        news: dict[str, Any] = {"closed": [], "damage": [], "is_behind": False}
        try:
            news = await front.deployment.coordinator.call(name, "tick")
            found = [("damaged", message) for message in news["damage"]]
        except Exception as error:  # noqa: BLE001 - the next tick tries again
            found = [(with_reason(error).reason, str(error))]
        for window in news["closed"]:
            logs.event("window_closed", task=name, **window)
        for reason, detail in (fault for fault in found if fault not in faults):
            logs.event("fault", logging.ERROR, task=name, reason=reason, detail=detail)
        if faults and not found:
            logs.event("fault_cleared", task=name)
        faults = found
        await asyncio.sleep(0 if news["is_behind"] else _TICK_S)


async def watch(front: Front) -> NoReturn:
    """Log what changes, and keep readiness current. Raise if the actors are gone for good."""
    before, lost = await status.describe(front), Counter[str]()
    refused, logged_at, probes_gone = Counter[str](), time.monotonic(), 0
    while True:
        now = await status.describe(front)
        front.is_ready = now["ready"]
        _log_actors(before["actors"], now["actors"])
        _log_losses(lost, now["tasks"])
        if now["refusals"] != refused and time.monotonic() - logged_at >= _REFUSALS_LOG_S:
            logs.event("refusals", logging.WARNING, reasons=now["refusals"] - refused)
            refused, logged_at = now["refusals"], time.monotonic()
        probes_gone = probes_gone + 1 if any(actor.is_gone for actor in front.deployment) else 0
        if probes_gone >= _PROBES_UNTIL_GONE:
            raise LdphhError(
                "The service's actors are gone: Ray, or the service that this front joined, has "
                "stopped. Nothing acknowledged is lost. Start this again once that is running."
            )
        before = now
        await asyncio.sleep(_PROBE_S)


def _log_actors(before: list[dict[str, Any]], now: list[dict[str, Any]]) -> None:
    for old, new in zip(before, now, strict=True):
        who = {key: new[key] for key in ("role", "index", "pid", "node")}
        if new["started_at"] != old["started_at"]:
            logs.event("actor_restarted", logging.WARNING, **who)
        elif new["health"] != old["health"]:
            logs.event(f"actor_{new['health']}", logging.WARNING, **who)


def _log_losses(logged: Counter[str], tasks: list[dict[str, Any]]) -> None:
    for task in tasks:
        if task["lost_bytes"] > logged[task["task"]]:
            logged[task["task"]] = task["lost_bytes"]
            logs.event(
                "journal_truncated",
                logging.ERROR,
                task=task["task"],
                lost_bytes=task["lost_bytes"],
                detail="The disk has dropped the end of a journal after confirming it. The "
                "batches there count only if sent again. Check that the disk honours fsync.",
            )
