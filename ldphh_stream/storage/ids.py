"""The ids of accepted batches, in sorted files that never change.

An entry is a batch's id (16 bytes), its digest (16) and its window (8). A *run* is a file of
sorted entries, followed by a packed file (see `files`) that gives the first id and the checksum
of each block. Looking an id up reads one block of each run.
"""

import os
import shutil
import weakref
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ldphh_stream.formats.batch import ID_BYTES
from ldphh_stream.mathematics.arrays import Bools
from ldphh_stream.storage import files
from ldphh_stream.storage.errors import damaged
from ldphh_stream.storage.spans import Spans

ENTRY_BYTES = 40
Entries: TypeAlias = NDArray[np.bytes_]

_KIND = b"IDS "
_ENTRY = np.dtype(f"S{ENTRY_BYTES}")
_BLOCK = np.dtype([("first", f"S{ID_BYTES}"), ("checksum", "<u4")])
_BLOCK_ENTRIES = 128
_BLOCK_BYTES = _BLOCK_ENTRIES * ENTRY_BYTES
_CHUNK_BLOCKS = 64
_LARGE_RUN = 1 << 16


def entry(batch_id: bytes, digest: bytes, window: int) -> bytes:
    """Return what is remembered of a batch."""
    return batch_id + digest + window.to_bytes(8, "little")


def owner(first_byte: Any, gateways: int) -> Any:
    """Return the gateway that an id belongs to, given its first byte or an array of them."""
    return first_byte % gateways


class Run:
    """An open file of entries."""

    def __init__(self, path: Path, count: int) -> None:
        self.path, self.count = path, count
        self._file = files.expected(path)
        weakref.finalize(self, self._file.close)
        self._file.seek(count * ENTRY_BYTES)
        windows, payload = files.unpack(path, _KIND, self._file.read())
        self.windows = Spans(windows)
        blocks = np.frombuffer(payload, _BLOCK)
        self._firsts, self._checksums = blocks["first"].copy(), blocks["checksum"].copy()

    def find(self, batch_ids: Sequence[bytes]) -> Iterator[bytes]:
        """Yield the entries that have these ids."""
        after = self._firsts.searchsorted(np.array(batch_ids, self._firsts.dtype), side="right")
        for batch_id, number in zip(batch_ids, after.tolist(), strict=True):
            block = self._block(number - 1) if number else b""
            at = block.find(batch_id)
            while at > 0 and at % ENTRY_BYTES:
                at = block.find(batch_id, at + 1)
            if at >= 0:
                yield block[at : at + ENTRY_BYTES]

    def chunks(self) -> Iterator[Entries]:
        """Yield all the entries in order, some at a time."""
        for start in range(0, len(self._firsts), _CHUNK_BLOCKS):
            numbers = range(start, min(start + _CHUNK_BLOCKS, len(self._firsts)))
            yield np.frombuffer(b"".join(map(self._block, numbers)), _ENTRY)

    def _block(self, number: int) -> bytes:
        offset = number * _BLOCK_BYTES
        size = min(_BLOCK_BYTES, self.count * ENTRY_BYTES - offset)
        block = os.pread(self._file.fileno(), size, offset)
        if zlib.crc32(block) != self._checksums.item(number):
            raise damaged(self.path, f"the block at byte {offset:,} is altered")
        return block


def write(path: Path, chunks: Iterable[Entries], window_s: int) -> Run:
    """Write sorted entries as a run."""
    count, rest, index, windows = 0, b"", bytearray(), set()

    def put(block: bytes) -> None:
        file.write(block)
        index.extend(block[:ID_BYTES] + zlib.crc32(block).to_bytes(4, "little"))

    with files.creating(path) as file:
        for chunk in chunks:
            count += len(chunk)
            windows.update(np.unique(_windows(chunk)).tolist())
            data = rest + chunk.tobytes()
            whole = len(data) - len(data) % _BLOCK_BYTES
            for start in range(0, whole, _BLOCK_BYTES):
                put(data[start : start + _BLOCK_BYTES])
            rest = data[whole:]
        if rest:
            put(rest)
        spans = Spans((start, start + window_s) for start in windows)
        file.write(files.pack(_KIND, list(spans), bytes(index)))
    return Run(path, count)


def merged(runs: Sequence[Run], keep: Callable[[Entries], Bools]) -> Iterator[Entries]:
    """Yield the entries of several runs that `keep` selects, in order, in bounded memory."""
    heads = {source: np.empty(0, _ENTRY) for source in (run.chunks() for run in runs)}
    while True:
        refilled = ((at, head if len(head) else next(at, head)) for at, head in heads.items())
        heads = {source: head for source, head in refilled if len(head)}
        if not heads:
            return
        limit, ready = min(head[-1] for head in heads.values()), []
        for source, head in heads.items():
            cut = head.searchsorted(limit, side="right")
            ready.append(head[:cut])
            heads[source] = head[cut:]
        chunk = np.sort(np.concatenate(ready), kind="stable")
        yield chunk[keep(chunk)]


class Compactor:
    """Keeps a gateway's runs few, by merging those of like size, and drops expired entries."""

    def __init__(self, directory: Path, window_s: int) -> None:
        self._directory = directory
        self._window_s = window_s
        self._thread = ThreadPoolExecutor(1)  # a large merge must not hold up ingestion
        self._merge: Future[Run] | None = None
        self._merging: list[Run] = []
        self.unfinished = ""
        """The name of the file that the thread is writing."""

    def added(self, runs: list[Run], entries: Iterable[bytes], expired: Spans) -> list[Run]:
        """Return runs that hold what `runs` do, and `entries` too. A merge may wait for room."""
        if data := b"".join(entries):
            ordered = np.sort(np.frombuffer(data, _ENTRY))
            runs = [*runs, self._write(files.fresh_name("ids"), [ordered])]
        if self._merge is not None and self._merge.done():
            merge, inputs = self._merge, self._merging
            self._merge, self._merging = None, []
            with suppress(OSError):
                runs = [merge.result(), *(run for run in runs if run not in inputs)]
        idle = [run for run in runs if run not in self._merging and run.windows.minus(expired)]
        if small := _of_like_size([run for run in idle if run.count < _LARGE_RUN]):
            with suppress(OSError):
                joined = self._write(files.fresh_name("ids"), _still_needed(small, expired))
                idle = [joined, *(run for run in idle if run not in small)]
        return [*self._merging, *idle]

    def merge_large(self, saved: list[Run], expired: Spans) -> None:
        """Start a merge for `added` to pick up. Its inputs stay listed, so they must be saved."""
        large = _of_like_size([run for run in saved if run.count >= _LARGE_RUN])
        room = shutil.disk_usage(self._directory).free // ENTRY_BYTES
        if self._merge is None and 0 < sum(run.count for run in large) < room // 2:
            self._merging, self.unfinished = large, files.fresh_name("ids")
            chunks = _still_needed(large, expired)
            self._merge = self._thread.submit(self._write, self.unfinished, chunks)

    def _write(self, name: str, chunks: Iterable[Entries]) -> Run:
        return write(self._directory / name, chunks, self._window_s)


def _still_needed(runs: list[Run], expired: Spans) -> Iterator[Entries]:
    return merged(runs, lambda chunk: _unexpired(chunk, expired))


def _of_like_size(runs: list[Run]) -> list[Run]:
    """Choose the smallest runs, so that each one left is larger than all smaller ones together."""
    ordered, chosen, total = sorted(runs, key=lambda run: run.count), 0, 0
    for position, run in enumerate(ordered):
        if run.count <= total:
            chosen = position + 1
        total += run.count
    return ordered[:chosen]


def _windows(entries: Entries) -> NDArray[np.int64]:
    return entries.view("<i8")[ENTRY_BYTES // 8 - 1 :: ENTRY_BYTES // 8]


def _unexpired(entries: Entries, expired: Spans) -> Bools:
    windows, which = np.unique(_windows(entries), return_inverse=True)
    return np.array([start not in expired for start in windows.tolist()], bool)[which]
