"""A measure of the load on each part of the service."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Work:
    """The reports and bytes that a gateway took in, a shard read, or a coordinator decoded."""

    reports: int = 0
    bytes: int = 0
    standing: dict[str, Any] = field(default_factory=dict)
    """How things stand for its task. It is replaced whole, so another thread may read it."""
