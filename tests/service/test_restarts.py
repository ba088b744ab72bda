"""One data directory through signals, kills and restarts."""

import json
import os
import signal
import socket
import subprocess
import sys
from dataclasses import replace

import pytest

from ldphh_stream.formats.batch import ID_BYTES, ID_OFFSET
from service.shared import COUNTS, TASK, counting, path, refusal, uploading
from support import chaos
from support.fleet import aggregate, encode
from support.processes import is_running
from support.service import PATIENCE_S, Service, eventually, serving

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("restarts")
    with serving(folder, chaos.TASK, TASK, options=["--gateways", 2]) as running:
        yield running


def refusal_to_start(folder, *tasks, port=0):
    other = Service(folder, *tasks)
    other.port = port
    done = subprocess.run(
        other.command(),
        env=other.env,
        capture_output=True,
        text=True,
        timeout=PATIENCE_S,
        check=False,
    )
    assert done.returncode == 2
    (message,) = done.stderr.splitlines()
    return message


def test_second_service_is_refused(service, tmp_path):
    assert "Another service is using" in refusal_to_start(service.folder, TASK)
    assert "Choose another --port" in refusal_to_start(tmp_path, TASK, port=service.port)


def test_gateway_that_hangs_is_replaced_and_its_uploads_are_told_to_try_again(service, window):
    (data,) = encode(TASK, COUNTS, at=window)
    pid = service.actor("gateway", data[ID_OFFSET] % 2)["pid"]
    with counting(service.http, "unavailable"):
        os.kill(pid, signal.SIGSTOP)
        assert refusal(service.upload(TASK, data)) == (503, "unavailable")
    assert service.http.get("/readyz").status_code == 503
    assert service.http.get("/healthz").status_code == 200
    assert eventually(lambda: service.upload(TASK, data).raise_for_status()).json()["accepted"]
    eventually(lambda: service.http.get("/readyz").is_success)
    eventually(lambda: "actor_restarted" in [event["event"] for event in service.events()])
    eventually(lambda: not is_running(pid))


def test_close_outlasts_a_shard_that_hangs(service, window):
    (data,) = encode(TASK, COUNTS, at=window)
    service.upload(TASK, data).raise_for_status()
    os.kill(service.actor("shard")["pid"], signal.SIGSTOP)
    assert service.http.post(path(window, "/close")).json() == aggregate(TASK, [data])[0].to_dict()


@pytest.mark.parametrize("victim", chaos.KILLS)
def test_kill_under_load(service, victim):
    chaos.Trial(service, seed=victim).run(chaos.KILLS[victim])


def test_journal_tail_that_the_disk_dropped_is_shown_and_logged(service, window):
    (data,) = encode(TASK, COUNTS, at=window)
    gateway = service.actor("gateway", data[ID_OFFSET] % 2)["pid"]
    coordinators = [at["pid"] for at in service.status()["actors"] if at["role"] == "coordinator"]
    for pid in coordinators:  # or a checkpoint could empty the journal first
        os.kill(pid, signal.SIGSTOP)
    service.upload(TASK, data).raise_for_status()
    batch_id = data[ID_OFFSET : ID_OFFSET + ID_BYTES]
    (journal,) = (at for at in service.data_dir.rglob("journal-*") if batch_id in at.read_bytes())
    os.truncate(journal, journal.stat().st_size - 5)
    os.kill(gateway, signal.SIGKILL)
    for pid in coordinators:
        os.kill(pid, signal.SIGCONT)

    (loss,) = eventually(lambda: [at for at in service.events() if "lost_bytes" in at])
    assert (loss["event"], loss["task"]) == ("journal_truncated", TASK.name)
    lost = {at["task"]: at["lost_bytes"] for at in service.status()["tasks"]}
    assert lost == {TASK.name: loss["lost_bytes"], chaos.TASK.name: 0}
    assert eventually(lambda: service.upload(TASK, data).raise_for_status()).json()["accepted"]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def test_sigterm_finishes_uploads_and_a_restart_closes_what_is_overdue(service, window):
    (data,), pids = encode(TASK, COUNTS, at=window), service.pids()
    with uploading(service.url, len(data)) as connection:
        connection.send(data[:100])
        eventually(lambda: service.status()["front"]["queued_batches"])
        service.process.terminate()
        eventually(lambda: not is_listening(service.port))
        connection.send(data[100:])
        assert json.load(connection.getresponse())["accepted"] == 10_000
    assert service.process.wait(PATIENCE_S) == 0
    assert service.events()[-1]["event"] == "stopped"
    assert not any(map(is_running, pids))

    assert "has changed" in refusal_to_start(service.folder, replace(TASK, epsilon=3))

    # With no grace, the window's time ran out while the service was down.
    service.tasks, service.options = (chaos.TASK, replace(TASK, grace_s=0)), ["--shards", 3]
    service.start()
    eventually(lambda: {listed["status"] for listed in service.windows(TASK)} == {"closed"})
    assert service.http.get(path(window)).json() == aggregate(TASK, [data])[0].to_dict()
    assert service.upload(TASK, data).json()["duplicate"]
