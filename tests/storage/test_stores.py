"""What every store must do."""

import pickle
import random
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from ldphh_stream.storage import open_store
from ldphh_stream.storage.scratch import scratch
from ldphh_stream.storage.store import LOG_START, Addition, DamageError, Entry, StoreError


@pytest.fixture(params=["directory", "scratch", "s3"])
def store(request, tmp_path):
    if request.param == "scratch":
        with scratch(tmp_path) as made:
            yield made
    else:
        is_s3 = request.param == "s3"
        location = request.getfixturevalue("s3").new_location() if is_s3 else tmp_path / "a" / "b"
        with (made := open_store(location)).claim():
            yield made


def append(store, key, offset, chunks):
    (is_assured,) = store.append([Addition(key, offset, chunks)])
    return is_assured


def read_log(store, key, spans):
    with store.open_log(key) as read:
        return read(spans)


def test_file_is_read_whole_or_in_parts_from_any_copy_of_the_store(store):
    store.write("a/b/file", iter([b"012", memoryview(b"3456789"), b""]))
    copy = pickle.loads(pickle.dumps(store))
    assert copy.read("a/b/file") == [b"0123456789"]
    spans = [(8, 5), (0, 2), (3, -1), (4, 0), (10, 1), (99, 1)]
    assert copy.read("a/b/file", spans) == [b"89", b"01", b"3456789", b"", b"", b""]
    assert [copy.read("a/b/file", [span])[0] for span in spans] == copy.read("a/b/file", spans)


@pytest.mark.parametrize("size", [0, 1 << 24, (1 << 24) + 70_001])
def test_file_of_any_size_is_kept(store, size):
    data = random.Random(0).randbytes(size)
    store.write("file", [data[:1000], memoryview(data)[1000:]])
    spans = [(max(size - 9, 0), -1), (5, 10), (size // 2, 1 << 20)]
    assert store.read("file") == [data]
    assert store.read("file", spans) == [data[-9:], data[5:15], data[size // 2 :][: 1 << 20]]


def test_failure_of_what_is_being_written_is_passed_on(store):
    def chunks():
        yield bytes(17 << 20)
        raise KeyError("its own")

    with pytest.raises(KeyError, match="its own"):
        store.write("file", chunks())


def test_missing_file_is_damage_that_says_where(store):
    for read in (store.read, store.settle_log):
        with pytest.raises(DamageError, match="missing") as raised:
            read("a/absent")
        assert store.locate("a/absent") in str(raised.value)


def test_one_of_many_publishers_wins_and_nobody_sees_a_part(store):
    start = threading.Barrier(8)

    def publish(key, number):
        start.wait()
        return store.publish(key, bytes([number]) * 50_000), store.read(key)

    with ThreadPoolExecutor(8) as threads:
        for key in map("race/{}".format, range(20)):
            wins, seen = zip(*threads.map(publish, [key] * 8, range(8)), strict=True)
            assert sum(wins) == 1
            assert set(seen[wins.index(True)]) == {bytes([wins.index(True)]) * 50_000}
            assert all(data == seen[0] for data in seen)
    assert sorted(store.names("race"), key=int) == list(map(str, range(20)))


def test_folders_are_listed_and_removed_whole(store):
    for key in ("a/1", "a/2", "a/b/1", "ab/1"):
        store.write(key, [b"x"])
    assert sorted(store.names("a")) == ["1", "2", "b"]
    assert {"a", "ab"} <= set(store.names(""))
    store.remove(["a/1", "a/b", "a/absent"])
    assert store.names("a") == ["2"]
    store.remove(["a"])
    assert (store.names("a"), store.names("ab")) == ([], ["1"])
    assert store.publish("a/b/1", b"again")


def test_log_grows_and_knows_what_was_acknowledged(store):
    store.begin_log("b/empty")
    assert store.settle_log("b/empty") == (LOG_START, LOG_START)
    store.begin_log("a/log")
    append(store, "a/log", LOG_START, [b"one", b"two"])
    append(store, "a/log", LOG_START + 6, [memoryview(b"three")])
    assert store.settle_log("a/log") == (LOG_START + 11, LOG_START + 11)
    spans = [(LOG_START + 3, 5), (LOG_START + 9, 9), (LOG_START + 11, 1), (LOG_START + 1, -1)]
    assert read_log(store, "a/log", spans) == [b"twoth", b"ee", b"", b"netwothree"]
    assert store.names("a") == ["log"]
    store.remove(["a/log"])
    assert store.names("a") == []


def test_long_log_of_small_and_large_records_is_read_in_any_spans(store):
    choices, data = random.Random(0), bytes(LOG_START)
    store.begin_log("log")
    for size in choices.choices([1, 50, 70_000, 200_000], [30, 30, 2, 1], k=100):
        append(store, "log", len(data), [record := choices.randbytes(size)])
        data += record
    store.flush_logs(["log"])
    spans = [(choices.randrange(LOG_START, len(data)), 1 << at) for at in range(21)]
    copy = pickle.loads(pickle.dumps(store))
    assert read_log(copy, "log", spans) == [data[at : at + length] for at, length in spans]


@pytest.mark.parametrize("is_by_another", [False, True])
@pytest.mark.parametrize("size", [3, 200_000])
def test_append_is_never_assured_once_its_log_was_settled(store, is_by_another, size):
    store.begin_log("a/log")
    append(store, "a/log", LOG_START, [b"one"])
    successor = pickle.loads(pickle.dumps(store)) if is_by_another else store
    for _ in range(2):
        assert successor.settle_log("a/log").size == LOG_START + 3
    for removed in ([], ["a/log"], ["a"]):
        successor.remove(removed)
        with suppress(StoreError):
            assert not append(store, "a/log", LOG_START + 3, [bytes(size)])


def test_successor_finds_every_assured_append_of_writers_that_race_it(store):
    keys, has_begun = [f"{task}/log" for task in range(4)], threading.Barrier(5)

    def write(key):
        """Return all that was sent, and how much of it was assured."""
        choices, data, assured = random.Random(key), b"", 0
        store.begin_log(key)
        with suppress(StoreError):
            for number in range(30):
                if number == 10:
                    has_begun.wait(60)
                offset, record = LOG_START + len(data), choices.randbytes(choices.choice(sizes))
                data += record
                assured = len(data) if append(store, key, offset, [record]) else assured
                if number % 7 == 6:
                    store.flush_logs([key])
        return data, assured

    sizes, successor = [9, 900, 90_000, 140_000], pickle.loads(pickle.dumps(store))
    with ThreadPoolExecutor(8) as threads:
        written = threads.map(write, keys)
        has_begun.wait(60)
        tails = list(threads.map(successor.settle_log, keys))
    for key, (data, assured), tail in zip(keys, written, tails, strict=True):
        size = tail.size - LOG_START
        assert size >= max(assured, 90)
        assert read_log(successor, key, [(LOG_START, size)]) == [data[:size]]


def test_settling_one_log_does_not_disturb_the_writers_others(store):
    for key in ("a/log", "b/log"):
        store.begin_log(key)
    assert len(list(store.append(Addition(f"{at}/log", LOG_START, [b"1"]) for at in "ab"))) == 2
    assert store.settle_log("a/log").size == LOG_START + 1
    append(store, "b/log", LOG_START + 1, [b"2"])
    store.flush_logs(["b/log"])
    assert read_log(store, "b/log", [(LOG_START, 9)]) == [b"12"]


def test_entries_are_the_files_and_logs_and_nothing_of_the_stores_own(store):
    store.publish("top", b"12")
    store.write("a/b/file", [b"123"])
    store.begin_log("a/log")
    append(store, "a/log", LOG_START, [b"1234"])
    store.begin_log("a/torn", [b"12", b"345"], LOG_START + 2)
    assert store.settle_log("a/torn") == (LOG_START + 5, LOG_START + 2)
    assert sorted(store.entries({"a/log", "a/torn"}.__contains__)) == [
        Entry("a/b/file", 3),
        Entry("a/log", LOG_START + 4, LOG_START + 4),
        Entry("a/torn", LOG_START + 5, LOG_START + 2),
        Entry("top", 2),
    ]


def test_it_has_room(store):
    assert store.room() > 1 << 20
