"""Join the user's cluster, with the user's settings and token, by Ray's public interface alone."""

import os
import socket
import sysconfig
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

from ray.exceptions import RayError
from ray.job_config import JobConfig

from ldphh_stream.actors.runtime import driver, failures, watchdog
from ldphh_stream.actors.runtime.installations import check_installations
from ldphh_stream.actors.runtime.patches import attributes, variables
from ldphh_stream.errors import LdphhError

_REACH_TIMEOUT_S = 5
_HTTP2_PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
_HTTP2_SETTINGS_TYPE = b"\x04"


@contextmanager
def joined(address: str) -> Iterator[None]:
    _check_reachable(address)
    # With any search path, Ray imports an actor's class. It would otherwise keep a copy at its
    # head, and can drop that while the actor lives. No front could then get a handle to it.
    job = JobConfig(code_search_path=[os.devnull])
    with ExitStack() as connection:
        try:
            with (
                # Ray's C++ core would print its account of a failure beside ours.
                _stderr_discarded(),
                variables(RAY_BACKEND_LOG_LEVEL=os.environ.get("RAY_BACKEND_LOG_LEVEL", "fatal")),
                # Ray puts this directory first on its workers' path. The working directory could
                # shadow a package there, and a real change of it would mislead other threads.
                attributes(os.path, curdir=sysconfig.get_path("stdlib")),
            ):
                connection.enter_context(driver.attached(address, job))
        except (OSError, RuntimeError, ValueError, RayError) as error:
            raise LdphhError(failures.explain_refusal(address, error)) from error
        with watchdog.watching_cluster(leave=connection.close):
            check_installations()
            yield


def _check_reachable(address: str) -> None:
    """Fail in seconds where Ray would retry for minutes, or would start a Ray of its own."""
    remedy = failures.GIVE_AN_ADDRESS
    try:
        parts = urlsplit(f"//{address}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not host or not port:
        raise LdphhError(f"{address!r} is not the address of a Ray cluster. {remedy}")
    try:
        with socket.create_connection((host, port), timeout=_REACH_TIMEOUT_S) as connection:
            is_grpc = _speaks_grpc(connection)
    except (OSError, UnicodeError) as error:
        raise LdphhError(f"Cannot reach a Ray cluster at {address} ({error}). {remedy}") from error
    if not is_grpc:
        raise LdphhError(f"What answers at {address} is not the head of a Ray cluster. {remedy}")


def _speaks_grpc(connection: socket.socket) -> bool:
    """Tell a head's port from, say, its dashboard's: HTTP/2 servers open with a settings frame."""
    if os.environ.get("RAY_USE_TLS", "0").lower() in ("1", "true"):
        return True  # Only Ray's own client can get through the handshake.
    connection.sendall(_HTTP2_PREFACE)
    with connection.makefile("rb") as answer:
        return answer.read(4)[3:] == _HTTP2_SETTINGS_TYPE


@contextmanager
def _stderr_discarded() -> Iterator[None]:
    original = os.dup(2)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(original, 2)
        os.close(original)
