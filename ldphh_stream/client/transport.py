"""HTTP to a server that is not trusted: no redirects, no cookies, bounded in time and size."""

import http.client
import re
import socket
import threading
from contextlib import closing, suppress
from dataclasses import dataclass
from urllib.parse import urlsplit

from ldphh_stream.client.schedule import MAX_RETRY_AFTER_S
from ldphh_stream.errors import InputError

_DEADLINE_S = 10.0
_MAX_BODY_BYTES = 1 << 14
_PRINTABLE = re.compile(r"[!-~]+")


@dataclass(frozen=True)
class Reply:
    """The server's answer. Status 0 stands for a network fault."""

    status: int
    body: bytes = b""
    retry_after_s: int = 0

    @property
    def accepted(self) -> bool:
        """Whether the request succeeded."""
        return 200 <= self.status < 300

    @property
    def refused(self) -> bool:
        """Whether the request failed, and would fail again."""
        return 400 <= self.status < 500 and self.status not in (408, 429)


class Transport:
    """The two requests that a device makes."""

    def __init__(self, url: str, task_name: str, token: str | None) -> None:
        if not _is_service_url(url):
            raise InputError(
                "The service's URL is not valid. Write it like https://stats.example.com, in "
                "ASCII, with no password, query or fragment."
            )
        if token is not None and not (isinstance(token, str) and _PRINTABLE.fullmatch(token)):
            raise InputError("The token is not valid. Give printable ASCII with no spaces.")
        self.url = url.rstrip("/")
        self._parts = urlsplit(f"{self.url}/v1/tasks/{task_name}")
        self._upload_headers = {"Content-Type": "application/octet-stream"}
        if token:
            self._upload_headers["Authorization"] = f"Bearer {token}"

    def fetch_task(self) -> Reply:
        """Ask for the task's public parameters."""
        return self._exchange("GET", self._parts.path, None, {})

    def upload(self, batch: bytes) -> Reply:
        """Send one batch."""
        return self._exchange("POST", f"{self._parts.path}/reports", batch, self._upload_headers)

    def _exchange(
        self, method: str, path: str, body: bytes | None, headers: dict[str, str]
    ) -> Reply:
        secure = self._parts.scheme == "https"
        connect = http.client.HTTPSConnection if secure else http.client.HTTPConnection
        try:
            with closing(connect(self._parts.netloc, timeout=_DEADLINE_S)) as connection:
                connection.connect()
                # A socket's timeout starts again with every byte, so a server could drip for ever.
                watchdog = threading.Timer(_DEADLINE_S, _cut, [connection.sock])
                with suppress(RuntimeError):  # no thread can start while Python 3.12 exits
                    watchdog.start()
                try:
                    connection.request(method, path, body, headers)
                    with connection.getresponse() as response:
                        return _read(response, with_body=body is None)
                finally:
                    watchdog.cancel()
        except (OSError, ValueError, http.client.HTTPException):
            return Reply(0)


def _read(response: http.client.HTTPResponse, *, with_body: bool) -> Reply:
    asked = response.getheader("Retry-After", "")
    wait_s = int(min(float(asked), MAX_RETRY_AFTER_S)) if re.fullmatch("[0-9]+", asked) else 0
    body = bytearray(_MAX_BODY_BYTES)  # unlike `read`, `readinto` holds to it for any chunk size
    size = response.readinto(body) if with_body else 0
    return Reply(response.status, bytes(body[:size]), wait_s)


def _cut(connection: socket.socket) -> None:
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)


def _is_service_url(url: object) -> bool:
    if not isinstance(url, str) or not _PRINTABLE.fullmatch(url) or set(url) & set("?#@"):
        return False
    try:
        parts = urlsplit(url)
        return parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False
