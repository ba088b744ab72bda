"""Starts and stops a whole service: its socket, its directory, its actors and its HTTP front."""

import asyncio
import logging
import socket
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress

import uvicorn
import uvloop

from ldphh_stream.actors.deployment import Deployment, deployed, joined
from ldphh_stream.errors import InputError, LdphhError
from ldphh_stream.service import logs, upkeep
from ldphh_stream.service.app import create_app
from ldphh_stream.service.front import Front
from ldphh_stream.service.settings import Settings
from ldphh_stream.storage import directory
from ldphh_stream.storage.catalog import CLOCK_SKEW_S

_BACKLOG = 4096
_DRAIN_S = 15
_LAST_CHECKPOINT_S = 10


class Service:
    """A service that is answering requests, in a thread of its own."""

    def __init__(self, settings: Settings, deployment: Deployment, listener: socket.socket) -> None:
        host, port = listener.getsockname()[:2]
        self.url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
        self._front = Front(settings, deployment)
        self._own_tasks = [] if settings.join else list(self._front.tasks)
        self._server = uvicorn.Server(http_config(create_app(self._front)))
        thread = ThreadPoolExecutor(1, "ldphh-front")
        self._ended = thread.submit(uvloop.run, self._serve(listener))
        thread.shutdown(wait=False)

    def stop(self) -> None:
        """Begin to stop: take no more requests, and answer those in hand."""
        self._server.should_exit = True

    def wait(self) -> None:
        """Block until the service has stopped. Raise `LdphhError` if it had to."""
        while True:
            with suppress(TimeoutError):  # a signal may go to any thread, and not end the wait
                return self._ended.result(0.2)

    async def _serve(self, listener: socket.socket) -> None:
        front = self._front
        chores = [upkeep.watch(front), *(upkeep.keep_time(front, at) for at in self._own_tasks)]
        background = [asyncio.create_task(chore) for chore in chores]
        for chore in background:
            chore.add_done_callback(lambda _: self.stop())
        await self._server.serve([listener])
        for chore in background:
            if not chore.cancel():
                chore.result()
        # This only shortens the next start: the journals hold everything.
        with suppress(TimeoutError, LdphhError):
            async with asyncio.timeout(_LAST_CHECKPOINT_S):
                for name in self._own_tasks:
                    await front.deployment.coordinator.call(name, "checkpoint")


@contextmanager
def running(settings: Settings) -> Iterator[Service]:
    """Run a service during the block, and then stop it gracefully."""
    with ExitStack() as stack:
        listener = stack.enter_context(socket.socket(_family(settings.host)))
        with _explaining_address(settings):  # before the slow part, so that a mistake shows at once
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            listener.bind((settings.host, settings.port))
        deployment = stack.enter_context(_join(settings) if settings.join else _deploy(settings))
        with _explaining_address(settings):
            listener.listen(_BACKLOG)
        service = Service(settings, deployment, listener)
        try:
            logs.event(
                "started",
                url=service.url,
                tasks=[task.name for task in settings.tasks],
                gateways=len(deployment.gateways),
                shards=len(deployment.shards),
                upload_token=settings.upload_token is not None,
                admin_token=settings.admin_token is not None,
            )
            _warn_of_long_grace(settings)
            yield service
        finally:
            service.stop()
            service.wait()
    logs.event("stopped")


def http_config(app: object) -> uvicorn.Config:
    """Return the HTTP server's settings. It neither logs nor passes on a client's address."""
    assert callable(app)
    return uvicorn.Config(
        app,
        http="httptools",
        ws="none",
        lifespan="off",
        interface="asgi3",
        backlog=_BACKLOG,
        log_config=None,
        log_level="error",
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=75,  # longer than a load balancer's, so that it is the one to hang up
        timeout_graceful_shutdown=_DRAIN_S,
    )


@contextmanager
def _deploy(settings: Settings) -> Iterator[Deployment]:
    stores = settings.stores()
    with directory.locked(settings.data_dir):
        for store in stores.values():
            directory.prepare(store, settings.gateways)
        launch = directory.launch(settings.data_dir, stores, settings.gateways, settings.shards)
        with deployed(stores, launch, settings.ray_address) as deployment:
            yield deployment


@contextmanager
def _join(settings: Settings) -> Iterator[Deployment]:
    assert settings.ray_address is not None
    launch = directory.latest_launch(settings.data_dir, settings.tasks)
    with joined(launch, settings.ray_address) as deployment:
        yield deployment


def _warn_of_long_grace(settings: Settings) -> None:
    for name, store in settings.stores().items():
        task, limit = store.task, store.max_open_windows
        if (task.grace_s + CLOCK_SKEW_S) // task.window_s + 2 > limit:
            detail = (
                f"Steady traffic would keep over {limit:,} windows open, and new ones would then "
                "be refused. Lower the task's grace_s."
            )
            logs.event("long_grace", logging.WARNING, task=name, detail=detail)


def _family(host: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in host else socket.AF_INET


@contextmanager
def _explaining_address(settings: Settings) -> Iterator[None]:
    try:
        yield
    except (OSError, TypeError) as error:  # the second is for a name that cannot be encoded
        raise InputError(
            f"Cannot listen on {settings.host!r}, port {settings.port} ({error}). Choose another "
            "--port, or a --host that is an address of this machine."
        ) from None
