"""Copying stores that crashes and damage have left untidy."""

import pytest

from engine.cloud import Memory
from engine.disk import Disk
from engine.rig import TASK, Rig, flip
from ldphh_stream.engine.state.journal import is_segment
from ldphh_stream.errors import InputError
from ldphh_stream.storage import migration, packed
from ldphh_stream.storage.directory import Directory
from ldphh_stream.storage.objects.store import ObjectStore
from ldphh_stream.storage.store import LOG_START, UNFINISHED, Addition, Entry
from support.fleet import NOON, aggregate

GATEWAY = "tasks/a/gateways-1/0"


def migrate(source, target):
    return migration.migrate(source, target, is_segment, id)


def interrupt(*_):
    raise KeyboardInterrupt


def test_journal_whose_header_is_damaged_stays_a_log(tmp_path):
    rig, bucket = Rig(tmp_path / "old"), ObjectStore(Memory())
    sent = rig.fill()
    rig.gateways[0].cut()
    flip(rig.files("journal-*")[0], 22)
    migrate(Directory(tmp_path / "old"), bucket)
    rig.start(store=bucket)
    assert [rig.coordinator.close(NOON)] == aggregate(TASK, sent)


def test_file_that_begins_as_a_log_does_stays_a_file(tmp_path):
    source, bucket = Directory(tmp_path), ObjectStore(Memory())
    data = packed.pack(b"JOUR", None, bytes(8)) + b"a sender chooses how a run of ids begins"
    source.write(f"{GATEWAY}/ids-1", [data])
    migrate(source, bucket)
    assert bucket.read(f"{GATEWAY}/ids-1") == [data]


def test_log_whose_removal_was_cut_short_is_copied_up_to_its_gap(tmp_path, monkeypatch):
    def delete(keys):
        (interrupt if f"{gone}/_head" in keys else really_delete)(keys)

    memory, gone, live = Memory(), f"{GATEWAY}/journal-1", f"{GATEWAY}/journal-2"
    store, really_delete = ObjectStore(memory), memory.delete
    store.begin_log(gone)
    store.begin_log(live)
    list(store.append([Addition(gone, LOG_START, [b"12"])]))
    list(store.append([Addition(gone, LOG_START + 2, [b"34"]), Addition(live, LOG_START, [b"5"])]))
    store.flush_logs([gone])
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(memory, "delete", delete)
        store.remove([gone])

    assert migrate(ObjectStore(memory), Directory(tmp_path)) == [
        Entry(gone, LOG_START, LOG_START + 4),
        Entry(live, LOG_START + 1, LOG_START + 1),
    ]


def test_target_cannot_be_served_while_the_source_is_being_listed(tmp_path, monkeypatch):
    source, target = ObjectStore(Memory()), Directory(tmp_path)
    monkeypatch.setattr(source, "entries", interrupt)
    with pytest.raises(KeyboardInterrupt):
        migrate(source, target)
    with pytest.raises(InputError, match="did not finish"), target.claim():
        pass


def test_copy_that_was_killed_and_then_finished_outlasts_a_power_cut(tmp_path, monkeypatch):
    disk, source = Disk(monkeypatch, lambda: None), ObjectStore(Memory())
    source.write("a/file", [b"kept"])
    killed, target = Directory(tmp_path), Directory(tmp_path)
    killed.publish(UNFINISHED, b"")
    killed._sync_file = interrupt
    with pytest.raises(KeyboardInterrupt):
        migrate(source, killed)

    migrate(source, target)
    disk.cut_power(tmp_path)

    assert UNFINISHED not in disk.synced_names(tmp_path)
    assert target.read("a/file") == [b"kept"]
