"""What the routes of one HTTP process share."""

import time
from collections import Counter
from typing import Any

from ldphh_stream.actors.deployment import Deployment
from ldphh_stream.service.access import Access
from ldphh_stream.service.bodies import Bodies
from ldphh_stream.service.settings import Settings
from ldphh_stream.storage.errors import ServiceError
from ldphh_stream.task import Task

MAX_WAITING_READERS = 64


class Front:
    """Holds nothing that a crash could lose but its own counts of duplicates and refusals."""

    def __init__(self, settings: Settings, deployment: Deployment) -> None:
        self.tasks = {task.name: task for task in settings.tasks}
        self.deployment = deployment
        self.access = Access(settings)
        self.bodies = Bodies()
        self.started_at = time.time()
        self.is_ready = True
        self.duplicates: Counter[str] = Counter()
        self.refusals: Counter[tuple[str, str]] = Counter()
        """By task and reason. The task is empty unless it is one that is served."""
        self._readers = 0

    def task(self, name: str) -> Task:
        """Return a task that is served."""
        if name not in self.tasks:
            raise ServiceError(
                "unknown_task",
                f"No task named {name!a:.80} is served here. Use one of: {', '.join(self.tasks)}.",
            )
        return self.tasks[name]

    def count_refusal(self, name: str, reason: str) -> None:
        """Count a refusal. A stranger's choice of names must not add counters."""
        self.refusals[name if name in self.tasks else "", reason] += 1

    async def ask(self, task: Task, method: str, *arguments: Any) -> Any:
        """Call a method of the task's coordinator."""
        if self._readers >= MAX_WAITING_READERS:
            raise ServiceError("overloaded", "Too many readers are waiting. Ask again shortly.")
        self._readers += 1
        try:
            return await self.deployment.coordinator.call(task.name, method, *arguments)
        finally:
            self._readers -= 1
