"""When a device talks to the server. Every time is random, and none depends on a value."""

import random
from dataclasses import dataclass

from ldphh_stream.task import Task

MAX_RETRY_AFTER_S = 3600
_REFRESH_S = 3600
_MAX_BACK_OFF_S = 300
_MAX_HURRIED_BACK_OFF_S = 8
_SEND_DELAY_S = 1.0  # drawn before encoding, it hides how long the value took to encode
_CLOCK_ERROR_S = 3600
_MAX_RETRYING_S = 7 * 86400

_random = random.SystemRandom()


@dataclass(frozen=True)
class Pause:
    """The wait before the next request."""

    failures: int = 0
    until: float = 0
    hurried_until: float = 0
    """When it ends for an app that is waiting in `flush`."""

    def end(self, now: float, *, hurry: bool) -> float:
        """Return when the next request may be made."""
        if self.until > now + 2 * MAX_RETRY_AFTER_S:  # the clock went back
            return 0
        return self.hurried_until if hurry else self.until

    def after_failure(self, now: float, retry_after_s: float = 0) -> "Pause":
        """Return the next pause: what the server asked for, and then twice as long as this one."""
        doubled_s, now = 2 ** min(self.failures, 16), now + retry_after_s
        wait_s = _jitter(min(doubled_s, _MAX_BACK_OFF_S))
        hurried_s = min(wait_s, _jitter(_MAX_HURRIED_BACK_OFF_S))
        return Pause(self.failures + 1, now + wait_s, now + hurried_s)


def refresh_pause(now: float) -> Pause:
    """Draw the time for which a fetched task is taken to be current."""
    until = now + _jitter(_REFRESH_S)
    return Pause(0, until, until)


def send_time(task: Task, end: int, now: float, *, cover: bool) -> float:
    """Draw the moment at which to send the report of the window that ends at `end`."""
    if not cover:
        return now + _jitter(_SEND_DELAY_S)
    if task.grace_s:
        return end + _random.uniform(0, min(task.grace_s, task.window_s) / 2)
    return end - _jitter(task.window_s / 10)


def expiry_time(task: Task, end: int, due: float) -> float:
    """Return when to give a report up. Resent for ever, its bytes would identify the device."""
    return min(end + task.grace_s + _CLOCK_ERROR_S, due + _MAX_RETRYING_S)


def _jitter(longest_s: float) -> float:
    return _random.uniform(longest_s / 2, longest_s)
