"""The status document: how the tasks and the actors are doing."""

import os
import time
from collections import Counter
from typing import Any

from ldphh_stream.service.front import Front

_ACTOR_FIELDS = ("pid", "node", "started_at", "reports", "bytes", "cpu_s")


async def describe(front: Front) -> dict[str, Any]:
    """Probe the actors. For one that is down, the figures are the last that it gave."""
    await front.deployment.probe()
    return {
        "time": time.time(),
        "ready": all(actor.is_up for actor in front.deployment),
        "front": {
            "pid": os.getpid(),
            "started_at": front.started_at,
            "cpu_s": round(time.process_time(), 3),
            "queued_batches": front.bodies.count,
            "queued_bytes": front.bodies.bytes,
        },
        "refusals": refusals(front),
        "tasks": [_describe_task(front, name) for name in front.tasks],
        "actors": [
            {"role": actor.role, "index": actor.index, "health": "up" if actor.is_up else "down"}
            | {key: actor.vitals.get(key) for key in _ACTOR_FIELDS}
            for actor in front.deployment
        ],
    }


def refusals(front: Front, only: str | None = None) -> Counter[str]:
    """Return the refusals by reason, of one task or of all requests."""
    counts: Counter[str] = Counter()
    for (name, reason), count in front.refusals.items():
        if only in (None, name):
            counts[reason] += count
    return counts


def _describe_task(front: Front, name: str) -> dict[str, Any]:
    tallies = [gateway.standing.get(name, {}) for gateway in front.deployment.gateways]
    standing = front.deployment.coordinator.standing.get(name, {})

    def total(key: str) -> int:
        return sum(tally.get(key, 0) for tally in tallies)

    return {
        "task": name,
        "reports": total("reports"),
        "batches": total("batches"),
        "duplicates": front.duplicates[name],
        "refusals": refusals(front, name),
        "open_windows": standing.get("open_windows", 0),
        "overdue_windows": standing.get("overdue_windows", 0),
        "journal_bytes": standing.get("journal_bytes", 0),
        "lost_bytes": total("lost_bytes"),
        "damage": standing.get("damage", []),
    }
