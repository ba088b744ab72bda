"""Joining a cluster that was started with `ray start`."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest

import ldphh_stream
from ldphh_stream.actors.runtime.failures import HEAD_LOST, OWN_NODE_LOST
from support import chaos
from support.fleet import WORDS, aggregate, encode
from support.processes import family, signal_all
from support.sandbox import Trace, offline
from support.service import PATIENCE_S, serving
from support.tools import only_in_ci

PROGRAMS = Path(sys.executable).parent
ADDRESS = "127.0.0.1:6379"  # in a network namespace of the test's own
WINDOW = chaos.unused_window()
HEAD = """start --head --block --port=6379 --node-ip-address=127.0.0.1 --include-dashboard=false
    --disable-usage-stats --num-cpus=1 --num-gpus=0 --resources={"TPU":0}
    --object-store-memory=100000000"""
JOIN = """
{prelude}
from ldphh_stream.actors.calls import find, start
from ldphh_stream.actors.runtime.cluster import connect
from ldphh_stream.actors.shard import ShardActor
from ldphh_stream.errors import LdphhError
try:
    with connect({address!r}):
        {work}
except LdphhError as error:
    print(error)
"""
STAY = "print('joined', flush=True); input()"
ASK = ".call(ShardActor.leave, 'nobody').result()"


@pytest.fixture
def start_head(monkeypatch):
    monkeypatch.setenv("RAY_AUTH_MODE", "token")
    monkeypatch.setenv("RAY_AUTH_TOKEN", "right")

    def start(**variables):
        home = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")  # or Ray asks metadata hosts
        variables |= {"HOME": home, "RAY_TMPDIR": home, "PYTHONUNBUFFERED": "1"}
        variables["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
        command, environment = [PROGRAMS / "ray", *HEAD.split()], os.environ | variables
        head = subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)
        stack.enter_context(head)
        stack.callback(signal_all, head.pid, signal.SIGKILL)
        assert any("runtime started" in line for line in head.stdout)
        head.send_signal(signal.SIGSTOP)  # or it would end the whole node with any of its parts
        return head

    with ExitStack() as stack:
        yield start


def kill(head, name):
    (pid,) = [
        pid for pid in family(head.pid) if Path(f"/proc/{pid}/comm").read_text() == name + "\n"
    ]
    os.kill(pid, signal.SIGKILL)


def join(prelude="", work=STAY, **variables):
    """Start a program that joins the cluster. By default it stays until it is sent a line."""
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    command = [sys.executable, "-c", JOIN.format(prelude=prelude, address=ADDRESS, work=work)]
    return subprocess.Popen(command, env=os.environ | variables, text=True, **pipes)


def said(prelude="", work=STAY, **variables):
    output, errors = join(prelude, work, **variables).communicate("\n", PATIENCE_S)
    assert (output.count("\n"), errors) == (1, "")
    return output


def ldphh(folder, *arguments, prefix=()):
    command = [*prefix, PROGRAMS / "ldphh", *arguments, "--ray-address", ADDRESS]
    return subprocess.run(
        command, cwd=folder, capture_output=True, text=True, timeout=PATIENCE_S, check=False
    )


@pytest.fixture
def batch(tmp_path):
    """A batch, which is also saved with its task."""
    (data,) = encode(chaos.TASK, WORDS, at=WINDOW)
    chaos.TASK.save(tmp_path / "task.toml")
    (tmp_path / "reports").write_bytes(data)
    return data


@offline
@only_in_ci
def test_commands_work_on_a_cluster_until_its_head_is_lost(start_head, batch, tmp_path):
    head, trace, task = start_head(), Trace(tmp_path), chaos.TASK
    (expected,) = aggregate(task, [batch])
    for name in ("numpy", "ldphh_stream"):
        (tmp_path / f"{name}.py").write_text("raise ImportError('shadowed')")

    done = ldphh(
        tmp_path, "aggregate", "task.toml", "reports", "--format=json", prefix=trace.prefix
    )

    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == expected.to_dict()
    trace.check_stayed_on_loopback()

    options = ["--ray-address", ADDRESS, "--gateways=1", "--shards=1"]
    patience = {"RAY_gcs_rpc_server_reconnect_timeout_s": "10"}
    with serving(tmp_path, task, options=options, env=patience) as service:
        assert service.upload(task, batch).json()["duplicate"] is False
        closed = service.http.post(f"/v1/tasks/{task.name}/windows/{WINDOW}/close")
        chaos.check_result(closed.json(), [batch])

        kill(head, "gcs_server")

        assert service.process.wait(PATIENCE_S) == 2
        lines = service.log_path.read_text().splitlines()
        assert [line for line in lines if not line.startswith("{")] == [f"Error: {HEAD_LOST}"]


@offline
@only_in_ci
def test_each_refusal_and_loss_is_one_message(start_head, tmp_path):
    head = start_head(PYTHONPATH=str(tmp_path))
    assert "Cannot authenticate" in said(RAY_AUTH_TOKEN="wrong")
    older = "import ldphh_stream.actors, ray; ray.__version__ = '2.0.0'"
    assert re.search(r"runs Ray 2\.\d\d.* this program has Ray 2\.0\.0", said(older))
    copy = shutil.copytree(ldphh_stream.__path__[0], tmp_path / "ldphh_stream")
    (copy / "later.py").write_text("# of another commit")
    assert "The Ray node 127.0.0.1 has ldphh-stream" in said()
    (copy / "__init__.py").write_text("import absent")
    assert "has no working ldphh-stream (No module named 'absent')" in said()
    shutil.rmtree(copy)
    # A node that joins later is not compared, and then cannot start an actor.
    broken = tmp_path / "ldphh_stream.py"
    breaks = f"Path({str(broken)!r}).write_text('import absent')"
    starts = f"{breaks}; start(ShardActor, {{}}, None){ASK}"
    assert "lacks a package" in said("from pathlib import Path", starts)
    broken.unlink()

    def loses(message, cause):
        with join(RAY_gcs_rpc_server_reconnect_timeout_s="3600") as driver:
            assert driver.stdout.readline() == "joined\n"
            cause()
            assert driver.wait(PATIENCE_S) == 2
            assert (driver.stdout.read(), driver.stderr.read()) == ("", f"Error: {message}\n")

    def replace_head():
        nonlocal head
        # The old node lives on for a while, as a worker's would.
        signal_all(head.pid, signal.SIGSTOP)
        kill(head, "gcs_server")
        head = start_head()

    loses(HEAD_LOST, replace_head)
    loses(OWN_NODE_LOST, lambda: kill(head, "raylet"))
    assert "none of its nodes is running on this machine" in said()


@offline
@only_in_ci
def test_an_actor_is_found_after_ray_has_dropped_the_code_of_its_job(start_head):
    start_head()
    named = "dict(name='orphan', namespace='test', lifetime='detached')"
    drops = "ray.get_runtime_context().worker.gcs_client.internal_kv_del(b'Actor', True, b'fun')"
    said(
        "import ldphh_stream.actors, ray", f"start(ShardActor, {named}, None){ASK}; print({drops})"
    )
    assert said(work=f"print(find('test', 'orphan'){ASK})") == "True\n"


@offline
@pytest.mark.usefixtures("batch")
@only_in_ci
def test_node_that_is_short_of_memory(start_head, tmp_path):
    start_head(
        RAY_memory_usage_threshold="0.001",
        RAY_min_memory_free_bytes="-1",
        RAY_memory_monitor_refresh_ms="20",
    )
    for command in ("aggregate task.toml reports", "serve task.toml --data-dir=data --port=0"):
        done = ldphh(tmp_path, *command.split())
        (message,) = [line for line in done.stderr.splitlines() if not line.startswith("{")]
        assert "a higher RAY_memory_usage_threshold" in message
        assert (done.returncode, done.stdout) == (2, "")
