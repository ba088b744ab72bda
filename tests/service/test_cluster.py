"""A service with two HTTP fronts on three nodes."""

import subprocess

import pytest

from service.cluster import isolated, three_nodes
from service.shared import COUNTS
from support import chaos
from support.fleet import encode
from support.service import PATIENCE_S, serving


def scenario(folder):
    task, window = chaos.TASK, chaos.unused_window()
    sent = [encode(task, COUNTS, seed, window)[0] for seed in range(40)]
    with (
        three_nodes() as cluster,
        serving(folder, task, options=[*cluster.options, "--gateways", 3, "--shards", 3]) as first,
        serving(folder, task, options=[*cluster.options, "--join"]) as second,
    ):
        for fronts, is_repeat in (((first, second), False), ((second, first), True)):
            for number, data in enumerate(sent):
                assert fronts[number % 2].upload(task, data).json()["duplicate"] == is_repeat
        close = f"/v1/tasks/{task.name}/windows/{window}/close"
        chaos.check_result(second.http.post(close).json(), sent)

        actors = first.status()["actors"]
        assert len({actor["node"] for actor in actors}) == 3
        for actor in actors:
            assert actor["role"] == "coordinator" or 0 < actor["reports"] < 40 * 10_000

        chaos.Trial(second, seed=0).run(cluster.kill_node)

        assert first.stop() == 0
        assert second.process.wait(PATIENCE_S) == 2
        assert "actors are gone" in second.log_path.read_text()


def test_fronts_share_the_work_and_a_node_may_be_lost(tmp_path):
    command = isolated("service.test_cluster.scenario", str(tmp_path))
    if command is None:
        pytest.skip("this machine allows no network namespace")
    subprocess.run(command, check=True)
