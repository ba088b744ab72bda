"""The ledger: which windows a device has reported in, and at what cost.

Reported windows never overlap, and none is shorter than the app allows. That bounds the rate of
reports however a server changes the task, because nothing else about the task is consulted.
"""

import math
from dataclasses import dataclass, field

from ldphh_stream.client.limits import Limits

_REMEMBERED = 64  # spends kept even when the budget no longer needs them
_QUIET_S = 86400  # how long a clock that went back must run before it is believed
_ROUNDING = 1e-9  # so that three reports at 0.1 fit a budget of 0.3


@dataclass
class Spend:
    """One report's window and cost."""

    start: int
    end: int
    epsilon: float
    at: float
    since: float
    """When the spend is taken to have been made. That is `at`, unless the clock now reads
    earlier: then it is the earliest reading since the clock went back."""


@dataclass
class Ledger:
    """What has been spent."""

    unknown_until: float = 0
    """Before this time the history is forgotten or lost, so all of it counts as spent."""
    spends: list[Spend] = field(default_factory=list)

    def spend(self, start: int, end: int, epsilon: float, now: float, limits: Limits) -> bool:
        """Enter a report for the window from `start` to `end`, if the limits allow one."""
        for spend in self.spends:
            spend.since = spend.at if spend.at <= now else min(spend.since, now)
        if not (self._is_free(start, end, now) and self._affords(epsilon, now, limits)):
            return False
        self.spends.append(Spend(start, end, epsilon, at=now, since=now))
        self._forget(now if limits.budget is None else now - limits.budget_period_s)
        return True

    def _is_free(self, start: int, end: int, now: float) -> bool:
        for spend in self.spends:
            if start < spend.end and spend.start < end:
                return False
            if spend.at > now and start < spend.since + max(spend.end - spend.start, _QUIET_S):
                return False
        return start >= self.unknown_until

    def _affords(self, epsilon: float, now: float, limits: Limits) -> bool:
        if limits.budget is None:
            return True
        horizon = now - limits.budget_period_s
        if self.unknown_until > max(horizon, 0):
            return False
        spent = math.fsum(spend.epsilon for spend in self.spends if spend.since > horizon)
        return spent + epsilon <= limits.budget + _ROUNDING

    def _forget(self, horizon: float) -> None:
        for spend in self.spends[:-_REMEMBERED]:
            if spend.end <= horizon:
                self.unknown_until = max(self.unknown_until, spend.end)
                self.spends.remove(spend)
