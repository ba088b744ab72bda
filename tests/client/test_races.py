"""Threads, forks, processes and tabs that share a device's state share its limits."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from support.fleet import make_task
from support.runtimes import HOUR, MIDNIGHT, Process, Tab, website
from support.service import PATIENCE_S

TASK = make_task(window_s=60)
WINDOWS = list(range(MIDNIGHT, MIDNIGHT + 600, 60))


def deliver(runtime, service, state_dir):
    """Send what the racers left, and check that each window had exactly one report."""
    runtime.set_clock(MIDNIGHT + HOUR)
    assert runtime.client(service.url, TASK, state_dir=state_dir).flush()
    assert sorted(service.windows) == WINDOWS


def test_threads_and_forks(service, state_dir, tmp_path):
    TASK.save(path := tmp_path / "words.toml")
    script = Path(__file__).parents[1] / "support" / "remote" / "racers.py"
    command = [sys.executable, script, service.url, path, state_dir, *map(str, WINDOWS)]
    subprocess.run(command, check=True, timeout=PATIENCE_S)
    assert WINDOWS[-1] in service.windows, "a child sends by itself"
    with Process("python") as runtime:
        deliver(runtime, service, state_dir)


def test_python_and_node_processes_of_which_some_are_killed(service, state_dir):
    with ExitStack() as stack, ThreadPoolExecutor(4) as pool:
        runtimes = [stack.enter_context(Process(name)) for name in ["python", "node"] * 2]

        def launch(runtime):
            runtime.set_clock(MIDNIGHT)
            return runtime.client(service.url, TASK, state_dir=state_dir)

        clients = list(pool.map(launch, runtimes))
        for start in WINDOWS:
            for runtime in runtimes:
                runtime.set_clock(start)
            list(pool.map(lambda client: client.record("apple"), clients))
        for runtime in runtimes[1:]:
            runtime.kill()
        deliver(runtimes[0], service, state_dir)
        assert not runtimes[0].warnings()


def test_processes_that_race_for_the_last_of_a_budget(service, state_dir):
    with Process("python") as python, Process("node") as node:
        together = threading.Barrier(2, timeout=PATIENCE_S)

        def spend(runtime):
            runtime.set_clock(MIDNIGHT)
            for number in range(1, 7):
                task = make_task(name=f"{runtime.name}{number}")
                client = runtime.client(service.url, task, state_dir=state_dir, budget=2 * number)
                together.wait()
                client.record("apple")
                client.close()

        with ThreadPoolExecutor(2) as pool:
            list(pool.map(spend, (python, node)))
    assert sorted(sent.task[-1] for sent in service.batches) == list("123456")


def test_tabs(browser, service, state_dir):
    with website() as origin, browser.new_context() as context:
        tabs = [Tab(context, origin) for _ in range(3)]
        clients = []
        for tab in tabs:
            tab.set_clock(MIDNIGHT)
            clients.append(tab.client(service.url, TASK, state_dir=state_dir))
        for start in WINDOWS:
            for tab in tabs:
                tab.set_clock(start)
            tabs[0].ask("broadcast", "call", 0, "record", "apple")
            for client in clients:  # returns only after the broadcast one, if that has begun
                client.record("apple")
        deliver(tabs[0], service, state_dir)
        assert not any(tab.warnings() for tab in tabs)
