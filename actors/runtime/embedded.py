"""A private, single-machine Ray that listens on 127.0.0.1 and contacts nothing else."""

import os
import secrets
import shutil
import signal
import site
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import ray
from ray.exceptions import RayError

from ldphh_stream import signals
from ldphh_stream.actors.runtime import watchdog
from ldphh_stream.actors.runtime.driver import log
from ldphh_stream.actors.runtime.environment import private_settings
from ldphh_stream.errors import LdphhError

# What keeps Ray on loopback is no stable interface. Add a release once its source has been read for
# new ways out, and `scripts/matrix`, which runs each of these, passes.
TRACED_RELEASES = ("2.56", "2.57", "2.58", "2.59", "2.60", "2.61")

_UNTRACED = (
    f"Ray {ray.__version__} has not been shown to stay on loopback, so a private Ray may listen on "
    f"the network or contact other machines. Run `pip install 'ray=={TRACED_RELEASES[-1]}.*'`, or "
    "join a cluster of your own with --ray-address."
)
_STOPPED = (
    "The Ray that this program started has stopped, most often because the system killed it for "
    "lack of memory. Check that there is free memory, and run this again."
)
_TUNING = {
    # glibc would hand each batch's memory back to the kernel, and fault it in again for the next.
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(64 << 20),
    # Each of an actor's threads would keep that much in a heap of its own, which is never trimmed.
    "MALLOC_ARENA_MAX": "1",
    # The actors are the parallelism.
    **{f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")},
    "VECLIB_MAXIMUM_THREADS": "1",
}


@contextmanager
def private_ray() -> Iterator[Path]:
    """Run a Ray for this process alone, and be its driver. Yield its directory."""
    if not _is_traced():
        log.warning(_UNTRACED)
    token = secrets.token_hex(32)
    with embedded_ray(token) as (address, directory), ExitStack() as stack:
        try:
            # Imported here, because a release that lacks these internals can still be joined.
            from ldphh_stream.actors.runtime.internals import attached_privately

            stack.enter_context(attached_privately(address, token))
        except (ImportError, AttributeError, TypeError, OSError, RuntimeError, RayError) as error:
            raise _not_started(str(error), directory) from error
        yield directory


@contextmanager
def embedded_ray(token: str) -> Iterator[tuple[str, Path]]:
    """Run a Ray node that admits the holders of `token`. Yield its address and its directory."""
    with ExitStack() as stack:
        with signals.deferred():
            directory = _make_directory()
            stack.callback(shutil.rmtree, directory, ignore_errors=True)
            # With this file in its home, Ray does not ask metadata hosts which cloud it is in.
            (directory / "ray_bootstrap_config.yaml").write_text("{}")
            errors = stack.enter_context(tempfile.TemporaryFile())
            with signals.blocked_in_children():
                head = subprocess.Popen(
                    # -P keeps this package's modules from shadowing top-level ones.
                    [sys.executable, "-P", Path(__file__).with_name("head.py"), directory],
                    env=_environment(directory, token),
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=errors,
                    start_new_session=True,  # by which it knows its descendants
                )
            stack.callback(_stop, head)
        assert head.stdout is not None
        address = head.stdout.readline().decode().strip()
        if not address:
            errors.seek(0)
            raise _not_started(errors.read().decode(errors="replace"), directory)
        with watchdog.ending_on(lambda: None if head.poll() is None else _STOPPED, stack.close):
            yield address, directory


def _is_traced() -> bool:
    return ".".join(ray.__version__.split(".")[:2]) in TRACED_RELEASES


def _not_started(report: str, directory: Path) -> LdphhError:
    cause = report.strip().rpartition("\n")[2] or "it was killed"
    remedy = f"Check that there is free memory, and free space in {directory.parent}."
    return LdphhError(f"Ray could not start ({cause}). {remedy if _is_traced() else _UNTRACED}")


def _stop(head: "subprocess.Popen[bytes]") -> None:
    # A byte as well as the end of input, because a forked child may hold the pipe open.
    head.communicate(b"\n")
    if head.returncode < 0:  # killed, so it has left Ray's agents running
        with suppress(OSError):
            os.killpg(head.pid, signal.SIGKILL)


def _make_directory() -> Path:
    try:
        directory = Path(tempfile.mkdtemp(prefix="ldphh-")).absolute()
    except OSError as error:
        raise LdphhError(
            f"Ray needs a temporary directory, and none can be made ({error.strerror}). Set TMPDIR "
            "to a writable directory."
        ) from error
    wanted = os.environ.get("TMPDIR")
    if wanted and not (os.path.isdir(wanted) and os.access(wanted, os.W_OK | os.X_OK)):  # noqa: PTH112
        message = "TMPDIR, %r, is not a writable directory, so Ray's files are in %r."
        log.warning(message, wanted, str(directory.parent))
    return directory


def _environment(home: Path, token: str) -> dict[str, str]:
    # Packages installed with `pip install --user` are otherwise looked for under HOME.
    places = {"HOME": str(home), "PYTHONUSERBASE": site.getuserbase()}
    environment = {**os.environ, **private_settings(token), **_TUNING, **places}
    return {name: value for name, value in environment.items() if value is not None}
