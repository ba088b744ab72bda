"""The outbox: one task's reports that are paid for and not yet delivered."""

import math
from dataclasses import dataclass, field
from typing import Any

from ldphh_stream.client.schedule import Pause

CAPACITY = 32


@dataclass
class Slot:
    """The place of one window's report."""

    start: int
    due: float
    expires: float
    batch: str | None
    """The bytes to send, in hexadecimal."""
    open_to: dict[str, Any] | None
    """While the slot can still take a value, the task's parameters when it was paid for. A report
    under any others might cost more, and would show that it had replaced a cover report."""


@dataclass
class Outbox:
    """Slots, oldest first. They share one pause, because they share one server."""

    task: str
    parameters: dict[str, Any] | None = None
    """The task as last fetched, for a device that starts offline."""
    slots: list[Slot] = field(default_factory=list)
    pause: Pause = field(default_factory=Pause)

    def add(self, slot: Slot) -> None:
        """Add a slot, dropping the oldest if there is no room."""
        self.slots = [*self.slots, slot][-CAPACITY:]

    def open_slot(self, start: int, parameters: dict[str, Any]) -> Slot | None:
        """Return the window's slot if it can still take a value."""
        return next((s for s in self.slots if s.start == start and s.open_to == parameters), None)

    def next_time(self, now: float, *, hurry: bool) -> float:
        """Return when there will be something to send. With `hurry`, every slot is due."""
        due = min((now if hurry else s.due for s in self.slots if s.batch), default=math.inf)
        return max(due, self.pause.end(now, hurry=hurry))

    def take(self, now: float, pause: Pause, *, hurry: bool) -> bytes | None:
        """Seal and return the newest batch that is due. Other senders then wait out `pause`.

        `pause` is random, so finding it in place means that this very call is being repeated.
        """
        self.slots = [slot for slot in self.slots if slot.expires > now]
        if self.pause == pause or self.pause.end(now, hurry=hurry) <= now:
            for slot in reversed(self.slots):
                if slot.batch and (hurry or slot.due <= now):
                    slot.open_to, slot.due, self.pause = None, min(slot.due, now), pause
                    return bytes.fromhex(slot.batch)
        return None

    def remove(self, batch: bytes) -> None:
        """Drop a batch that the server has taken or refused for good."""
        self.slots = [slot for slot in self.slots if slot.batch != batch.hex()]
        self.pause = Pause()
