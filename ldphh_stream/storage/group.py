"""How a coordinator reaches its gateways or its shards, wherever they run."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol


class Group(Protocol):
    """Numbered members of one kind."""

    def __len__(self) -> int: ...

    def call(self, method: str, arguments: Mapping[int, tuple[Any, ...]]) -> Sequence[Any]:
        """Call some members at once, given each one's arguments, and return their answers."""


class LocalGroup:
    """Members in this process."""

    def __init__(self, members: Sequence[Any]) -> None:
        self.members = members

    def __len__(self) -> int:
        return len(self.members)

    def call(self, method: str, arguments: Mapping[int, tuple[Any, ...]]) -> Sequence[Any]:
        """See `Group.call`."""
        return [getattr(self.members[index], method)(*arguments[index]) for index in arguments]


def call_all(group: Group, method: str, *arguments: Any) -> Sequence[Any]:
    """Call every member with the same arguments."""
    return group.call(method, dict.fromkeys(range(len(group)), arguments))
