from dataclasses import replace

import pytest

from ldphh_stream.errors import InputError, TaskError
from ldphh_stream.storage import directory
from storage.rig import TASK
from support.fleet import NOON, aggregate


def test_second_service_is_refused_until_the_first_has_ended(tmp_path):
    second = directory.locked(tmp_path)
    with directory.locked(tmp_path), pytest.raises(InputError, match="Another service"), second:
        pass
    with directory.locked(tmp_path):
        pass


@pytest.mark.parametrize("change", [{"epsilon": 3}, {"window_s": 30}, {"hash_key": "0" * 16}])
def test_changed_task_is_refused_and_alters_nothing(rig, change):
    rig.fill()
    before = {path: path.read_bytes() for path in rig.files()}
    with pytest.raises(TaskError, match=f"has changed.*{TASK.fingerprint}"):
        rig.start(task=replace(TASK, **change), gateways=2)
    assert {path: path.read_bytes() for path in rig.files()} == before


def test_longer_grace_admits_reports_to_a_window_without_a_result(rig):
    rig.now += 3600
    assert rig.send(data := rig.batch()) == "late"
    rig.start(task=replace(TASK, grace_s=7200, min_reports=1))
    assert rig.send(data) == 100


def test_shards_and_gateways_may_change_within_a_window(rig):
    sent = []
    for gateways, shards in [(1, 3), (4, 1), (4, 64), (2, 2)]:
        sent += rig.fill()
        rig.coordinator.checkpoint()
        sent += rig.fill()
        rig.start(gateways, shards=shards)
        assert set(map(rig.send, sent)) == {0}
    assert [rig.coordinator.close(NOON)] == aggregate(TASK, sent)


def test_copy_that_left_out_empty_folders_opens(rig):
    rig.fill()
    (rig.store.directory / "windows").rmdir()
    rig.start()
    assert rig.coordinator.close(NOON).reports == 300


def test_front_joins_only_a_service_that_has_its_tasks(rig, tmp_path):
    with pytest.raises(InputError, match="without --join"):
        directory.latest_launch(tmp_path, [TASK])
    launch = directory.launch(tmp_path, {TASK.name: rig.store}, 1, 2)
    assert directory.latest_launch(tmp_path, [TASK]) == launch
    with pytest.raises(TaskError, match="does not have this task"):
        directory.latest_launch(tmp_path, [replace(TASK, epsilon=1)])
