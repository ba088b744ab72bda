"""Reads and checks batches. `device/batch.py` gives their layout."""

import hashlib
import zlib
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from ldphh_stream.device import batch as layout
from ldphh_stream.device.batch import CHECKSUM_BYTES, HEADER, MAGIC, VERSION
from ldphh_stream.device.task import NAME_PATTERN
from ldphh_stream.errors import BatchError, Reason
from ldphh_stream.formats import times
from ldphh_stream.mathematics.arrays import Words
from ldphh_stream.task import Task, protocol_of

ID_BYTES = layout.ID_BYTES
MAX_REPORTS = 1 << 20

ID_OFFSET = HEADER.size - 4 - ID_BYTES
MAX_BYTES = HEADER.size + 255 + 4 * MAX_REPORTS + CHECKSUM_BYTES


class Batch(NamedTuple):
    """A well-formed batch. `check` says whether it belongs to a task."""

    task: str
    fingerprint: str
    window_start: int
    id: bytes
    reports: Words
    data: bytes

    def digest(self) -> bytes:
        """Tells a repeat of this batch from another batch that reuses its id."""
        return hashlib.sha256(self.data).digest()[:16]


def pack(task: Task, window_start: int, batch_id: bytes, reports: Words) -> bytes:
    """Return the bytes of a batch."""
    words = reports.astype("<u4", copy=False).tobytes()
    return layout.pack(task.name, task.fingerprint, window_start, batch_id, words)


def unpack(data: bytes) -> Batch:
    """Parse exactly one batch, or raise `BatchError`."""
    size = _declared_size(data)
    if len(data) < size:
        raise BatchError(
            Reason.TRUNCATED,
            f"The batch is cut short: {len(data):,} of {size:,} bytes. Copy or send it again.",
        )
    if len(data) > size:
        raise BatchError(
            Reason.TRAILING_BYTES,
            f"The batch is followed by {len(data) - size:,} trailing bytes. Send one at a time.",
        )
    checksum = int.from_bytes(data[-CHECKSUM_BYTES:], "little")
    if zlib.crc32(memoryview(data)[:-CHECKSUM_BYTES]) != checksum:
        raise BatchError(
            Reason.CORRUPT,
            "The batch is corrupt: its checksum does not match. Copy or send it again.",
        )
    _, _, name_length, fingerprint, window_start, batch_id, count = HEADER.unpack_from(data)
    name = data[HEADER.size : HEADER.size + name_length].decode("latin-1")
    if not NAME_PATTERN.fullmatch(name) or not count:
        raise BatchError(
            Reason.MALFORMED, "The batch has no valid task name, or no reports. Mend its encoder."
        )
    reports = np.frombuffer(data, "<u4", count, HEADER.size + name_length)
    return Batch(name, fingerprint.hex(), window_start, batch_id, reports, data)


def check(batch: Batch, task: Task) -> None:
    """Raise `BatchError` unless every report of the batch can be counted for the task."""
    check_heading(batch.task, batch.fingerprint, batch.window_start, task)
    if not _in_range(batch.reports, task):
        raise BatchError(
            Reason.OUT_OF_RANGE, "A report is out of range for this task. Mend the batch's encoder."
        )


def check_heading(name: str, fingerprint: str, window_start: int, task: Task) -> None:
    """Raise `BatchError` unless these name the task, and one of its windows."""
    if name != task.name:
        raise BatchError(
            Reason.UNKNOWN_TASK,
            f"The batch was made for the task {name!r}, not {task.name!r}. Use that task.",
        )
    if fingerprint != task.fingerprint:
        raise BatchError(
            Reason.WRONG_FINGERPRINT,
            f"The batch was made for another configuration of {task.name!r}: its fingerprint is "
            f"{fingerprint}, not {task.fingerprint}. Use the task file that encoded it.",
        )
    if window_start > times.LATEST_S:
        raise BatchError(
            Reason.FUTURE,
            "The batch's window is far in the future. Send seconds, not milliseconds.",
        )
    if window_start < 0 or window_start % task.window_s != task.window_offset_s:
        offset = f" plus {task.window_offset_s}, or upgrade the client" * bool(task.window_offset_s)
        raise BatchError(
            Reason.BAD_WINDOW,
            f"No window starts at {window_start}. Round Unix time down to a multiple of "
            f"{task.window_s} seconds{offset}.",
        )


def not_begun(window: int, now: float) -> BatchError:
    """Return the refusal of a window that starts further ahead than clocks may differ."""
    return BatchError(
        Reason.FUTURE,
        f"The window {times.to_text(window)} has not begun: it is "
        f"{times.to_text(int(now))} here. Check the sender's clock.",
    )


def id_conflict() -> BatchError:
    """Return the refusal of a batch whose id was already used for other contents."""
    return BatchError(
        Reason.ID_CONFLICT,
        "Another batch with the same id and other contents was already counted. Give each batch "
        "a fresh random id, and resend only identical bytes.",
    )


def read(stream: BinaryIO) -> Iterator[Batch]:
    """Yield the batches laid end to end in a stream, holding one at a time."""
    first = True
    while header := _read_up_to(stream, HEADER.size):
        if not first and not MAGIC.startswith(header[: len(MAGIC)]):
            raise BatchError(
                Reason.TRAILING_BYTES,
                "A batch is followed by trailing bytes that are not a batch. Copy the file again.",
            )
        yield unpack(header + _read_up_to(stream, _declared_size(header) - len(header)))
        first = False


def _declared_size(data: bytes) -> int:
    if not MAGIC.startswith(data[: len(MAGIC)]):
        raise BatchError(
            Reason.MALFORMED,
            "This is not a batch of reports. Make one with `ldphh encode` or a client.",
        )
    if len(data) > len(MAGIC) and data[len(MAGIC)] != VERSION:
        raise BatchError(
            Reason.UNSUPPORTED_VERSION,
            f"The batch has version {data[len(MAGIC)]}, not {VERSION}. Upgrade ldphh-stream.",
        )
    if len(data) < HEADER.size:
        raise BatchError(
            Reason.TRUNCATED, "The batch is cut short in its header. Copy or send it again."
        )
    _, _, name_length, _, _, _, count = HEADER.unpack_from(data)
    if count > MAX_REPORTS:
        raise BatchError(
            Reason.TOO_LARGE, f"The batch declares {count:,} reports. Send at most {MAX_REPORTS:,}."
        )
    return int(HEADER.size + name_length + 4 * count + CHECKSUM_BYTES)


def _in_range(reports: Words, task: Task) -> bool:
    """Say whether the reports come in whole sets: one for each phase, in order."""
    protocol = protocol_of(task)
    shift, phases = protocol.randomiser.bucket_shift, protocol.phases
    if len(reports) % len(phases):
        return False
    for offset, phase in enumerate(phases):
        column = reports[offset :: len(phases)]
        if int(column[0] if len(column) == 1 else column.max()) >> shift >= phase.stop:
            return False
        if phase.start and int(column.min()) >> shift < phase.start:
            return False
    return True


def _read_up_to(stream: BinaryIO, size: int) -> bytes:
    data = stream.read(size)
    while len(data) < size and (more := stream.read(size - len(data))):
        data += more
    return data
