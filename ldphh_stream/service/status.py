"""The status document: how the tasks and the actors are doing."""

import os
import time
from collections import Counter
from typing import Any

from ldphh_stream.actors.base import Vitals
from ldphh_stream.engine.messages import Survey, Tally
from ldphh_stream.service.front import Front


async def describe(front: Front) -> dict[str, Any]:
    """Probe the actors. For one that is down, the figures are the last that it gave."""
    await front.crew.refresh()
    return {
        "time": time.time(),
        "ready": front.crew.is_ready,
        "front": {
            "pid": os.getpid(),
            "started_at": front.started_at,
            "cpu_s": round(time.process_time(), 3),
            "queued_batches": front.bodies.count,
            "queued_bytes": front.bodies.bytes,
        },
        "refusals": refusals(front),
        "tasks": [_describe_task(front, name) for name in front.crew.manifest.tasks],
        "actors": [
            {"role": post.role, "index": post.number, "health": "up" if keeper.is_up else "down"}
            | (keeper.report.vitals._asdict() if keeper.report else dict.fromkeys(Vitals._fields))
            for post, keeper in front.crew.keepers.items()
        ],
    }


def refusals(front: Front, only: str | None = None) -> Counter[str]:
    """Return the refusals by reason, of one task or of all requests."""
    counts: Counter[str] = Counter()
    for (name, reason), count in front.refusals.items():
        if only in (None, name):
            counts[reason] += count
    return counts


def lost_bytes(front: Front) -> dict[str, int]:
    """Return the bytes of journal that were lost, for the tasks that have lost any."""
    hit = {name for at in _tallies(front) for name in at if at[name].lost_bytes}
    return {name: _tally(front, name).lost_bytes for name in hit}


def survey(front: Front, name: str) -> Survey:
    """Return what a task's coordinator last said of it."""
    report = front.crew.coordinator_of(name).report
    return report.surveys.get(name, Survey()) if report else Survey()


def _tally(front: Front, name: str) -> Tally:
    """Return what a task's gateways last said that they had accepted."""
    return sum((at[name] for at in _tallies(front) if name in at), Tally())


def _tallies(front: Front) -> list[dict[str, Tally]]:
    return [keeper.report.tallies for keeper in front.crew.keepers.values() if keeper.report]


def _describe_task(front: Front, name: str) -> dict[str, Any]:
    accepted, found = _tally(front, name), survey(front, name)
    return {
        "task": name,
        "reports": accepted.reports,
        "batches": accepted.batches,
        "duplicates": front.duplicates[name],
        "unopened": front.unopened[name],
        "refusals": refusals(front, name),
        "open_windows": found.open_windows,
        "overdue_windows": found.overdue_windows,
        "journal_bytes": found.journal_bytes,
        "lost_bytes": accepted.lost_bytes,
        "damage": list(found.damage),
        "undelivered": found.undelivered,
    }
