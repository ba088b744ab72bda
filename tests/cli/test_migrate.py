"""`ldphh migrate`, between directories and a real S3 server."""

import shutil
from dataclasses import replace
from itertools import count
from pathlib import Path

import pytest

from engine.rig import TASK, Rig
from ldphh_stream import Task
from ldphh_stream.engine import manifest, registry
from ldphh_stream.errors import InputError
from ldphh_stream.formats import batch
from ldphh_stream.storage import open_store
from ldphh_stream.storage.directory import Directory
from support.fleet import NOON, aggregate

GOLDEN = Path(__file__).parents[1] / "golden" / "data-v1"


def contents(folder):
    files = (at for at in Path(folder).rglob("*") if at.is_file() and at.name[:4] != "lock")
    return {file.relative_to(folder): file.read_bytes() for file in files}


def test_first_releases_directory_goes_to_s3_and_back_and_opens_there(ldphh, s3):
    shutil.unpack_archive(GOLDEN / "data.zip", "old")
    task, before, bucket = Task.load(GOLDEN / "words.toml"), contents("old"), s3.new_location()
    with (GOLDEN / "words.reports").open("rb") as file:
        sent = [item.data for item in batch.read(file)]

    assert f"verified {len(before)} files" in ldphh("migrate", "old", bucket).out
    ldphh("migrate", bucket, "back")

    assert contents("back") == contents("old") == before
    rig = Rig(open_store(bucket), task, gateways=2)
    assert set(map(rig.send, sent)) == {0}
    assert rig.coordinator.close(NOON + 60) == aggregate(task, sent)[1]


def test_live_journals_of_a_killed_service_are_carried_both_ways(ldphh, s3):
    rig, bucket = Rig(Path("killed")), s3.new_location()
    sent = rig.fill() + rig.fill(NOON + 60)
    with rig.files("journal-*")[0].open("ab") as journal:
        journal.write(b"a torn record" * 9)
    ldphh("migrate", "killed", bucket)
    rig.start(store=open_store(bucket))
    sent += rig.fill()
    ldphh("migrate", bucket, "back")
    rig.start(store=open_store("back"))
    assert set(map(rig.send, sent)) == {0}
    assert [rig.coordinator.close(at) for at in (NOON, NOON + 60)] == aggregate(TASK, sent)


def test_interrupted_copy_cannot_be_served_and_is_finished_by_another_run(ldphh, monkeypatch):
    def create(store, path, chunks):
        if next(calls) == last:
            real(store, path, [b"half"])
            raise KeyboardInterrupt
        real(store, path, chunks)

    rig, real = Rig(Path("old")), Directory._create
    for last in (1, 3, 2):  # noqa: B007
        rig.fill()
        rig.coordinator.checkpoint()  # the service ran again, so what was copied is out of date
        with monkeypatch.context() as patch:
            calls = count()
            patch.setattr(Directory, "_create", create)
            ldphh("migrate old new", status=130)
        with pytest.raises(InputError, match="did not finish"), open_store("new").claim():
            pass
    ldphh("migrate old new")
    assert contents("new") == contents("old")


def test_copy_that_reads_back_differently_is_reported(ldphh, monkeypatch):
    def spoil(store, key, chunks):
        write(store, key, [bytes(len(chunk)) for chunk in chunks])

    Rig(Path("old"))
    write = Directory.write
    monkeypatch.setattr(Directory, "write", spoil)
    assert "differs from the source" in ldphh("migrate old new", status=2).err


@pytest.mark.parametrize("name", ["draft", "draft-0123456789abcdef", "journal", "lock"])
def test_no_name_makes_a_task_pass_for_litter_or_for_a_log(ldphh, name):
    task = replace(TASK, name=name)
    Path("old").mkdir()
    registry.publish(open_store("old"), task)
    ldphh("migrate old old/../new")
    assert contents("new") == contents("old")
    assert manifest.read(open_store("new")).workspace(open_store("new"), name).task == task


def test_finished_copy_may_be_run_again(ldphh):
    Rig(Path("old")).fill()
    assert ldphh("migrate old new").out == ldphh("migrate old new").out


def test_mistakes_are_refused_and_change_nothing(ldphh):
    Rig(Path("old")).fill()
    Rig(Path("taken"))
    Path("alias").symlink_to("old")
    before = contents(".")
    mistakes = {
        "old taken": "not empty",
        "absent new": "No service has used",
        "old old": "lies within",
        "old old/inside": "lies within",
        "old alias/inside": "lies within",
        "old gs://bucket": "s3://BUCKET/PREFIX",
    }
    for places, finding in mistakes.items():
        assert finding in ldphh(f"migrate {places}", status=2).err
    with open_store("old").claim("a cluster"):
        assert "Another service is using" in ldphh("migrate old new", status=2).err
    assert contents(".") == before
