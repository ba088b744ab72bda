"""Places that an operator may choose for the data directory."""

import errno
import fcntl
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from engine.disk import Disk
from ldphh_stream.errors import InputError
from ldphh_stream.storage.directory import Directory
from ldphh_stream.storage.scratch import Scratch


@pytest.mark.parametrize("owner", [None, "cluster"])
def test_plain_flock_of_the_first_release_excludes_and_is_excluded(tmp_path, owner):
    with (tmp_path / "lock").open("a") as file:
        with Directory(tmp_path).claim(owner), pytest.raises(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        with pytest.raises(InputError, match="Another service"), Directory(tmp_path).claim(owner):
            pass


def test_new_parents_outlast_a_power_cut(tmp_path, monkeypatch):
    disk, store = Disk(monkeypatch, lambda: None), Directory(tmp_path / "a" / "b" / "c")
    with store.claim():
        store.write("d/e/file", [b"kept"])
    disk.cut_power(tmp_path)
    assert store.read("d/e/file") == [b"kept"]


@pytest.mark.parametrize("kind", [Directory, Scratch])
def test_no_name_is_interned_since_python_may_keep_those_for_ever(tmp_path, monkeypatch, kind):
    store, interned = kind(tmp_path), []
    with monkeypatch.context() as patch:
        patch.setattr(sys, "intern", lambda name: interned.append(name) or name)
        store.write("a/file", [b"1"])
        assert store.publish("b/file", b"2")
        store.begin_log("c/log")
        store.remove(["a", "b/file"])
    assert interned == []


@pytest.mark.parametrize("number", [errno.EPERM, errno.ENOTSUP, errno.ENOSYS])
def test_file_system_without_hard_links_is_named_as_the_cause(tmp_path, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(os, "link", refuse)
    with pytest.raises(InputError, match="hard links"), Directory(tmp_path).claim():
        pass


def test_file_in_the_way_is_named(tmp_path):
    (tmp_path / "file").touch()
    with (
        pytest.raises(InputError, match="file/data cannot be the data directory"),
        Directory(tmp_path / "file" / "data").claim(),
    ):
        pass


def test_parent_that_cannot_be_listed_will_do():
    program = """
import os, pathlib, sys
import ldphh_stream.storage.locks
from ldphh_stream.storage.directory import Directory
if os.geteuid() == 0:
    os.setuid(65534)
assert not os.access(pathlib.Path(sys.argv[1]).parent, os.R_OK)
with (store := Directory(pathlib.Path(sys.argv[1]))).claim():
    assert store.publish("tasks/a/b", b"")
"""
    with tempfile.TemporaryDirectory() as parent:
        (data := Path(parent, "data")).mkdir()
        data.chmod(0o777)
        data.parent.chmod(0o311)
        subprocess.run([sys.executable, "-c", program, data], check=True)
        data.parent.chmod(0o700)
        assert (data / "tasks" / "a" / "b").exists()
