"""All that a device keeps about one task, and its bytes: a CRC-32, a space and JSON.

The JavaScript client keeps the same format.
"""

import json
import zlib
from dataclasses import asdict, dataclass, field
from typing import Any

from ldphh_stream.client.ledger import Ledger, Spend
from ldphh_stream.client.outbox import Outbox, Slot
from ldphh_stream.errors import InputError

VERSION = 1


@dataclass
class State:
    """The ledger, the outbox, and the task's parameters as last fetched. Never a true value."""

    ledger: Ledger = field(default_factory=Ledger)
    outbox: Outbox = field(default_factory=Outbox)
    parameters: dict[str, Any] | None = None


def pack(state: State) -> bytes:
    """Return the bytes of a state."""
    body = json.dumps({"version": VERSION} | asdict(state), separators=(",", ":")).encode()
    return b"%08x %s" % (zlib.crc32(body), body)


def unpack(data: bytes) -> State | None:
    """Return the state, or None if it is damaged."""
    checksum, _, body = data.partition(b" ")
    if checksum != b"%08x" % zlib.crc32(body):
        return None
    try:
        document = json.loads(body)
        if document["version"] == VERSION:
            ledger, outbox = document["ledger"], document["outbox"]
            return State(
                Ledger(**ledger | {"spends": [Spend(**spend) for spend in ledger["spends"]]}),
                Outbox(**outbox | {"slots": [Slot(**slot) for slot in outbox["slots"]]}),
                document["parameters"],
            )
    except (ValueError, KeyError, TypeError):
        return None
    raise InputError(
        f"The client's state has version {document['version']}, not {VERSION}. Upgrade the client."
    )
