"""Turns values into stored reports, within the limits. It never touches the network."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from ldphh_stream.client import schedule
from ldphh_stream.client import state as states
from ldphh_stream.client.ledger import Ledger, Spend
from ldphh_stream.client.limits import Limits
from ldphh_stream.client.notices import Notices
from ldphh_stream.client.outbox import Outbox, Slot
from ldphh_stream.client.state import State
from ldphh_stream.client.store import Store
from ldphh_stream.errors import InputError, TaskError
from ldphh_stream.formats import batch
from ldphh_stream.mathematics.entropy import Entropy, system_entropy
from ldphh_stream.task import Task, from_public_parameters, protocol_of, public_parameters

T = TypeVar("T")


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
        self._recorded_at: float | None = None
        self._value: str | None = None  # held only until it has a slot, or its window ends
        remembered = self.update(lambda outbox: outbox.parameters)
        if remembered and not self.bundled:
            with suppress(TaskError):
                self.task = self._vetted(remembered)

    @property
    def lacks_task(self) -> bool:
        """Whether a report would be made if only the task's parameters were known."""
        return self.task is None and (self.cover or self._value is not None)

    def after_fork(self) -> None:
        """Replace the lock, which a thread that no longer exists may hold."""
        self._lock = threading.RLock()

    def record(self, value: str) -> bool:
        """Offer a value, and say whether it is this client's first in the window."""
        with self._lock:
            now = time.time()
            if self._has_recorded(now):
                return False
            self._value, self._recorded_at = value, now
            # With cover only `tend` pays, so that no value decides whether there is a report.
            self._report(now, may_pay=not self.cover)
            return True

    def tend(self) -> None:
        """Report a value that had to wait or, with cover, vote for nothing until there is one."""
        with self._lock:
            now = time.time()
            if not self._has_recorded(now):
                self._value = None
            if self.cover or self._value is not None:
                self._report(now, may_pay=True)

    def adopt(self, parameters: dict[str, Any]) -> None:
        """Take the server's parameters, or raise `TaskError` and report nothing from now on."""
        with self._lock:
            self.task = None
            try:
                self.task = self._vetted(parameters)
            finally:
                kept = public_parameters(self.task) if self.task else None
                self.update(lambda outbox: setattr(outbox, "parameters", kept))

    def update(self, change: Callable[[Outbox], T]) -> T | None:
        """Apply a repeatable change to the stored outbox. If the disk fails, return None."""
        return self._update_state(lambda state: change(state.outbox(self.name)))

    def _has_recorded(self, now: float) -> bool:
        window_s = self.task.window_s if self.task else self._limits.min_window_s
        return self._recorded_at is not None and self._recorded_at // window_s == now // window_s

    def _report(self, now: float, *, may_pay: bool) -> None:
        """Pay for the window's slot, durably; only then make a report and put it there."""
        if not (task := self.task):
            return
        start = int(now // task.window_s) * task.window_s
        end, parameters, value = start + task.window_s, public_parameters(task), self._value
        due = schedule.send_time(task, end, now, cover=self.cover)

        def vacancy(outbox: Outbox) -> Slot | None:
            slot = outbox.open_slot(start, parameters)
            return None if slot and slot.batch and value is None else slot

        def pay(state: State) -> Slot | None:
            outbox = state.outbox(self.name)
            cost = Spend(self.name, start, end, task.epsilon, at=now)
            if state.ledger.is_ahead_of(now):
                self._notices.warn(
                    "The clock has gone back, so reports may wait until it catches up. Check it."
                )
            if may_pay and state.ledger.spend(cost, self._limits):
                outbox.add(Slot(start, due, schedule.expiry_time(task, end, due), None, parameters))
            return vacancy(outbox)

        def fill(outbox: Outbox) -> bool:
            if slot := vacancy(outbox):
                slot.batch, slot.open_to = data, parameters if value is None else None
            return True

        if self._update_state(pay):
            data = encode(task, start, value or "").hex()
            if self.update(fill):
                self._value = None

    def _vetted(self, parameters: dict[str, Any]) -> Task:
        task = from_public_parameters(parameters)
        if task.name != self.name:
            raise TaskError(f"The server describes {task.name!r} instead. Check the URL.")
        self._limits.check(task)
        return task

    def _update_state(self, change: Callable[[State], T]) -> T | None:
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

    def _after_damage(self) -> State:
        """Assume the worst: that everything allowed until now was spent."""
        self._notices.warn(
            "The stored ledger is damaged, so its budget counts as spent. Reports resume by "
            "themselves once that is safe."
        )
        return State(Ledger(lost_at=max(time.time(), self._store.last_written())))
