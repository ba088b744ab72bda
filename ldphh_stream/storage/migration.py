"""Copying all that one store holds to another, whatever that is."""

import hashlib
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import partial

from ldphh_stream.errors import InputError
from ldphh_stream.storage.store import LOG_START, UNFINISHED, Entry, Store

_CHUNK_BYTES = 1 << 22
_LARGE_BYTES = 1 << 23
"""Larger files go one at a time, which bounds memory."""


def migrate(
    source: Store, target: Store, is_log: Callable[[str], object], tell: Callable[[float], None]
) -> list[Entry]:
    """Copy and verify everything, and leave the source as it is. `tell` hears the share done.

    1. Mark the target as unfinished, so that no service starts on it.
    2. Remove what an earlier attempt left there, unless it is durable and as in the source.
    3. Copy each file and log, and compare it with the source.
    4. Check that both stores list the same, and remove the mark.
    """

    def held(store: Store) -> set[Entry]:
        return {entry for entry in store.entries(is_log) if entry.key != UNFINISHED}

    _check_apart(source, target)
    with source.claim(), target.claim(to_fill=True):
        if (left := held(target)) and UNFINISHED not in target.names(""):
            if left == held(source) and all(_is_same(source, target, at) for at in left):
                return sorted(left)  # an earlier attempt got as far as removing the mark
            raise InputError(f"{target.locate('')} is not empty. Choose a new directory or prefix.")
        target.publish(UNFINISHED, b"Run the same `ldphh migrate` again.\n")
        entries = held(source)
        kept = left & entries if target.is_remote else set()  # a file may never have been synced
        target.remove(entry.key for entry in left - kept)
        _fill(source, target, sorted(entries), kept, tell)
        for store in (source, target):
            if odd := held(store) ^ entries:
                raise _differs(target, min(entry.key for entry in odd))
        target.remove([UNFINISHED])
        if UNFINISHED in target.names(""):
            raise _differs(target, UNFINISHED)
    return sorted(entries)


def _check_apart(*stores: Store) -> None:
    places = (
        at.locate("") if at.is_remote else os.path.realpath(at.locate("")).rstrip("/") + "/"
        for at in stores
    )
    outer, inner = sorted(places, key=len)
    if inner.startswith(outer):
        raise InputError(f"{inner} lies within {outer}. Give two places that are apart.")


def _fill(
    source: Store,
    target: Store,
    entries: list[Entry],
    kept: set[Entry],
    tell: Callable[[float], None],
) -> None:
    total, done, telling = sum(entry.size + 1 for entry in entries), 0, threading.Lock()

    def carry(entry: Entry) -> None:
        nonlocal done
        if entry not in kept or not _is_same(source, target, entry):
            target.remove([entry.key] if entry in kept else [])
            _copy(source, target, entry)
            if not _is_same(source, target, entry):
                raise _differs(target, entry.key)
        with telling:
            tell((done := done + entry.size + 1) / total)

    slower = source if source.is_remote else target
    slower.at_once(carry, [entry for entry in entries if entry.size <= _LARGE_BYTES])
    for entry in (entry for entry in entries if entry.size > _LARGE_BYTES):
        carry(entry)


def _copy(source: Store, target: Store, entry: Entry) -> None:
    if entry.acknowledged is None:
        target.write(entry.key, _contents(source, entry))
    else:
        target.begin_log(entry.key, _contents(source, entry), entry.acknowledged)


def _is_same(source: Store, target: Store, entry: Entry) -> bool:
    digests = hashlib.sha256(), hashlib.sha256()
    for store, digest in zip((source, target), digests, strict=True):
        for chunk in _contents(store, entry):
            digest.update(chunk)
    return digests[0].digest() == digests[1].digest()


def _contents(store: Store, entry: Entry) -> Iterator[bytes]:
    is_log = entry.acknowledged is not None
    opened = store.open_log(entry.key) if is_log else nullcontext(partial(store.read, entry.key))
    with opened as read:
        for offset in range(LOG_START if is_log else 0, entry.size, _CHUNK_BYTES):
            yield from read([(offset, _CHUNK_BYTES)])


def _differs(target: Store, key: str) -> InputError:
    return InputError(
        f"{target.locate(key)} differs from the source, so the copy cannot be used. Make sure that "
        "nothing else writes to either place, and run this again."
    )
