"""Who pauses for a read."""

import threading
import time

import pytest

from ldphh_stream.actors.precedence import Precedence


@pytest.fixture
def pauses(monkeypatch):
    """Each wait's length. The clock moves by that, and by what a test adds as work."""

    class Pauses(list):
        now = 0

        def wait(self, seconds):
            self.append(seconds)
            self.now += seconds

    made = Pauses()
    monkeypatch.setattr(time, "monotonic", lambda: made.now)
    monkeypatch.setattr(threading, "_time", lambda: made.now)
    monkeypatch.setattr(threading.Condition, "wait", made.wait)
    return made


def work(precedence, pauses, task, seconds):
    precedence.give_way(task)
    pauses.clear()
    pauses.now += seconds
    precedence.give_way(task)
    return sum(pauses)


def test_others_keep_a_fifth_of_their_time_and_never_pause_for_long(pauses):
    precedence = Precedence()
    with precedence.reading("read"):
        assert work(precedence, pauses, "other", 0.125) == 0.5
        assert work(precedence, pauses, "other", 60) == 1


def test_nothing_pauses_with_no_reader_or_with_one_of_its_own(pauses):
    precedence = Precedence()
    with precedence.reading("one"), precedence.reading("two"):
        with precedence.reading("two"):
            pass
        assert work(precedence, pauses, "two", 0.125) == 0
    assert work(precedence, pauses, "other", 0.125) == 0
