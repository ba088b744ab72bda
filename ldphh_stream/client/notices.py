"""Tells the app's developer what went wrong, without raising and without flooding the log."""

import logging
from collections import deque

_log = logging.getLogger("ldphh_stream.client")


class Notices:
    """The log of one client. No message may hold a true value, or depend on one."""

    def __init__(self, task_name: str) -> None:
        self._task_name = task_name
        self._recent: deque[str] = deque(maxlen=8)

    def warn(self, message: str) -> None:
        """Log what needs a person's attention, unless it was said lately."""
        if message not in self._recent:
            self._recent.append(message)
            _log.warning("ldphh-stream task %s: %s", self._task_name, message)

    def note(self, message: str) -> None:
        """Log what is ordinary on a device, such as being offline."""
        _log.info("ldphh-stream task %s: %s", self._task_name, message)
