"""A measure of the load on each part of the service."""

from dataclasses import dataclass


@dataclass
class Work:
    """The reports and bytes that a gateway took in, a shard read, or a coordinator decoded."""

    reports: int = 0
    bytes: int = 0
