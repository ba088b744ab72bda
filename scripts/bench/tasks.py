"""A service with a hundred tasks: idle, and while they all close."""

import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import cycle

import httpx
import numpy as np

from bench import report, traffic
from bench.workloads import seeded_task
from ldphh_stream import Task
from support.fleet import random_words, zipf
from support.processes import cpu_s, memory_bytes
from support.service import Service, eventually, serving

Rng = np.random.Generator
_TASKS = 100
_REPORTS = 10**5
_SETTINGS = {"epsilon": 4, "max_length": 32, "expected_reports": _REPORTS, "grace_s": 30 * 86400}
_IDLE_S = 30
_PAUSE_S = 0.1


def hundred(rng: Rng) -> None:
    """Compare with a service of one task, and with closing the tasks one after another."""
    tasks = [replace(seeded_task(rng, **_SETTINGS), name=f"task-{at}") for at in range(_TASKS)]
    words = [word for length in range(4, 33, 4) for word in random_words(rng, 100, length)]
    counts = zipf(rng, rng.permutation(words).tolist(), _REPORTS)
    report.heading(f"{_TASKS} tasks", "Measure", "Figure", "Beside")

    with tempfile.TemporaryDirectory() as folder, serving(folder, *tasks) as service:
        old = _fill(rng, service, tasks, counts)
        turns_s = [_timed(_close, service, task, old) for task in tasks]
        first_mb = memory_bytes(service.process.pid) / 1e6

        window = _fill(rng, service, tasks, counts)
        together_s = _timed(_close_all, service, tasks, window)
        in_turn = f"{sum(turns_s):.1f} s one after another: {together_s / sum(turns_s):.2f}×"
        report.row("Closing all", f"{together_s:.1f} s", in_turn)

        _while_closing(rng, service, tasks, counts, old, float(np.median(turns_s)))

        with tempfile.TemporaryDirectory() as other, serving(other, tasks[0]) as alone:
            _close(alone, tasks[0], _fill(rng, alone, tasks[:1], counts))
            cores, alone_cpu = _idle_cores(service, alone)
            last_mb, alone_mb = (memory_bytes(at.process.pid) / 1e6 for at in (service, alone))
        report.row("Idle CPU", f"{cores:.3f} cores", f"{alone_cpu:.3f} with one task")
        report.row("Memory after 100 closes", f"{first_mb:.0f} MB", f"{alone_mb:.0f} with one task")
        report.row("Memory after 300 closes", f"{last_mb:.0f} MB", "")


def _while_closing(
    rng: Rng,
    service: Service,
    tasks: Sequence[Task],
    counts: Counter[str],
    old: int,
    close_s: float,
) -> None:
    """Time each kind of request, over and over, while every task closes a window."""
    later, window = _fill(rng, service, tasks, counts), _fill(rng, service, tasks, counts)
    http, done = service.client(), threading.Event()  # the closes fill the other client's pool

    def upload(task: Task) -> httpx.Response:
        (data,) = traffic.batches(rng, task, Counter(a=1), later)
        return http.post(f"/v1/tasks/{task.name}/reports", content=data)

    def get(route: str) -> Callable[[Task], httpx.Response]:
        return lambda task: http.get(f"/v1/tasks/{task.name}/{route}")

    def estimate(task: Task) -> httpx.Response:
        return http.post(f"/v1/tasks/{task.name}/windows/{old}/estimates", json={"values": ["a"]})

    def repeat(*requests: Callable[[Task], httpx.Response]) -> list[list[float]]:
        times_s, turn = [[] for _ in requests], cycle(tasks[::-1])
        while not done.wait(_PAUSE_S):
            for request, own in zip(requests, times_s, strict=True):
                own.append(_timed(lambda at=request: at(next(turn)).raise_for_status()))
        return times_s

    quick = {"A closed result": get(f"windows/{old}"), "The list of windows": get("windows")}
    quick["An upload"] = upload
    slow = {"A range": get(f"range?from={old - 3600}&to={old + 3600}"), "An estimate": estimate}
    slow["A provisional view"] = get(f"windows/{later}")
    with http, ThreadPoolExecutor(2) as threads:
        alone_s = {
            name: np.median([_timed(request, task) for task in tasks[:3]])
            for name, request in slow.items()
        }
        repeating = [threads.submit(repeat, *kind.values()) for kind in (quick, slow)]
        try:
            _close_all(service, tasks, window)
        finally:
            done.set()
    for kind, future in zip((quick, slow), repeating, strict=True):
        for name, times_s in zip(kind, future.result(), strict=True):
            report.row(
                f"{name} meanwhile, median and slowest of {len(times_s)}",
                f"{np.median(times_s):.2f} and {max(times_s):.2f} s",
                f"{alone_s[name]:.2f} s alone, and a close {close_s:.2f} s" if kind is slow else "",
            )


def _fill(rng: Rng, service: Service, tasks: Sequence[Task], counts: Counter[str]) -> int:
    window = traffic.fresh_window()
    for task in tasks:
        traffic.upload(service, task, traffic.batches(rng, task, counts, window))
    return window


def _close(service: Service, task: Task, window: int) -> None:
    if traffic.close(service, task, window)["reports"] != _REPORTS:
        raise SystemExit("The service did not count every report.")


def _close_all(service: Service, tasks: Sequence[Task], window: int) -> None:
    with ThreadPoolExecutor(len(tasks)) as threads:
        list(threads.map(lambda task: _close(service, task, window), tasks))


def _idle_cores(*services: Service) -> list[float]:
    """Watch them during the same seconds, since a shared machine's speed drifts."""
    for service in services:
        eventually(lambda at=service: not any(of["journal_bytes"] for of in at.status()["tasks"]))
    before = {at.process.pid: cpu_s(at.process.pid) for at in services}
    time.sleep(_IDLE_S)
    return [(cpu_s(pid) - used_s) / _IDLE_S for pid, used_s in before.items()]


def _timed(work: Callable[..., object], *arguments: object) -> float:
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start
