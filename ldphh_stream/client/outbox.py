"""The outbox: reports that are paid for and not yet delivered, and when to send each."""

import math
import random
from dataclasses import dataclass, field
from typing import Any

from ldphh_stream.task import Task

CAPACITY = 32
MAX_RETRY_AFTER_S = 3600
_MAX_BACK_OFF_S = 300

_random = random.SystemRandom()


def jitter(longest_s: float) -> float:
    """Draw a delay between half of `longest_s` and all of it."""
    return _random.uniform(longest_s / 2, longest_s)


def back_off(failures: int) -> float:
    """Draw the wait before a retry. It doubles with each earlier failure."""
    return jitter(min(2 ** min(failures, 16), _MAX_BACK_OFF_S))


def cover_time(task: Task, end: int) -> float:
    """Draw the moment at which to send a window's report, whether or not it holds a value."""
    if task.grace_s:
        return end + _random.uniform(0, min(task.grace_s, task.window_s) / 2)
    return end - jitter(task.window_s / 10)


@dataclass
class Slot:
    """The place of one window's report."""

    start: int
    due: float
    batch: str | None
    """The bytes to send, in hexadecimal."""
    open_to: dict[str, Any] | None
    """While the slot can still take a value, the task's parameters when it was paid for. A report
    under any others might cost more, and would show that it had replaced a cover report."""


@dataclass
class Outbox:
    """Slots, oldest first. They share one back-off, because they share one server."""

    slots: list[Slot] = field(default_factory=list)
    failures: int = 0
    retry_at: float = 0

    def add(self, slot: Slot) -> None:
        """Add a slot, dropping the oldest if there is no room."""
        self.slots = [*self.slots, slot][-CAPACITY:]

    def open_slot(self, start: int, parameters: dict[str, Any]) -> Slot | None:
        """Return the window's slot if it can still take a value."""
        return next((s for s in self.slots if s.start == start and s.open_to == parameters), None)

    def next_time(self, now: float, *, hurry: bool) -> float:
        """Return when there will be something to send. `hurry` skips all but the back-off."""
        due = min((now if hurry else s.due for s in self.slots if s.batch), default=math.inf)
        clock_went_back = self.retry_at > now + 2 * MAX_RETRY_AFTER_S
        return due if clock_went_back else max(due, self.retry_at)

    def take(self, now: float, retry_at: float, *, hurry: bool) -> bytes | None:
        """Seal and return the newest batch that is due, and assume that sending it will fail.

        `retry_at` is random, so finding it in place means that this very call is being repeated.
        """
        repeated = self.retry_at == retry_at
        if repeated or self.next_time(now, hurry=hurry) <= now:
            for slot in reversed(self.slots):
                if slot.batch and (hurry or slot.due <= now):
                    slot.open_to, slot.due = None, min(slot.due, now)
                    self.failures += not repeated
                    self.retry_at = retry_at
                    return bytes.fromhex(slot.batch)
        return None

    def postpone(self, until: float) -> None:
        """Send nothing before `until`."""
        self.retry_at = max(self.retry_at, until)

    def remove(self, batch: bytes) -> None:
        """Drop a batch that the server has taken or refused for good."""
        self.slots = [slot for slot in self.slots if slot.batch != batch.hex()]
        self.failures, self.retry_at = 0, 0
