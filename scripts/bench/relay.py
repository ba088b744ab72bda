"""How fast a relay takes reports, and how fast it delivers them."""

import tempfile
import time
from contextlib import closing
from itertools import cycle, islice

import numpy as np

from bench import report, traffic
from bench.workloads import seeded_task
from ldphh_stream import Task
from ldphh_stream.device.envelope import SEALED_BYTES
from ldphh_stream.formats.sealed import Sealed
from ldphh_stream.relay.depot import Depot
from support.processes import memory_bytes
from support.relay import (
    AUDIENCE,
    Relay,
    for_service,
    header_of,
    relaying,
    reports_of,
    seal,
    token_for,
)
from support.service import Service, serving

Rng = np.random.Generator
_SETTINGS = {"epsilon": 8, "format": 2, "crowd": 10**5, "grace_s": 30 * 86400, "relay_only": True}
_TURNS, _SECONDS, _DEVICES_A_TURN = 3, 5, 50_000
_HELD = 10**5, 10**6
_DISTINCT = 50_000  # sealed reports, used over and over. Each is opened every time


def intake_and_delivery(rng: Rng) -> None:
    """Post to a relay beside an empty handler, and then have relays deliver what they hold."""
    task = seeded_task(rng, **_SETTINGS)
    with (
        tempfile.TemporaryDirectory() as folder,
        serving(folder, task, **for_service(folder)) as service,
    ):
        _intake(rng, task, service)
        columns = "Held", "Disk a report", "Time", "The relay's peak memory", "The service's"
        report.heading("Delivery", *columns)
        for held in _HELD:
            _delivery(task, service, held)


def _intake(rng: Rng, task: Task, service: Service) -> None:
    header, rates = header_of(task, traffic.fresh_window()), []
    with (
        tempfile.TemporaryDirectory() as folder,
        relaying(folder, service.url, task) as relay,
        traffic.empty_handler(relay.jwt_keys, AUDIENCE) as empty,
    ):
        for turn in range(_TURNS):
            users = (f"user-{turn}-{number:09}" for number in range(_DEVICES_A_TURN))
            tokens = (token_for(user, exp=2**32) for user in users)
            requests = [
                traffic.request_for(task, header + rng.bytes(SEALED_BYTES), token)
                for token in tokens
            ]
            rates.append([traffic.post_rate(url, requests, _SECONDS) for url in (relay.url, empty)])
        if relay.metric("duplicate_reports"):
            raise SystemExit("wrk ran out of devices. Raise _DEVICES_A_TURN.")
    title = f"Sealed reports a second, with ES256 tokens, median of {_TURNS}"
    report.heading(title, "Durable", "Empty handler", "Ratio")
    ours, theirs = np.median(rates, axis=0)
    report.row(f"{ours:,.0f}", f"{theirs:,.0f}", f"{ours / theirs:.0%}")


def _delivery(task: Task, service: Service, held: int) -> None:
    window = traffic.fresh_window()
    words = reports_of(task, {"the": _DISTINCT}, window)
    reports = cycle([seal(task, window, word)[-SEALED_BYTES:] for word in words])
    uploads = ((b"%d" % number, next(reports)) for number in range(held))
    with tempfile.TemporaryDirectory() as folder:
        relay = Relay(folder, service.url, task)
        with closing(Depot(relay.data_dir, {task.name: 0})) as depot:
            hold = depot.hold_for(task, Sealed(window, header_of(task, window), []), window)
            while group := list(islice(uploads, 100_000)):
                hold.add(group)
        disk = sum(path.stat().st_size for path in relay.data_dir.rglob("*.sqlite*")) / held
        relay.start()
        start, peaks = time.perf_counter(), np.zeros(2)
        try:
            while not relay.finished():
                peaks = np.maximum(peaks, [memory_bytes(at.process.pid) for at in (relay, service)])
                time.sleep(0.5)
        finally:
            relay.stop()
    seconds = time.perf_counter() - start
    if traffic.close(service, task, window)["reports"] != held:
        raise SystemExit("The service did not count every report.")
    memory = (f"{peak / 1e6:.0f} MB" for peak in peaks)
    report.row(f"{held:,}", f"{disk:.0f} bytes", f"{seconds:.0f} s", *memory)
