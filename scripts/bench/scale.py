"""How memory, time and each actor's work grow with the stream and with the number of actors."""

import subprocess
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import numpy as np

from bench import report, traffic
from bench.workloads import as_cut, draw, scores
from ldphh_stream import Task
from ldphh_stream.engine.state import counter_files
from ldphh_stream.storage.directory import Directory
from ldphh_stream.task import protocol_of
from support.processes import memory_bytes
from support.service import LDPHH

Rng = np.random.Generator
SHORT, LONG = 10**7, 10**8
_SAMPLE_S = 0.05
_REPEATS = 5


def growth(corpus: Counter[str], rng: Rng) -> None:
    """Compare a stream with one that is longer."""
    report.heading("Growth", "Measure", "From", "To", "Ratio")

    def compare(measure: str, unit: str, small: float, large: float) -> None:
        report.row(measure, f"{small:.3g} {unit}", f"{large:.3g} {unit}", f"{large / small:.2f}×")

    for name in ("treehist", "bitstogram"):
        tasks = (traffic.served_task(rng, protocol=name, expected_reports=n) for n in (10**6, LONG))
        sizes = (protocol_of(task).empty_counters().table.nbytes / 1e6 for task in tasks)
        compare(f"Counters of {name}, n = 10⁶ to 10⁸", "MB", *sizes)

    task = traffic.served_task(rng)
    peaks = [_peaks_mb(rng, task, corpus, devices) for devices in (SHORT, LONG)]
    for command in peaks[0]:
        compare(f"Peak memory of `{command}`, 10⁷ to 10⁸", "MB", *(at[command] for at in peaks))

    with traffic.service_of(task) as service:

        def ingest_s(devices: int) -> tuple[float, float]:
            window = traffic.fresh_window()
            bodies = list(traffic.batches(rng, task, draw(rng, corpus, devices), window))
            start = time.perf_counter()
            traffic.upload(service, task, bodies)
            acknowledged = time.perf_counter()
            traffic.close(service, task, window)
            return acknowledged - start, time.perf_counter() - start

        times = [[ingest_s(SHORT), ingest_s(LONG)] for _ in range(_REPEATS)]
    for until, pair in zip(("acknowledged", "closed"), np.median(times, axis=0).T, strict=True):
        compare(f"Ingest time until {until}, 10⁷ to 10⁸", "s", *pair)


def billion(corpus: Counter[str], rng: Rng) -> None:
    """Stream 10⁹ reports into one window of the service, and check the result."""
    devices, window = 10**9, traffic.fresh_window()
    task = traffic.served_task(rng, expected_reports=devices)
    counts = draw(rng, corpus, devices)
    truth = as_cut(task, counts)
    with traffic.service_of(task) as service:
        traffic.upload(service, task, traffic.batches(rng, task, counts, window))
        result = traffic.close(service, task, window)
        largest = _largest_counter(task, service.data_dir)
    hitters = result["heavy_hitters"]
    listed = {hitter["value"]: hitter["count"] for hitter in hitters}
    covered = sum(hitter["low"] <= truth[hitter["value"]] <= hitter["high"] for hitter in hitters)
    report.heading(
        "10⁹ reports in one window",
        *("Counted", "Listed", "F1 at 15√n", "F1 at 5√n", "Ghosts", "Intervals that cover"),
        *("Counters", "Largest counter"),
    )
    report.row(
        *(f"{result['reports']:,}", len(hitters)),
        *(f"{scores(listed, truth, at * devices**0.5)[2]:.3f}" for at in (15, 5)),
        sum(truth[value] < devices**0.5 for value in listed),
        *(f"{covered / len(hitters):.1%}", f"{protocol_of(task).state_bytes / 1e6:.0f} MB"),
        f"{largest:,}",
    )


def actors(corpus: Counter[str], rng: Rng) -> None:
    """Send one stream to services of several sizes, and ask each actor what it did."""
    report.heading(
        "The busiest actor of each kind, for 10⁸ reports: share of reports, bytes in, CPU time",
        *("Gateways and shards", "Gateway", "Shard", "Coordinator", "Front's CPU time"),
    )
    task, window = traffic.served_task(rng, expected_reports=LONG), traffic.fresh_window()
    bodies = list(traffic.batches(rng, task, draw(rng, corpus, LONG), window))
    for number in (1, 2, 4, 8):
        with traffic.service_of(task, "--shards", number, "--gateways", number) as service:
            before = service.status()
            traffic.upload(service, task, bodies)
            traffic.close(service, task, window)
            after = service.status()
        cells = []
        for role in ("gateway", "shard", "coordinator"):
            work = [
                [new[key] - old[key] for key in ("reports", "bytes", "cpu_s")]
                for old, new in zip(before["actors"], after["actors"], strict=True)
                if new["role"] == role
            ]
            reports, size, cpu_s = np.max(work, axis=0)
            share = "" if role == "coordinator" else f"{reports / LONG:.0%}, "
            cells.append(f"{share}{size / 1e6:.0f} MB, {cpu_s:.2f} s")
        report.row(number, *cells, f"{after['front']['cpu_s'] - before['front']['cpu_s']:.2f} s")


def _peaks_mb(rng: Rng, task: Task, corpus: Counter[str], devices: int) -> dict[str, float]:
    """Take a file of words through each command."""
    with tempfile.TemporaryDirectory() as folder, traffic.service_of(task) as service:
        settings, words, reports = (Path(folder, name) for name in ("t.toml", "words", "reports"))
        task.save(settings)
        with words.open("w") as file:
            file.writelines(_lines(rng, corpus, devices))

        def serve() -> None:
            service.run("send", reports)
            service.run("close", task.name)

        return {
            "encode": _command_peak_mb("encode", settings, words, "-o", reports),
            "aggregate": _command_peak_mb("aggregate", settings, reports),
            "serve": _peak_mb(service.process.pid, serve),
        }


def _lines(rng: Rng, corpus: Counter[str], devices: int) -> Iterator[str]:
    for _ in range(devices // 10**6):
        words = np.array(list(draw(rng, corpus, 10**6).elements()), object)
        yield "\n".join(rng.permutation(words)) + "\n"


def _command_peak_mb(*arguments: object) -> float:
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([*LDPHH, *map(str, arguments)], **quiet) as process:
        peak = _peak_mb(process.pid, process.wait)
    if process.returncode:
        raise SystemExit(f"`ldphh {arguments[0]}` failed with status {process.returncode}.")
    return peak


def _peak_mb(pid: int, work: Callable[[], object]) -> float:
    """Sample the memory of a process and its descendants while `work` runs."""
    with ThreadPoolExecutor(1) as thread:
        working, peak = thread.submit(work), 0
        while wait([working], _SAMPLE_S).not_done:
            peak = max(peak, memory_bytes(pid))
        working.result()
    return peak / 1e6


def _largest_counter(task: Task, data_dir: Path) -> int:
    total = protocol_of(task).empty_counters()
    for path in data_dir.glob("**/counters-*"):
        counter_files.add_to(total, Directory(path.parent), path.name)
    return int(np.abs(total.table).max())
