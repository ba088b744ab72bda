"""A process that was replaced may go on running. It must change nothing, and promise nothing."""

import errno
from dataclasses import replace
from pathlib import Path

import pytest

from ldphh_stream.storage import register
from ldphh_stream.storage.coordinator import Coordinator
from ldphh_stream.storage.errors import FencedError
from ldphh_stream.storage.gateway import Gateway
from ldphh_stream.storage.group import LocalGroup
from storage.rig import Rig, owner
from support.fleet import NOON


def test_replaced_gateway_acknowledges_nothing(rig):
    rig.fill()
    (old,), rig.gateways[0] = rig.gateways, Gateway(rig.store, 0)
    for data in (rig.batch(), rig.batch(NOON + 60)):
        with pytest.raises(FencedError):
            old.submit([data])
    for call in (old.cut, old.segments, lambda: old.release(set())):
        with pytest.raises(FencedError):
            call()
    assert rig.coordinator.close(NOON).reports == 300


def test_gateway_replaced_while_it_opens_reports_no_damage(rig):
    def overtake(step):
        if step == "claimed":
            rig.start()
            rig.coordinator.close(NOON)

    rig.fill()
    with pytest.raises(FencedError):
        Gateway(replace(rig.store, step=overtake), 0)


def test_replaced_coordinator_neither_closes_nor_reads(rig):
    rig.fill()
    rig.coordinator.result(NOON, NOON + 60)
    old, rig.coordinator = rig.coordinator, rig.another_coordinator()
    rig.fill()
    rig.coordinator.checkpoint()
    for call in (old.windows, lambda: old.close(NOON), lambda: old.result(NOON, NOON + 60)):
        with pytest.raises(FencedError):
            call()
    assert rig.coordinator.close(NOON).reports == 600


def test_coordinator_replaced_within_a_close_publishes_nothing(rig):
    """Its successor has emptied the journals, so to it the window looks empty."""

    def overtake(step):
        if step == "sealed":
            rig.coordinator = rig.another_coordinator()
            rig.coordinator.checkpoint()

    rig.fill()
    groups = LocalGroup(rig.gateways), LocalGroup(rig.shards)
    with pytest.raises(FencedError):
        Coordinator(replace(rig.store, step=overtake), *groups).close(NOON)
    assert rig.coordinator.close(NOON).reports == 300


def test_actors_restarted_for_another_number_of_gateways_do_no_work(tmp_path):
    rig = Rig(tmp_path)
    rig.start(gateways=2)
    foreign = next(data for data in rig.fill(batches=9) if owner(data, 2) == 1)
    with pytest.raises(FencedError):
        rig.gateways[0].submit([foreign])
    with pytest.raises(FencedError):
        Coordinator(rig.store, LocalGroup(rig.gateways[:1]), LocalGroup(rig.shards))
    assert rig.coordinator.close(NOON).reports == 900


def test_writer_that_is_several_epochs_behind_is_fenced(tmp_path):
    register.create(tmp_path / "r", "first")
    old, new = register.Register(tmp_path / "r"), register.Register(tmp_path / "r")
    new.write("second")
    with pytest.raises(FencedError):
        old.write("stale")
    new.check()
    assert register.peek(tmp_path / "r") == "second"


def test_cut_that_fails_after_taking_effect_loses_no_later_batch(rig, monkeypatch):
    """The disk says that the segment is finished, so nothing may be added to it."""
    iterdir = Path.iterdir

    def fail(path):
        if path.name == "state":
            raise OSError(errno.EMFILE, "Too many open files")
        return iterdir(path)

    rig.fill()
    with monkeypatch.context() as patch:
        patch.setattr(Path, "iterdir", fail)
        with pytest.raises(OSError, match="open files"):
            rig.gateways[0].cut()
    with pytest.raises(FencedError):
        rig.send(rig.batch())
    rig.start()
    assert rig.coordinator.close(NOON).reports == 300
