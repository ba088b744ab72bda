"""Logs what a front's status shows and nothing else reports: refusals, and lost journals."""

import asyncio
import logging
import time
from collections import Counter
from typing import NoReturn

from ldphh_stream.service import status
from ldphh_stream.service.front import Front
from ldphh_stream.web import logs

_LOOK_S = 1.0
_REFUSALS_LOG_S = 10


async def watch(front: Front) -> NoReturn:
    """Log what changes, for ever."""
    lost, logged, logged_at = Counter[str](), Counter[str](), time.monotonic()
    while True:
        for task, now in status.lost_bytes(front).items():
            if now > lost[task]:
                lost[task] = now
                _log_loss(task, now)
        refused = status.refusals(front)
        if refused != logged and time.monotonic() - logged_at >= _REFUSALS_LOG_S:
            logs.event("refusals", logging.WARNING, reasons=refused - logged)
            logged, logged_at = refused, time.monotonic()
        await asyncio.sleep(_LOOK_S)


def _log_loss(task: str, lost_bytes: int) -> None:
    logs.event(
        "journal_truncated",
        logging.ERROR,
        task=task,
        lost_bytes=lost_bytes,
        detail="The disk has dropped the end of a journal after confirming it. The batches there "
        "count only if sent again. Check that the disk honours fsync.",
    )
