"""Requests to a service: JSON over HTTP, with retries."""

import gzip
import http.client
import json
import logging
import math
import random
import re
import select
import ssl
import threading
import time
from collections import deque
from contextlib import suppress
from typing import Any, Self, cast
from urllib.parse import quote, urlsplit

from ldphh_stream.device.checks import is_token
from ldphh_stream.errors import InputError, Reason
from ldphh_stream.remote import answers
from ldphh_stream.remote.answers import RequestError, Trouble

_TIMEOUT_S = 120
_FIRST_PAUSE_S = 0.1
_LONGEST_PAUSE_S = 2.0
_PASSING = {
    Reason.OVERLOADED,
    Reason.UNAVAILABLE,
    Reason.DISK_FULL,
    Reason.TOO_SLOW,
    Trouble.INTERRUPTED,
}
_LARGE_BYTES = 64 << 10

log = logging.getLogger("ldphh_stream.remote")


class Remote:
    """A service. Threads may share it. Every request of the API is safe to repeat."""

    def __init__(
        self, url: str, token: str | None, *, retry_for_s: float = 30, await_start: bool = False
    ) -> None:
        self._parts = urlsplit(_checked(url))
        self._headers = {"User-Agent": "ldphh"}
        if token:
            if not is_token(token := token.strip()):
                raise InputError("The token is not one word of printable ASCII. Check it.")
            self._headers["Authorization"] = f"Bearer {token}"
        self._retry_for_s = retry_for_s
        self._passing = _PASSING | ({Trouble.UNREACHABLE} if await_start else set())
        self._idle: deque[http.client.HTTPConnection] = deque()
        self._announced: set[str] = set()
        self._abandoned = threading.Event()
        self._compress_from = math.inf
        """The size of the smallest body that a proxy has refused."""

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
        """See `request`."""
        return self.request("GET", task, route)

    def post(self, task: str, route: str, content: bytes | dict[str, Any] | None = None) -> Any:
        """See `request`."""
        return self.request("POST", task, route, content or {})

    def request(
        self,
        method: str,
        task: str | None,
        route: str = "",
        content: bytes | dict[str, Any] | None = None,
    ) -> Any:
        """Send bytes, JSON data or nothing to a task's route. Answer, or raise `RequestError`."""
        body, headers = None, {}
        if isinstance(content, bytes):
            body, headers = content, {"Content-Type": "application/octet-stream"}
        elif content is not None:
            text = json.dumps(content, ensure_ascii=False, separators=(",", ":"))
            body = text.encode(errors="backslashreplace")  # which is JSON for a lone surrogate
            headers = {"Content-Type": "application/json"}
        name = [] if task is None else [quote(task, safe="", errors="replace")]
        route = "/".join(["/v1/tasks", *name, *filter(None, [route])])
        deadline, pause_s = time.monotonic() + self._retry_for_s, _FIRST_PAUSE_S
        while True:
            try:
                return self._attempt(method, route, body, self._headers | headers)
            except RequestError as error:
                left_s = deadline - time.monotonic()
                if error.reason not in self._passing or left_s <= 0:
                    raise
                asked_s = error.retry_after_s if isinstance(error, answers.RequestError) else 0
                if asked_s > left_s:
                    advice = f"It asks for a wait of {asked_s:,.0f} s, which is past the time left."
                    raise RequestError(error.reason, f"{error} {advice}") from None
                if error.reason not in self._announced:
                    self._announced.add(error.reason)
                    log.warning("Retrying for up to %g s (%s).", self._retry_for_s, error.reason)
                if self._abandoned.wait(min(asked_s + random.uniform(0, pause_s), left_s)):
                    raise
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    def _attempt(self, method: str, route: str, body: bytes | None, headers: dict[str, str]) -> Any:
        """Compress a body that may be too large for a proxy, which can also just hang up.

        A batch is never split instead. Its parts would need ids of their own, and so would count
        again if the whole had ever been sent by another way.
        """
        if body is None:
            return self._exchange(method, route, body, headers)
        obstacle = None
        if len(body) < self._compress_from:
            try:
                return self._exchange(method, route, body, headers)
            except RequestError as error:
                if error.reason == Trouble.PROXY_LIMIT:
                    self._compress_from = min(self._compress_from, len(body))
                elif error.reason != Trouble.INTERRUPTED or len(body) < _LARGE_BYTES:
                    raise
                obstacle = error
        compressed = gzip.compress(body, compresslevel=6)
        try:
            return self._exchange(method, route, compressed, headers | {"Content-Encoding": "gzip"})
        except RequestError as error:
            reads_no_gzip = error.reason in (Reason.MALFORMED, Reason.UNSUPPORTED_ENCODING)
            if not reads_no_gzip and error.reason != Trouble.PROXY_LIMIT:
                raise
            too_large = answers.proxy_limit(self._parts.geturl(), len(body))
            raise (obstacle if obstacle and reads_no_gzip else too_large) from None

    def _exchange(
        self, method: str, route: str, body: bytes | None, headers: dict[str, str]
    ) -> Any:
        connection, size = self._connection(), len(body or b"")
        try:
            # A refusal can come, and the connection close, before the whole body has left.
            with suppress(ConnectionError, ssl.SSLError):
                connection.request(method, self._parts.path + route, body, headers)
            response = _final(connection.getresponse())
            data = response.read()
        except (OSError, http.client.HTTPException) as error:
            connection.close()
            advice = f" A proxy may also hang up on a body of {size:,} bytes: check its limit."
            raise self._no_answer(
                Trouble.INTERRUPTED, error, advice * (size >= _LARGE_BYTES)
            ) from None
        if response.status == 200 and not response.will_close:
            self._idle.append(connection)
        else:
            connection.close()
        return answers.understand(self._parts.geturl(), route, size, response, data)

    def _connection(self) -> http.client.HTTPConnection:
        with suppress(IndexError):
            while not _is_alive(idle := self._idle.pop()):
                idle.close()
            return idle
        secure = self._parts.scheme == "https"
        kind = http.client.HTTPSConnection if secure else http.client.HTTPConnection
        connection = kind(self._parts.netloc, timeout=_TIMEOUT_S)
        try:
            connection.connect()
        except (OSError, UnicodeError) as error:
            connection.close()
            if isinstance(error, ssl.SSLCertVerificationError):
                raise RequestError(
                    Trouble.BAD_URL,
                    f"The certificate of {self._parts.geturl()} is not trusted "
                    f"({error.verify_message}). Check the URL. If the certificate is from your own "
                    "authority, name that authority's file in SSL_CERT_FILE.",
                ) from None
            is_lasting = isinstance(error, ssl.SSLError | UnicodeError)
            is_cut = isinstance(error, ssl.SSLEOFError | ssl.SSLZeroReturnError)
            reason = Trouble.BAD_URL if is_lasting and not is_cut else Trouble.UNREACHABLE
            raise self._no_answer(reason, error) from None
        return connection

    def _no_answer(self, reason: str, error: Exception, advice: str = "") -> RequestError:
        return RequestError(
            reason,
            f"Cannot reach the service at {self._parts.geturl()} ({error!s:.200}). Check the URL, "
            f"and that `ldphh serve` is running.{advice}",
        )


def _is_alive(idle: http.client.HTTPConnection) -> bool:
    """All that there can be to read on an idle connection is that its other end has closed."""
    watch = select.poll()
    watch.register(idle.sock, select.POLLIN)
    return not watch.poll(0)


def _final(response: Any) -> http.client.HTTPResponse:
    """Read on past interim answers, of which `http.client` knows only 100."""
    while response.status < 200:
        response.headers = None
        response.begin()
    return cast(http.client.HTTPResponse, response)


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
        "That is not a service's URL. Write it like http://127.0.0.1:8080, with no "
        "password, query or fragment."
    )
