"""Uploads, replays, closes and faults in seeded orders. The counters must equal the model's."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from engine.cloud import FAULTS, Memory
from engine.model import Model
from engine.rig import SMALL, VALUES, owner
from engine.world import PASSING, PowerCut, World, suppress_passing
from ldphh_stream import Encoder, engine
from ldphh_stream.engine import decoding, gateway
from ldphh_stream.engine.messages import Tally
from ldphh_stream.engine.state import counter_files
from ldphh_stream.engine.state.journal import is_segment
from ldphh_stream.errors import ServiceError
from ldphh_stream.formats import batch
from ldphh_stream.mathematics.spectrum import Spectrum
from ldphh_stream.storage import packed
from ldphh_stream.storage.objects.access import Access
from ldphh_stream.storage.objects.s3 import S3
from support.fleet import make_task
from support.tools import only_in_ci

STEPS = {
    name
    for source in Path(engine.__file__).parent.glob("*.py")
    for name in re.findall(r'\.step\("(.*?)"\)', source.read_text())
}
OPTIONAL_STEPS = {"kept", "announced"}


class Simulation:
    def __init__(self, place, task, seed, monkeypatch, **settings):
        self.task, self.model = task, Model(task)
        self.world = World(place, task, seed, monkeypatch, self.meanwhile)
        self.world.space = replace(self.world.space, **settings)
        self.random, self.space = self.world.random, self.world.space
        self._encoder, self._made, self._results = Encoder(task, seed=seed), [], {}

    def run(self, actions):
        world = self.world
        weights = {self.upload: 60, self.tick: 12, self.wait: 10, self.close: 2, self.read: 2}
        weights |= {self.checkpoint: 4, self.list_windows: 4, world.restart: 1, self.haunt: 3}
        world.restart()
        for action in self.random.choices(list(weights), list(weights.values()), k=actions):
            try:
                with suppress_passing():
                    action()
            except PowerCut:
                world.cut_power()
                world.restart()
            self.audit()

    def meanwhile(self):
        """Act in the middle of another action."""
        if all(map(self.world.is_idle, [self.world.coordinator, *self.world.gateways])):
            self.random.choice([self.close, self.checkpoint, self.tick])()
        self.upload()

    def upload(self):
        chosen = [self._choose_batch() for _ in range(self.random.randint(1, 6))]
        self.send(self.random.sample(chosen, len(chosen)))

    def haunt(self):
        """Upload to a gateway that was replaced, however long ago. What it accepts must count."""
        gateways, item = self.world.gateways, self._new_batch(self._window(0))
        zombie = gateways[owner(item.data, len(gateways))].revived()
        if zombie.member is not None:
            self.world.events["haunting"] += 1
            self.model.sent(item)
            if zombie.submit([item.data]) == [(self._values([item]), False)]:
                self.model.answered(item, "accepted")

    def send(self, batches):
        model, gateways = self.model, self.world.gateways
        for index, process in enumerate(gateways):
            own = [item for item in batches if owner(item.data, len(gateways)) == index]
            if not own or not self.world.is_idle(process):
                continue
            allowed = []
            for item in own:
                allowed.append(model.allowed(item, self.world.now, self.space.retention_s))
                model.sent(item)
            outcomes = process.submit([item.data for item in own])
            for item, outcome, answers in zip(own, outcomes, allowed, strict=True):
                successes = {(0, True): "duplicate", (self._values([item]), False): "accepted"}
                answer = getattr(outcome, "reason", None) or successes[outcome]
                if answer not in PASSING:
                    if item.window_start in model.closing and item.id not in model.counted:
                        answers.add("late")  # a close may have begun while the gateway opened
                    assert answer in answers
                    model.answered(item, answer)

    def wait(self):
        self.world.now += self.random.choice([1, 5, 10, 20, 30] * 6 + [200])

    def tick(self):
        self.world.coordinator.tick()
        assert not self.world.coordinator.survey({}).damage

    def checkpoint(self):
        self.world.coordinator.checkpoint()

    def close(self):
        window = self._window(self.random.choice([-1, 0, 0, 1]))
        self.model.closing.add(window)
        try:
            result = self.world.coordinator.close(window)
        except ServiceError as error:
            if error.reason != "unknown_window":
                raise
        else:
            assert self._results.setdefault(window, result.to_dict()) == result.to_dict()

    def read(self):
        """A range holds all that was acknowledged, and nothing that was not sent."""
        start, end = self._window(-1), self._window(2)
        least = self._held(self.model.counted, start, end)
        if least:
            reports = self.world.coordinator.result(start, end).reports
            most = self._held(self.model.counted | self.model.doubtful, start, end)
            assert least <= reports <= most

    def list_windows(self):
        with self.world.calm():
            self.send(list(self.model.doubtful.values()))
            listed = self.world.coordinator.windows()
        horizon, closed = self.world.now - self.space.retention_s, self.model.closed
        tallies = {at.start: (at.reports, at.batches) for at in listed}
        for window in {*tallies, *(item.window_start for item in self.model.counted.values())}:
            if window in tallies or window not in closed or closed[window] > horizon:
                held = self.model.batches(window)
                assert tallies[window] == (self._values(held), len(held))

    def audit(self):
        """Compare each new result, and the counters behind it, with the model."""
        store, model = self.space.store, self.model
        for window in sorted(map(int, store.names(self.space.key("windows")))):
            folder = self.space.key("windows", window)
            if window in model.closed or "result" not in store.names(folder):
                continue
            model.closed[window] = self.world.now
            self._resolve(window)
            saved, expected = (
                packed.read(store, f"{folder}/result", b"RSLT")[0],
                model.counters(window),
            )
            stored = model.protocol.empty_counters()
            for name in saved["checkpoint"]["files"]:
                counter_files.add_to(stored, store, f"{folder}/{name}")
            assert np.array_equal(stored.reports, expected.reports)
            assert np.array_equal(stored.table, expected.table)
            assert self._results.setdefault(window, saved["result"]) == saved["result"]
            end = window + self.task.window_s
            assert (
                saved["result"]
                == decoding.decode(self.task, Spectrum(expected), window, end).to_dict()
            )

    def finish(self):
        """Left alone, everything closes, adds up, and in the end is removed."""
        self.world.is_calm = True
        self.world.restart()
        self.world.now += 1000
        while self.world.coordinator.tick():
            self.audit()
        self.send(list(self.model.doubtful.values()))
        counted = list(self.model.counted.values())
        assert {item.window_start for item in counted} <= set(self.model.closed)
        total = sum((process.member.standing.tally for process in self.world.gateways), Tally())
        assert total == Tally(self._values(counted), len(counted))
        self.world.now += self.space.retention_s
        while self.world.coordinator.tick():
            pass
        if self.space.has_webhook:
            self._take_what_is_kept_and_announced()
        self.tick()
        left = {entry.key.split("/")[-2] for entry in self.space.store.entries(is_segment)}
        assert left == {"catalog", "state"}

    def _take_what_is_kept_and_announced(self):
        coordinator, announced = self.world.coordinator.member, {}
        while message := coordinator.outbox.lend():
            announced[message.window] = json.loads(message.body)["data"]["result"]
            coordinator.outbox.settle(message.window, is_done=True)
        lines = coordinator.windows()
        kept = {at.start: coordinator.result(at.start, at.end).to_dict() for at in lines}
        assert announced == kept == self._results
        self.world.now += self.space.keep_results_s

    def _resolve(self, window):
        """Now that the window is closed, an answer says whether a batch was counted."""
        while unknown := [at for at in self.model.doubtful.values() if at.window_start == window]:
            with self.world.calm(), suppress_passing():
                self.send(unknown)

    def _choose_batch(self):
        chance = self.random.random()
        if chance < 0.3 and self._made:
            return self.random.choice(self._made[-self.random.choice([5, 50, 1000]) :])
        if chance < 0.33 and self.model.counted:
            old = self.random.choice(list(self.model.counted.values())[-200:])
            other = np.concatenate([old.reports, old.reports])
            return batch.unpack(batch.pack(self.task, old.window_start, old.id, other))
        return self._new_batch(self._window(self.random.choice([0] * 8 + [-2, -1, -1, 1, 1, 7])))

    def _new_batch(self, window):
        counts = [self.random.randint(1, most // 4) for most in VALUES.values()]
        self._made += map(batch.unpack, self._encoder.encode(VALUES, counts=counts, at=window))
        return self._made[-1]

    def _window(self, offset):
        return (self.world.now // self.task.window_s + offset) * self.task.window_s

    def _values(self, batches):
        return sum(len(item.reports) for item in batches) // len(self.model.protocol.phases)

    def _held(self, batches, start, end):
        expired = self.space.read_catalog().expired
        inside = [item for item in batches.values() if start <= item.window_start < end]
        return self._values(item for item in inside if item.window_start not in expired)


@pytest.mark.parametrize(
    ("seed", "protocol", "profile"),
    [
        (1, "bitstogram", "tuned"),
        pytest.param(2, "treehist", "paper", marks=only_in_ci),
    ],
)
def test_counters_equal_the_models(tmp_path, monkeypatch, seed, protocol, profile):
    monkeypatch.setattr(gateway, "_MAX_RECENT_IDS", 24)
    task = make_task(seed, protocol=protocol, profile=profile, **SMALL)
    settings = {"keep_results_s": 10**6, "has_webhook": True} if protocol == "bitstogram" else {}
    simulation = Simulation(tmp_path, task, seed, monkeypatch, **settings)

    simulation.run(actions=1500)
    simulation.finish()

    world, answers = simulation.world, simulation.model.answers
    assert set(world.crashes) == (STEPS if settings else STEPS - OPTIONAL_STEPS)
    assert set(world.events) == {"restart", "power cut", "takeover", "failed call", "haunting"}
    assert set(answers) == {"accepted", "duplicate", "id_conflict", "late", "future"}
    assert answers.total() > 3000


def simulate_objects(server, seed, actions, monkeypatch):
    monkeypatch.setattr(gateway, "_MAX_RECENT_IDS", 24)
    simulation = Simulation(server, make_task(seed, **SMALL), seed, monkeypatch)
    simulation.run(actions)
    simulation.world.cloud.land_all()
    simulation.finish()
    assert set(simulation.world.cloud.faults) == set(FAULTS)
    return simulation


@only_in_ci
def test_counters_equal_the_models_in_an_object_store(monkeypatch):
    simulation = simulate_objects(Memory(), 0, 1200, monkeypatch)
    assert set(simulation.world.crashes) == STEPS - OPTIONAL_STEPS
    assert {"restart", "takeover", "haunting"} <= set(simulation.world.events)
    assert simulation.model.answers.total() > 2000


def test_counters_equal_the_models_on_a_real_server(s3, monkeypatch):
    simulation = simulate_objects(S3(Access.of(s3.new_location())), 0, 80, monkeypatch)
    assert simulation.model.answers.total() > 100
