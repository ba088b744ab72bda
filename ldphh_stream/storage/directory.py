"""Making a data directory ready to serve: its lock, its tasks, and a new number of gateways."""

import fcntl
import secrets
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ldphh_stream.errors import InputError, TaskError
from ldphh_stream.mathematics.arrays import Bools
from ldphh_stream.storage import files, gateway, ids, register
from ldphh_stream.storage.catalog import Catalog, Store
from ldphh_stream.storage.gateway import Gateway, Tally
from ldphh_stream.storage.group import LocalGroup
from ldphh_stream.storage.lifecycle import Lifecycle
from ldphh_stream.storage.shard import Shard
from ldphh_stream.task import Task

_LAUNCH_KIND = b"LNCH"


@dataclass(frozen=True)
class Launch:
    """What another HTTP front must know in order to join the service on a directory."""

    name: str
    gateways: int
    shards: int
    fingerprints: dict[str, str]


@contextmanager
def locked(data_dir: Path) -> Iterator[None]:
    """Be the only service on a directory. The lock ends with the process, however that ends."""
    (data_dir / "tasks").mkdir(parents=True, exist_ok=True)
    for made in (data_dir.parent, data_dir):
        files.sync_directory(made)
    with (data_dir / "lock").open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"Another service is using the data directory {data_dir}. Stop it first, or "
                "choose another directory."
            ) from None
        yield


def launch(data_dir: Path, stores: Mapping[str, Store], gateways: int, shards: int) -> Launch:
    """Give this start of the service a name of its own, and leave it for other fronts to find."""
    fingerprints = {name: store.task.fingerprint for name, store in stores.items()}
    new = Launch(f"ldphh-{secrets.token_hex(8)}", gateways, shards, fingerprints)
    (data_dir / "launch").unlink(missing_ok=True)
    files.publish(data_dir / "launch", files.pack(_LAUNCH_KIND, vars(new)))
    return new


def latest_launch(data_dir: Path, tasks: Iterable[Task]) -> Launch:
    """Return the last start of a service on a directory, which must serve these tasks."""
    if not (data_dir / "launch").exists():
        raise InputError(f"No service has used {data_dir}. Start one without --join first.")
    found = Launch(**files.read(data_dir / "launch", _LAUNCH_KIND)[0])
    for task in tasks:
        if found.fingerprints.get(task.name) != task.fingerprint:
            raise TaskError(
                f"The service on {data_dir} does not have this task {task.name!r}. Give --join "
                "the task files that the service was started with."
            )
    return found


def prepare(store: Store, gateways: int) -> None:
    """Create a task's directory, or check that it is this task's and fit it to `gateways`."""
    if not store.directory.exists():
        _create(store, gateways)
    catalog = store.read_catalog()
    if catalog.fingerprint != store.task.fingerprint:
        raise TaskError(
            f"The task {store.task.name!r} has changed since it wrote {store.directory}: its "
            f"fingerprint was {catalog.fingerprint}, and is {store.task.fingerprint}. Restore the "
            "task file, or give the new task another name or another data directory."
        )
    files.make_directory(store.directory / "windows")
    files.sync_directory(store.directory.parent)
    _remove_other_generations(store)
    if catalog.gateways != gateways:
        _change_gateways(store, catalog.gateways, gateways)
        _remove_other_generations(store)


def _create(store: Store, gateways: int) -> None:
    # No task's name begins with a dot.
    draft = replace(store, directory=store.directory.with_name(f".{store.directory.name}"))
    shutil.rmtree(draft.directory, ignore_errors=True)
    files.make_directory(draft.directory)
    catalog = Catalog(store.task.fingerprint, gateways)
    _create_gateways(draft, catalog, [], Tally())
    register.create(draft.catalog_directory, catalog.to_document())
    draft.directory.rename(store.directory)


def _change_gateways(store: Store, before: int, after: int) -> None:
    """Empty the old journals into checkpoints, deal the ids out anew, and switch in one write."""
    old = [Gateway(store, index) for index in range(before)]
    shards = [Shard(store, index) for index in range(store.shards)]
    lifecycle = Lifecycle(store, LocalGroup(old), LocalGroup(shards))
    journals = lifecycle.cut()
    for window in journals:
        lifecycle.checkpoint(window, journals)
    catalog = replace(
        lifecycle.catalog, gateways=after, generation=lifecycle.catalog.generation + 1
    )
    runs = [run for member in old for run in member.runs]
    _create_gateways(store, catalog, runs, sum((member.tally() for member in old), Tally()))
    store.step("ids dealt")
    lifecycle.save(catalog)
    store.step("gateways changed")


def _create_gateways(store: Store, catalog: Catalog, runs: list[ids.Run], tally: Tally) -> None:
    def belongs_to(index: int, entries: ids.Entries) -> Bools:
        first_bytes = entries.view(np.uint8)[:: ids.ENTRY_BYTES]
        return np.asarray(ids.owner(first_bytes, catalog.gateways) == index)

    for index in range(catalog.gateways):
        directory = store.gateway_directory(catalog.generation, index)
        files.make_directory(directory.parent)
        files.make_directory(directory)
        own, path = (
            ids.merged(runs, partial(belongs_to, index)),
            directory / files.fresh_name("ids"),
        )
        dealt = [ids.write(path, own, store.task.window_s)] if runs else []
        gateway.create(directory, dealt, Tally() if index else tally)


def _remove_other_generations(store: Store) -> None:
    files.sync_directory(store.catalog_directory)  # its writer may have died before doing so
    current = store.gateway_directory(store.read_catalog().generation, 0).parent
    for path in store.directory.glob("gateways-*"):
        if path != current:
            shutil.rmtree(path)
