"""The storage classes wired together in one process, on a clock that the test moves."""

import random
from dataclasses import replace

from ldphh_stream import Encoder
from ldphh_stream.formats.batch import ID_OFFSET
from ldphh_stream.storage import directory, ids
from ldphh_stream.storage.catalog import Store
from ldphh_stream.storage.coordinator import Coordinator
from ldphh_stream.storage.gateway import Gateway
from ldphh_stream.storage.group import LocalGroup
from ldphh_stream.storage.shard import Shard
from support.fleet import NOON, make_task

SMALL = {"expected_reports": 300, "max_length": 3, "epsilon": 4, "window_s": 60, "grace_s": 30}
TASK = make_task(**SMALL)
VALUES = {"the": 60, "of": 40}


class Rig:
    """A task's directory with its gateways, shards and coordinator."""

    def __init__(self, folder, task=TASK, gateways=1, **limits):
        self.now = NOON
        folder.mkdir(exist_ok=True)
        self.store = Store(task, folder / task.name, clock=lambda: self.now, **limits)
        self._encoder = Encoder(task, seed=0)
        self.start(gateways)

    def start(self, gateways=1, **changes):
        """Forget all that is in memory, as a crash does, and open the directory."""
        self.store = store = replace(self.store, **changes)
        directory.prepare(store, gateways)
        self.gateways = [Gateway(store, index) for index in range(gateways)]
        self.shards = [Shard(store, index) for index in range(store.shards)]
        self.coordinator = self.another_coordinator()

    def another_coordinator(self):
        return Coordinator(self.store, LocalGroup(self.gateways), LocalGroup(self.shards))

    def batch(self, window=NOON, copies=1):
        """Return a new batch of 100 reports, or a multiple of that."""
        counts = [count * copies for count in VALUES.values()]
        return next(self._encoder.encode(VALUES, counts=counts, at=window))

    def send(self, data):
        """Return how many reports were new, or the reason of the refusal."""
        (outcome,) = self.gateways[owner(data, len(self.gateways))].submit([data])
        return getattr(outcome, "reason", outcome)

    def fill(self, window=NOON, batches=3):
        sent = [self.batch(window) for _ in range(batches)]
        assert [self.send(data) for data in sent] == [100] * batches
        return sent

    def files(self, pattern="*"):
        return sorted(path for path in self.store.directory.rglob(pattern) if path.is_file())

    def statuses(self):
        return [window["status"] for window in self.coordinator.windows()]


def owner(data, gateways):
    return ids.owner(data[ID_OFFSET], gateways)


def flip(path, offset=None):
    """Alter one byte of a file, by default a seeded choice."""
    data = bytearray(path.read_bytes())
    data[random.Random(0).randrange(len(data)) if offset is None else offset] ^= 1
    path.write_bytes(data)
