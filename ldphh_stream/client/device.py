"""Turns values into stored reports, within the limits. It never touches the network."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from ldphh_stream.client import state as states
from ldphh_stream.client.ledger import Ledger
from ldphh_stream.client.limits import Limits
from ldphh_stream.client.notices import Notices
from ldphh_stream.client.outbox import Slot, cover_time, jitter
from ldphh_stream.client.state import State
from ldphh_stream.client.store import Store
from ldphh_stream.errors import InputError, TaskError
from ldphh_stream.formats import batch
from ldphh_stream.mathematics.entropy import Entropy, system_entropy
from ldphh_stream.task import Task, from_public_parameters, protocol_of, public_parameters

T = TypeVar("T")

_SEND_DELAY_S = 1.0  # drawn before encoding, it hides how long the value took to encode


def encode(task: Task, start: int, value: str, entropy: Entropy = system_entropy) -> bytes:
    """Return the batch that carries one device's value in the window that begins at `start`."""
    protocol = protocol_of(task)
    reports = protocol.encode_one(protocol.domain.spell(value), entropy)
    return batch.pack(task, start, entropy(batch.ID_BYTES), reports)


class Device:
    """One task's privacy on this device."""

    def __init__(
        self, task: Task | str, limits: Limits, store: Store, notices: Notices, *, cover: bool
    ) -> None:
        self.task = task if isinstance(task, Task) else None
        self.name = task.name if isinstance(task, Task) else task
        self.bundled = isinstance(task, Task)
        self.cover = cover
        self._limits = limits
        self._store = store
        self._notices = notices
        self._lock = threading.RLock()
        self._waiting: tuple[str, float] | None = None
        self._settled = range(0)  # the seconds in which `record` need not read the disk
        remembered = self.update(lambda state: state.parameters)
        if remembered and not self.bundled:
            with suppress(TaskError):
                self.task = self._vetted(remembered)

    @property
    def lacks_task(self) -> bool:
        """Whether a report would be made if only the task's parameters were known."""
        return self.task is None and (self.cover or self._waiting is not None)

    def after_fork(self) -> None:
        """Replace the lock, which a thread that no longer exists may hold."""
        self._lock = threading.RLock()

    def record(self, value: str) -> bool:
        """Offer a value for the current window. Say whether there is anything new to do."""
        with self._lock:
            now = time.time()
            if int(now) in self._settled:
                return False
            if self.task:
                return self._report(self.task, now, value)
            span_s = self._limits.min_window_s
            if self._waiting and self._waiting[1] // span_s == now // span_s:
                return False
            self._waiting = (value, now)
            return True

    def adopt(self, parameters: dict[str, Any]) -> None:
        """Take the server's parameters, or raise `TaskError` and report nothing from now on."""
        with self._lock:
            self.task = None
            try:
                self.task = self._vetted(parameters)
            finally:
                kept = public_parameters(self.task) if self.task else None
                self.update(lambda state: setattr(state, "parameters", kept))
            if self._waiting:
                (value, then), now, self._waiting = self._waiting, time.time(), None
                if then // self.task.window_s == now // self.task.window_s:
                    self._report(self.task, now, value)

    def cover_window(self) -> None:
        """Give the current window a vote for nothing, which a value may yet replace."""
        with self._lock:
            if self.task:
                self._report(self.task, time.time(), None)

    def update(self, change: Callable[[State], T]) -> T | None:
        """Apply a repeatable change to the stored state. If the disk fails, return None."""

        def on_bytes(data: bytes | None) -> tuple[bytes | None, T]:
            intact = State() if data is None else states.unpack(data)
            before = states.pack(intact) if intact else None
            state = intact or self._after_damage()
            result = change(state)
            after = states.pack(state)
            return None if after == before else after, result

        try:
            return self._store.update(on_bytes)
        except OSError as error:
            self._notices.warn(
                f"Nothing is sent, because {str(self._store.directory)!r} cannot be used: "
                f"{error.strerror}. Set state_dir to a writable directory with hard links."
            )
        except InputError as error:
            self._notices.warn(f"Nothing is sent. {error}")
        return None

    def _report(self, task: Task, now: float, value: str | None) -> bool:
        """Pay for the window's slot, durably; only then make a report and put it there."""
        start = int(now // task.window_s) * task.window_s
        end, parameters = start + task.window_s, public_parameters(task)
        due = cover_time(task, end) if self.cover else now + jitter(_SEND_DELAY_S)

        def vacancy(state: State) -> Slot | None:
            slot = state.outbox.open_slot(start, parameters)
            return None if slot and slot.batch and value is None else slot

        def pay(state: State) -> bool:
            if state.ledger.spend(start, end, task.epsilon, now, self._limits):
                state.outbox.add(Slot(start, due, batch=None, open_to=parameters))
            return vacancy(state) is not None

        if not self.update(pay):
            if value is not None:
                self._settled = range(int(now), int(now) + 1)
            return False
        data = encode(task, start, value or "").hex()

        def fill(state: State) -> bool:
            if slot := vacancy(state):
                slot.batch, slot.open_to = data, parameters if value is None else None
            return True

        if self.update(fill) and value is not None:
            self._settled = range(start, end)
        return True

    def _vetted(self, parameters: dict[str, Any]) -> Task:
        task = from_public_parameters(parameters)
        if task.name != self.name:
            raise TaskError(f"The server describes {task.name!r} instead. Check the URL.")
        self._limits.check(task)
        return task

    def _after_damage(self) -> State:
        """Assume the worst: that everything allowed until now was spent."""
        self._notices.warn(
            "The stored ledger is damaged, so its budget counts as spent. Reports resume by "
            "themselves once that is safe."
        )
        latest = max(time.time(), self._store.last_written())
        return State(Ledger(unknown_until=latest + self._limits.min_window_s))
