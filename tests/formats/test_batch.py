import io
import struct
import zlib

import numpy as np
import pytest

from ldphh_stream import Aggregator, BatchError
from ldphh_stream.formats import batch
from support.fleet import NOON, make_task

TASK = make_task()
REPORTS = np.arange(5, dtype=np.uint32)


def packed(task=TASK, window=NOON, reports=REPORTS):
    return batch.pack(task, window, bytes(range(16)), reports)


def rewritten(offset, replacement):
    body = bytearray(packed()[:-4])
    body[offset : offset + len(replacement)] = replacement
    return bytes(body) + struct.pack("<I", zlib.crc32(body))


def reason(data):
    with pytest.raises(BatchError) as refusal:
        batch.check(batch.unpack(data), TASK)
    return refusal.value.reason


REFUSALS = [
    (packed(make_task(name="other")), "unknown_task"),
    (packed(make_task(epsilon=3)), "wrong_fingerprint"),
    (packed()[:-1], "truncated"),
    (packed() + b"\0", "trailing_bytes"),
    (packed()[:-5] + b"\x01" + packed()[-4:], "corrupt"),
    (packed(reports=np.array([1, 2**32 - 1], np.uint32)), "out_of_range"),
    (packed(reports=REPORTS[:0]), "malformed"),
    (b"the\nof\nand\n", "malformed"),
    (rewritten(42, b"\x1b"), "malformed"),
    (rewritten(4, b"\x02"), "unsupported_version"),
    (rewritten(38, b"\xff" * 4), "too_large"),
    (packed(window=NOON + 1), "bad_window"),
    (packed(window=-3600), "bad_window"),
    (packed(window=NOON * 1000), "future"),
]


@pytest.mark.parametrize(("data", "expected"), REFUSALS, ids=range(len(REFUSALS)))
def test_a_bad_batch_is_refused_by_name_and_changes_nothing(data, expected):
    assert reason(data) == expected
    with Aggregator(TASK) as aggregator:
        with pytest.raises(BatchError) as refusal:
            aggregator.add(data)
        assert refusal.value.reason == expected
        assert aggregator.close() == []
        assert aggregator.add(packed()) == 5, "the refused batch must not use up its id"


def test_every_cut_and_every_flipped_bit_is_refused():
    data = packed()
    assert {reason(data[:length]) for length in range(len(data))} == {"truncated"}
    for bit in range(8 * len(data)):
        assert reason((int.from_bytes(data) ^ 1 << bit).to_bytes(len(data)))


def test_batches_are_read_from_a_stream_that_trickles():
    class Trickle(io.BytesIO):
        def read(self, size=-1):
            return super().read(min(size, 3))

    batches = list(batch.read(Trickle(packed() + packed(window=0))))
    assert [item.window_start for item in batches] == [NOON, 0]
    assert batches[1].reports.tolist() == REPORTS.tolist()
