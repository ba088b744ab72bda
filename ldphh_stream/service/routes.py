"""The routes. A row of `ROUTES` is all that the router, the guards and /openapi.json need."""

import json
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

from starlette.requests import Request

from ldphh_stream.actors.coordinator import CoordinatorActor
from ldphh_stream.errors import InputError, Reason, ServiceError
from ldphh_stream.service import deliveries, metrics, parameters, status, tasks, timeline
from ldphh_stream.service.front import Front
from ldphh_stream.service.parameters import BOUNDS, EARLIER_BOUNDS
from ldphh_stream.task import Task
from ldphh_stream.web import exposition
from ldphh_stream.web.access import Role
from ldphh_stream.web.headers import headers_of

MAX_VALUES = 10_000
MAX_VALUES_BYTES = 1 << 20


@dataclass(frozen=True)
class Route:
    """A handler returns a `Response`, or data to send as JSON. Its docstring is published."""

    method: str
    path: str
    role: Role
    handler: Callable[[Front, Request], Awaitable[Any]]
    returns: str | None = None
    """The name of its answer's schema in `openapi.SCHEMAS`."""
    takes: str | None = None
    query: tuple[str, ...] = ()
    options: tuple[str, ...] = ()
    """The parameters of its query that may be left out."""
    cors: bool = False
    """Whether pages of the listed origins may call it."""


async def get_result(front: Front, request: Request) -> Any:
    """The heavy hitters. They are provisional while any window involved is open."""
    task = _task(front, request)
    start, end = parameters.span(task, request)
    result = await front.ask(task, CoordinatorActor.result, start, end, None)
    return result.to_dict()


async def close_window(front: Front, request: Request) -> Any:
    """Close a window for good, unless it is closed, and return its result."""
    task = _task(front, request)
    start, _ = parameters.span(task, request)
    result = await front.ask(task, CoordinatorActor.close, start)
    return result.to_dict()


async def estimate_values(front: Front, request: Request) -> Any:
    """Unbiased counts for the values that you name."""
    task = _task(front, request)
    (start, end), values = parameters.span(task, request), await _values(front, request)
    result = await front.ask(task, CoordinatorActor.result, start, end, values)
    document = result.to_dict()
    document.setdefault("estimates", [])
    del document["heavy_hitters"]
    return document


async def get_status(front: Front, _: Request) -> Any:
    """Tallies, refusals by reason, and the health and work of each actor."""
    return await status.describe(front)


async def get_metrics(front: Front, _: Request) -> Any:
    """The status, for Prometheus."""
    return exposition.scrape(metrics.StatusMetrics(await status.describe(front)))


async def get_health(_: Front, __: Request) -> Any:
    """Succeeds while this process answers."""
    return {"status": "ok"}


async def get_readiness(front: Front, _: Request) -> Any:
    """Succeeds while every actor answers."""
    if not front.crew.is_ready:
        raise ServiceError(Reason.UNAVAILABLE, "An actor is being replaced. /v1/status says which.")
    return {"status": "ok"}


_TASK = "/v1/tasks/{task}"
_WINDOW = _TASK + "/windows/{start}"
_RANGE = _TASK + "/range"
_PAGE = (*BOUNDS, "limit")
_PERIODS = ("window", *BOUNDS, *EARLIER_BOUNDS)

UPLOAD_PATH = _TASK + "/reports"
ROUTES = [
    Route("GET", "/v1/tasks", "public", tasks.list_tasks, "Tasks", cors=True),
    Route("GET", _TASK, "public", tasks.get_task, "Task", cors=True),
    Route("PUT", _TASK, "admin", tasks.publish_task, "Task", "TaskFile"),
    Route("POST", _TASK + "/retire", "admin", tasks.retire_task, "Task"),
    Route("DELETE", _TASK, "admin", tasks.delete_task, "Deleted"),
    Route("POST", _TASK + "/sealed", "relay", deliveries.deliver_sealed, "Delivery"),
    Route("GET", _TASK + "/windows", "admin", timeline.list_windows, "Windows", options=_PAGE),
    Route("GET", _WINDOW, "admin", get_result, "Result"),
    Route("POST", _WINDOW + "/close", "admin", close_window, "Result"),
    Route("POST", _WINDOW + "/estimates", "admin", estimate_values, "Estimates", "Values"),
    Route("GET", _RANGE, "admin", get_result, "Result", query=BOUNDS),
    Route("POST", _RANGE + "/estimates", "admin", estimate_values, "Estimates", "Values", BOUNDS),
    Route("GET", _TASK + "/changes", "admin", timeline.get_changes, "Comparison", options=_PERIODS),
    Route("GET", _TASK + "/trend", "admin", timeline.get_trend, "Trend", None, ("value",), _PAGE),
    Route("GET", "/v1/status", "admin", get_status, "Status"),
    Route("GET", "/metrics", "admin", get_metrics),
    Route("GET", "/healthz", "public", get_health, "Probe"),
    Route("GET", "/readyz", "public", get_readiness, "Probe"),
]


def _task(front: Front, request: Request) -> Task:
    return front.task(request.path_params["task"])


async def _values(front: Front, request: Request) -> list[str]:
    body = await front.bodies.read(headers_of(request.scope), request.receive, MAX_VALUES_BYTES)
    front.bodies.release(len(body))
    try:
        values = json.loads(body)["values"]
    except (ValueError, TypeError, KeyError, RecursionError):
        values = None
    if not isinstance(values, list) or not all(isinstance(value, str) for value in values):
        raise InputError('The body is not a list of strings. Send JSON like {"values": ["a"]}.')
    if len(values) > MAX_VALUES:
        raise ServiceError(
            Reason.TOO_LARGE,
            f"There are {len(values):,} values. Name {MAX_VALUES:,} at most at a time.",
        )
    return values
