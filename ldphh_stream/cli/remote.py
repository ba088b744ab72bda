"""How commands talk to a service: JSON over HTTP, with retries."""

import http.client
import json
import random
import re
import ssl
import threading
import time
from collections import deque
from contextlib import suppress
from typing import Any, Self
from urllib.parse import quote, urlsplit

from ldphh_stream.cli.console import note
from ldphh_stream.errors import InputError
from ldphh_stream.storage.errors import ServiceError

_TIMEOUT_S = 120
_FIRST_PAUSE_S = 0.1
_LONGEST_PAUSE_S = 2.0
_PASSING = {"overloaded", "unavailable", "disk_full", "too_slow", "interrupted"}
_PROXY_TROUBLE = {408, 429, 502, 503, 504}


class Remote:
    """A service. Threads may share it. Every request of the API is safe to repeat."""

    def __init__(
        self, url: str, token: str | None, *, retry_for_s: float = 30, await_start: bool = False
    ) -> None:
        self._parts = urlsplit(_checked(url))
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._retry_for_s = retry_for_s
        self._passing = _PASSING | ({"unreachable"} if await_start else set())
        self._idle: deque[http.client.HTTPConnection] = deque()
        self._announced: set[str] = set()
        self._abandoned = threading.Event()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.abandon()
        while self._idle:
            self._idle.pop().close()

    def abandon(self) -> None:
        """Make every thread stop retrying."""
        self._abandoned.set()

    def get(self, task: str, route: str) -> Any:
        """Return the answer of one of a task's routes, or raise `ServiceError`."""
        return self._request("GET", task, route, None, {})

    def post(self, task: str, route: str, content: bytes | dict[str, Any] | None = None) -> Any:
        """Send bytes or JSON data. See `get`."""
        if isinstance(content, bytes):
            body, kind = content, "application/octet-stream"
        else:
            body, kind = json.dumps(content or {}).encode(), "application/json"
        return self._request("POST", task, route, body, {"Content-Type": kind})

    def _request(
        self, method: str, task: str, route: str, body: bytes | None, headers: dict[str, str]
    ) -> Any:
        path = f"{self._parts.path}/v1/tasks/{quote(task, safe='', errors='replace')}/{route}"
        deadline, pause_s = time.monotonic() + self._retry_for_s, _FIRST_PAUSE_S
        while True:
            asked_s = 0
            try:
                response, data = self._exchange(method, path, body, self._headers | headers)
                asked_s = _retry_after_s(response)
                return self._understand(response.status, data)
            except ServiceError as error:
                left_s = deadline - time.monotonic()
                if error.reason not in self._passing or left_s <= 0:
                    raise
                if error.reason not in self._announced:
                    self._announced.add(error.reason)
                    note(f"Retrying for up to {self._retry_for_s:g} s ({error.reason}).")
                if self._abandoned.wait(min(asked_s + random.uniform(0, pause_s), left_s)):
                    raise
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    def _exchange(
        self, method: str, path: str, body: bytes | None, headers: dict[str, str]
    ) -> tuple[http.client.HTTPResponse, bytes]:
        connection = self._connection()
        try:
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            data = response.read()
        except (OSError, http.client.HTTPException) as error:
            connection.close()
            raise self._no_answer("interrupted", error) from None
        self._idle.append(connection)
        return response, data

    def _connection(self) -> http.client.HTTPConnection:
        with suppress(IndexError):
            return self._idle.pop()
        secure = self._parts.scheme == "https"
        kind = http.client.HTTPSConnection if secure else http.client.HTTPConnection
        connection = kind(self._parts.netloc, timeout=_TIMEOUT_S)
        try:
            connection.connect()
        except (OSError, UnicodeError) as error:
            connection.close()
            lasting = isinstance(error, ssl.SSLError | UnicodeError)
            raise self._no_answer("bad_url" if lasting else "unreachable", error) from None
        return connection

    def _no_answer(self, reason: str, error: Exception) -> ServiceError:
        return ServiceError(
            reason,
            f"Cannot reach the service at {self._parts.geturl()} ({error!s:.200}). Check the URL, "
            "and that `ldphh serve` is running.",
        )

    def _understand(self, status: int, data: bytes) -> Any:
        with suppress(ValueError, TypeError, KeyError, AttributeError):
            document = json.loads(data)
            if status == 200 and document.keys() & {"accepted", "windows", "window_start"}:
                return document
            if document["reason"] != "not_found":
                raise ServiceError(str(document["reason"]), str(document["detail"]))
        raise ServiceError(
            "unavailable" if status in _PROXY_TROUBLE else "bad_url",
            f"What answers at {self._parts.geturl()} (with status {status}) is not an "
            "ldphh-stream service. Give the URL that `ldphh serve` printed.",
        )


def _retry_after_s(response: http.client.HTTPResponse) -> int:
    asked = response.getheader("Retry-After", "")
    return int(asked) if re.fullmatch("[0-9]{1,5}", asked) else 0


def _checked(url: str) -> str:
    whole = (url if "://" in url else f"http://{url}").rstrip("/")
    with suppress(ValueError):
        parts = urlsplit(whole)
        is_plain = re.fullmatch("[!-~]+", whole) and not set(whole) & set("?#@")
        # Without a scheme and a port it is more likely a file or a task, in the wrong place.
        is_meant = parts.port or ("://" in url and parts.port is None)
        if is_plain and is_meant and parts.hostname and parts.scheme in ("http", "https"):
            return whole
    raise InputError(
        "The first argument is not a service's URL. Write it like http://127.0.0.1:8080, with no "
        "password, query or fragment."
    )
