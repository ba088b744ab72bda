"""What a service holds as short windows open, close and expire."""

import tempfile
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from bench import report
from bench.workloads import seeded_task
from ldphh_stream import Encoder
from support.processes import memory_bytes
from support.service import Service, serving

_TASKS = 3
_WINDOWS = 3000
_WINDOWS_PER_ROW = 250
_RETENTION_S = 20
_PAUSE_S = 0.3
_BATCH = {"the": 500, "of": 300, "people": 200}
_ROLES = ("gateway", "shard", "coordinator")


def short_windows(rng: np.random.Generator) -> None:
    """Upload all the time, and decode a range now and then, until enough windows have closed.

    A row's memory is the median of a reading after each range.
    """
    first = seeded_task(
        rng, expected_reports=10_000, max_length=6, alphabet="a-z", window_s=1, grace_s=2
    )
    tasks = [replace(first, name=f"task-{number}") for number in range(_TASKS)]
    encoders = {task: Encoder(task, seed=int(rng.integers(2**62))) for task in tasks}
    memory = ("All memory, MB", "Front", "Gateways", "Shards", "Coordinators", "Ray")
    files = ("Open files", "Data directory, MB", "Ray's files, MB", "Actors replaced")
    report.heading("Soak", "Windows closed", *memory, *files)
    with (
        tempfile.TemporaryDirectory() as folder,
        serving(
            folder, *tasks, options=["--retention", _RETENTION_S], env={"TMPDIR": folder}
        ) as service,
    ):
        for goal in range(_WINDOWS_PER_ROW, _WINDOWS + 1, _WINDOWS_PER_ROW):
            readings = []
            while _events(service)["window_closed"] < goal:
                for _ in range(15):
                    for task, encoder in encoders.items():
                        service.upload(task, *encoder.encode(_BATCH, counts=_BATCH.values()))
                    time.sleep(_PAUSE_S)
                recent = {"from": int(time.time()) - 5, "to": int(time.time()) + 1}
                service.http.get(f"/v1/tasks/{tasks[0].name}/range", params=recent)
                readings.append(_memory(service))
            sizes = (f"{size / 1e6:.1f}" for size in np.median(readings, axis=0))
            report.row(goal, *sizes, *_files(service, Path(folder)))


def _events(service: Service) -> Counter[str]:
    return Counter(event["event"] for event in service.events())


def _memory(service: Service) -> list[int]:
    actors, whole = service.status()["actors"], memory_bytes(service.process.pid)
    pids = [[at["pid"] for at in actors if at["role"] == role] for role in _ROLES]
    ours = [sum(map(memory_bytes, group)) for group in pids]
    below = memory_bytes(service.pids()[1])  # its one child owns all of Ray
    return [whole, whole - below, *ours, below - sum(ours)]


def _files(service: Service, folder: Path) -> list[object]:
    held = service.footprint()
    logs = [path for path in folder.glob("ldphh-*/ray/session_2*/**/*") if path.is_file()]
    return [
        held["open_files"],
        f"{held['disk_bytes'] / 1e6:.1f}",
        f"{sum(path.stat().st_size for path in logs) / 1e6:.2f}",
        _events(service)["actor_restarted"],
    ]
