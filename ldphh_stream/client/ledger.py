"""The ledger: which windows a device has reported in, and at what cost.

A task's reported windows never overlap, and none is shorter than the app allows. That bounds the
rate of reports however a server changes the task, because nothing else about it is consulted.
"""

import math
from dataclasses import dataclass, field

from ldphh_stream.client.limits import Limits

_KEPT_APART = 64  # a task's newest spends, which are never merged
_QUIET_S = 86400  # how long a clock that went back must run before it is believed
_ROUNDING = 1e-9  # so that three reports at 0.1 fit a budget of 0.3


@dataclass
class Spend:
    """One report's window and cost, or the span and total cost of many old ones."""

    task: str
    start: int
    end: int
    epsilon: float
    at: float
    since: float
    """When the spend is taken to have been made. That is `at`, unless the clock now reads
    earlier: then it is the earliest reading since the clock went back."""

    def absorb(self, other: "Spend") -> None:
        """Stand for both spends, allowing nothing that either would forbid."""
        self.start, self.end = min(self.start, other.start), max(self.end, other.end)
        self.at = self.since = max(self.at, other.at)
        self.epsilon += other.epsilon


@dataclass
class Ledger:
    """What has been spent, on all tasks."""

    lost_at: float = 0
    """The history before this time was damaged, so all of it counts as spent."""
    memory_s: float = 0
    """The longest period of any task's budget."""
    spends: list[Spend] = field(default_factory=list)

    def spend(self, new: Spend, limits: Limits) -> bool:
        """Enter a report that is about to be made, if the limits allow it."""
        for old in self.spends:
            old.since = old.at if old.at <= new.at else min(old.since, new.at)
        if limits.budget is not None:
            self.memory_s = max(self.memory_s, limits.budget_period_s)
        own = [old for old in self.spends if old.task == new.task]
        if not (self._is_free(new, own, limits) and self._affords(new, limits)):
            return False
        self.spends.append(new)
        stale = [old for old in own[:-_KEPT_APART] if old.end <= new.at - self.memory_s]
        for old in stale[1:]:
            stale[0].absorb(old)
            self.spends.remove(old)
        return True

    def _is_free(self, new: Spend, own: list[Spend], limits: Limits) -> bool:
        for old in own:
            if new.start < old.end and old.start < new.end:
                return False
            if old.at > new.at and new.start < old.since + max(limits.min_window_s, _QUIET_S):
                return False
        return not self.lost_at or new.start >= self.lost_at + limits.min_window_s

    def _affords(self, new: Spend, limits: Limits) -> bool:
        if limits.budget is None:
            return True
        horizon = new.at - limits.budget_period_s
        if self.lost_at > max(horizon, 0):
            return False
        spent = math.fsum(old.epsilon for old in self.spends if old.since > horizon)
        return spent + new.epsilon <= limits.budget + _ROUNDING
