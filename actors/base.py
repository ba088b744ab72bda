"""What a service's actors have in common: their vital signs, their life, and their tasks."""

import os
import socket
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any, Generic, NamedTuple, TypeVar, cast

import ray

from ldphh_stream.actors.calls import RayFailedError
from ldphh_stream.actors.runtime import memory
from ldphh_stream.engine import manifest as manifests
from ldphh_stream.engine.manifest import Manifest
from ldphh_stream.engine.messages import Survey, Tally, Work
from ldphh_stream.engine.state.register import FencedError
from ldphh_stream.errors import InputError, Reason
from ldphh_stream.storage.store import Store

Part = TypeVar("Part")
Method = TypeVar("Method")

UNATTENDED_S = 30
"""An actor belongs to no front. It ends itself when none has asked after it for this long."""
_ATTENDING_S = 5
_HANDING_BACK_S = 10  # seldom, since a busy actor has to fault those pages in again


def probing(method: Method) -> Method:
    """Have a method answer while long calls are running."""
    return cast(Method, ray.method(concurrency_group="probe")(cast(Any, method)))


class Vitals(NamedTuple):
    """An actor's process, and its work since that started."""

    pid: int
    node: str
    started_at: float
    reports: int
    bytes: int
    cpu_s: float


class Report(NamedTuple):
    """An actor's answer to a front's probe."""

    vitals: Vitals
    tallies: dict[str, Tally]
    surveys: dict[str, Survey]
    revision: int
    newer: Manifest | None
    """Its manifest, if the front's is older. That is how fronts hear of each other's changes."""


class Actor:
    """It keeps nothing that the store lacks, so any front may replace it at any time."""

    def __init__(self, work: Work) -> None:
        self._work, self._manifest = work, Manifest(revision=-1)
        self._surveys: dict[str, Survey] = {}
        self._fronts: dict[str, float] = {}
        self._unattended_s = 0
        self._started_at, self._cpu_at_start_s = time.time(), time.process_time()

    @probing
    def greet(self, front: str, store: Store) -> None:
        """Begin to serve a front, unless this machine cannot see the store."""
        self._unattended_s = 0
        if not self._fronts:
            threading.Thread(target=self._keep_house, daemon=True).start()
        self._fronts[front] = time.monotonic()
        if not store.names(manifests.FOLDER):
            raise InputError(
                f"The machine {socket.gethostname()} cannot see {store.locate('')}. Mount "
                "it at the same path on every node of the cluster."
            )

    @probing
    def attend(self, front: str, revision: int, manifest: Manifest | None) -> Report:
        """Hear that a front is alive and which manifest it has, and describe this process."""
        self._unattended_s, self._fronts[front] = 0, time.monotonic()
        if manifest is not None and manifest.revision > self._manifest.revision:
            self._follow(manifest)
            self._manifest = manifest
        node, work, own = ray.get_runtime_context().get_node_id(), self._work, self._manifest
        cpu_s = round(time.process_time() - self._cpu_at_start_s, 3)
        vitals = Vitals(os.getpid(), node, self._started_at, work.reports, work.bytes, cpu_s)
        newer = own if own.revision > revision else None
        return Report(vitals, self._tallies(), self._surveys, own.revision, newer)

    @probing
    def leave(self, front: str) -> bool:
        """Hear that a front is stopping, and say whether it was the last."""
        self._fronts[front] = -_ATTENDING_S
        return time.monotonic() - max(self._fronts.values()) > _ATTENDING_S

    def _follow(self, manifest: Manifest) -> None:
        """Take up a newer manifest, without waiting for anything."""

    def _tallies(self) -> dict[str, Tally]:
        return {}

    def _keep_house(self) -> None:
        for second in count(1):  # in steps, so that a pause of the machine is one
            time.sleep(1)
            self._unattended_s += 1
            if self._unattended_s >= UNATTENDED_S:
                os._exit(0)
            if second % _HANDING_BACK_S == 0:
                memory.hand_back()


class Parts(Generic[Part]):
    """Each task's gateway or coordinator. It is opened on first use, and again once outdated."""

    def __init__(self, make: Callable[[Manifest, str], Part]) -> None:
        self._make = make
        self._places: dict[str, _Place[Part]] = {}

    @property
    def tasks(self) -> list[str]:
        return list(self._places)

    @property
    def opened(self) -> dict[str, Part]:
        return {task: part for task, at in self._places.items() if (part := at.part) is not None}

    def follow(self, manifest: Manifest, tasks: Iterable[str]) -> None:
        """Serve these tasks. One whose settings are as before keeps its part."""
        places = {task: _Place[Part](manifest.only(task)) for task in tasks}
        known = self._places.items()
        same = {task: at for task, at in known if task in places and at.terms == places[task].terms}
        self._places = places | same

    @contextmanager
    def use(self, task: str) -> Iterator[Part]:
        if (place := self._places.get(task)) is None:
            raise RayFailedError(Reason.UNAVAILABLE, "The service's tasks have changed. Try again.")
        part = None
        try:
            with place.opening:
                part = place.part = place.part or self._make(place.terms, task)
            yield part
        except FencedError as error:
            with place.opening:
                if place.part is part:  # if calls still come here, the next recovers
                    place.part = None
            raise RayFailedError(
                Reason.UNAVAILABLE, "Part of the service has been replaced. Try again."
            ) from error


class _Place(Generic[Part]):
    def __init__(self, terms: Manifest) -> None:
        self.terms, self.opening = terms, threading.Lock()
        self.part: Part | None = None
