"""All that a device keeps about one service, and its bytes: a CRC-32, a space and JSON.

The JavaScript client keeps the same format.
"""

import json
import zlib
from dataclasses import dataclass, field
from typing import Any

from ldphh_stream.client.ledger import Ledger, Spend
from ldphh_stream.client.outbox import Outbox, Slot
from ldphh_stream.client.schedule import Pause
from ldphh_stream.errors import InputError

VERSION = 1


@dataclass
class State:
    """The ledger, and an outbox for each task. Never a true value."""

    ledger: Ledger = field(default_factory=Ledger)
    outboxes: list[Outbox] = field(default_factory=list)

    def outbox(self, task: str) -> Outbox:
        """Return a task's outbox, making it if need be."""
        if not any(outbox.task == task for outbox in self.outboxes):
            self.outboxes.append(Outbox(task))
        return next(outbox for outbox in self.outboxes if outbox.task == task)


def pack(state: State) -> bytes:
    """Return the bytes of a state."""
    document = {"version": VERSION} | vars(state)
    body = json.dumps(document, separators=(",", ":"), default=vars).encode()
    return b"%08x %s" % (zlib.crc32(body), body)


def unpack(data: bytes) -> State | None:
    """Return the state, or None if it is damaged."""
    checksum, _, body = data.partition(b" ")
    if checksum != b"%08x" % zlib.crc32(body):
        return None
    try:
        document = json.loads(body)
        if document["version"] == VERSION:
            return State(
                _ledger(**document["ledger"]), [_outbox(**o) for o in document["outboxes"]]
            )
    except (ValueError, KeyError, TypeError, RecursionError):
        return None
    raise InputError(
        f"The client's state has version {document['version']}, not {VERSION}. Upgrade the client."
    )


def _ledger(spends: Any, **rest: Any) -> Ledger:
    return Ledger(spends=[Spend(**spend) for spend in spends], **rest)


def _outbox(slots: Any, pause: Any, **rest: Any) -> Outbox:
    return Outbox(slots=[Slot(**slot) for slot in slots], pause=Pause(**pause), **rest)
