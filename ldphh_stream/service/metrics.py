"""The status document as Prometheus metrics."""

from collections.abc import Iterator
from typing import Any

from prometheus_client.core import CounterMetricFamily as Counter
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from ldphh_stream.web.problems import STATUSES

_OF_TASKS: list[tuple[type[Counter | Gauge], str, str, str]] = [
    (Counter, "accepted_reports", "reports", "Reports accepted since the directory was made."),
    (Counter, "accepted_batches", "batches", "Batches accepted since the directory was made."),
    (Counter, "duplicate_batches", "duplicates", "Repeated batches that this front answered."),
    (Counter, "unopened_reports", "unopened", "Sealed reports that this front could not open."),
    (Counter, "lost_bytes", "lost_bytes", "Acknowledged bytes that the disk dropped."),
    (Gauge, "open_windows", "open_windows", "Windows that have reports and no result."),
    (Gauge, "overdue_windows", "overdue_windows", "Open windows whose grace period has ended."),
    (Gauge, "journal_bytes", "journal_bytes", "Journal that no checkpoint holds yet."),
    (Gauge, "damaged_windows", "damage", "Windows with a damaged file."),
    (Gauge, "undelivered_messages", "undelivered", "Closed windows that await the webhook."),
]
_OF_ACTORS: list[tuple[type[Counter | Gauge], str, str, str]] = [
    (Gauge, "actor_up", "health", "Whether the actor answers."),
    (Gauge, "actor_start_time_seconds", "started_at", "When the actor last started."),
    (Counter, "actor_reports", "reports", "Reports that the actor has handled."),
    (Counter, "actor_bytes", "bytes", "Bytes that the actor has taken in."),
    (Counter, "actor_cpu_seconds", "cpu_s", "Processor time that the actor has used."),
]


class StatusMetrics(Collector):
    """What Prometheus scrapes."""

    def __init__(self, status: dict[str, Any]) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        status = self._status
        tasks = [task | {"damage": len(task["damage"])} for task in status["tasks"]]
        actors = [actor | {"health": actor["health"] == "up"} for actor in status["actors"]]
        for table, rows, labels in (
            (_OF_TASKS, tasks, ["task"]),
            (_OF_ACTORS, actors, ["role", "index"]),
        ):
            for kind, name, key, meaning in table:
                family = kind(f"ldphh_{name}", meaning, labels=labels)
                for row in rows:
                    family.add_metric([str(row[label]) for label in labels], row[key] or 0)
                yield family
        yield self._refusals()
        for key in ("queued_batches", "queued_bytes"):
            yield Gauge(f"ldphh_{key}", "Uploads that this front holds.", status["front"][key])

    def _refusals(self) -> Metric:
        """Give every reason a series from the start, so that its first refusal shows as a rise."""
        family = Counter("ldphh_refusals", "Requests refused.", labels=["task", "reason"])
        for reason in STATUSES:
            own = {task["task"]: task["refusals"].get(reason, 0) for task in self._status["tasks"]}
            others = self._status["refusals"].get(reason, 0) - sum(own.values())
            for name, count in (own | {"": others}).items():
                family.add_metric([name, reason], count)
        return family
