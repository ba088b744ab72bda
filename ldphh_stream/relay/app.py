"""The relay's routes."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from ldphh_stream.device.envelope import SEALED_BYTES, Keys
from ldphh_stream.errors import BatchError, Reason, ServiceError
from ldphh_stream.formats import sealed
from ldphh_stream.relay.identity import SignIn
from ldphh_stream.relay.intake import STORAGE, Intake
from ldphh_stream.relay.tallies import Tallies
from ldphh_stream.task import Task
from ldphh_stream.web import exposition
from ldphh_stream.web.access import Access
from ldphh_stream.web.bodies import Bodies
from ldphh_stream.web.headers import Headers, headers_of
from ldphh_stream.web.problems import answer, problem, with_reason

MAX_BODY_BYTES = sealed.MAX_HEADER_BYTES + SEALED_BYTES
_UPLOAD_PATH = re.compile(r"/v1/tasks/([^/]+)/reports")
_OTHER_PATHS = ("/healthz", "/readyz", "/metrics")


@dataclass
class App:
    """An ASGI application."""

    tasks: Mapping[str, Task]
    public_keys: Keys
    sign_in: SignIn
    access: Access
    intake: Intake
    tallies: Tallies
    bodies: Bodies = field(default_factory=Bodies)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Answer a request."""
        headers, upload = headers_of(scope), _UPLOAD_PATH.fullmatch(scope["path"])
        methods = ("POST", "OPTIONS") if upload else ("GET", "HEAD")
        try:
            if not upload and scope["path"] not in _OTHER_PATHS:
                raise ServiceError(
                    Reason.NOT_FOUND,
                    "This is a relay, which only takes sealed reports. Give the client this URL as "
                    "its `relay`, and bundle the task.",
                )
            if scope["method"] not in methods:
                raise ServiceError(Reason.METHOD_NOT_ALLOWED, f"Use {methods[0]} here.")
            if scope["method"] == "OPTIONS":
                return await self.access.preflight(headers)(scope, receive, send)
            response = (
                await self._take(upload[1], headers, receive) if upload else self._show(scope)
            )
        except Exception as error:  # noqa: BLE001 - `with_reason` logs what is unforeseen
            refusal = with_reason(error)
            self.tallies.refusals[refusal.reason] += 1
            response = problem(refusal)
            if refusal.reason == Reason.METHOD_NOT_ALLOWED:
                response.headers["Allow"] = ", ".join(methods)
        if upload:
            response.raw_headers += self.access.cors_headers(headers)
        return await response(scope, receive, send)

    async def _take(self, name: str, headers: Headers, receive: Receive) -> Response:
        identity = self.sign_in.subject(headers)
        if not (task := self.tasks.get(name)):
            raise ServiceError(
                Reason.UNKNOWN_TASK,
                f"This relay carries no task named {name!a:.80}. Start it with that task's file.",
            )
        body = await self.bodies.read(headers, receive, MAX_BODY_BYTES)
        try:
            upload = sealed.unpack(body, task, self.public_keys)
            if len(upload.reports) > 1:
                raise BatchError(Reason.TRAILING_BYTES, "A device has one report. Send only that.")
            is_new = await self.intake.submit(task, upload, identity)
        finally:
            self.bodies.release(len(body))
        return answer({"accepted": int(is_new), "duplicate": not is_new})

    def _show(self, scope: Scope) -> Response:
        if scope["path"] == "/metrics":
            self.access.check("admin", headers_of(scope), scope["http_version"])
            return exposition.scrape(self.tallies)
        if scope["path"] == "/readyz" and STORAGE in self.tallies.faults:
            raise ServiceError(Reason.UNAVAILABLE, "The relay cannot store reports. See its log.")
        return answer({"status": "ok"})
