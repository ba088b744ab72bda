import gzip
import io
import sys
from types import SimpleNamespace

import pytest

from ldphh_stream.errors import InputError
from ldphh_stream.inputs import ReadOptions, read_values

PACKED = gzip.compress(b"word\nthe\nof\n", mtime=0)


class EndlessPipe(io.RawIOBase):
    """Fails the test if a reader takes more than a few blocks before it answers."""

    def __init__(self, start, repeated):
        self.pending, self.repeated, self.taken = start, repeated, 0

    def readable(self):
        return True

    def readinto(self, buffer):
        size = len(buffer)
        self.pending += self.repeated * (size // len(self.repeated) + 1)
        buffer[:], self.pending = self.pending[:size], self.pending[size:]
        self.taken += size
        assert self.taken < 3_000_000
        return size


def read_pipe(monkeypatch, start, repeated, **options):
    pipe = io.BufferedReader(EndlessPipe(start, repeated))
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=pipe))
    return read_values("-", ReadOptions(**options))


@pytest.mark.parametrize(
    ("start", "repeated", "column"),
    [
        (b"", b"a\n", None),
        (b"", gzip.compress(b"a\n" * 100_000), None),
        (b"w,n\n", b"a,1\n", "w"),
        (b"", b'{"w": "a"}\n', "w"),
    ],
    ids=["lines", "gzip", "csv", "jsonl"],
)
def test_standard_input_streams_in_bounded_chunks(monkeypatch, start, repeated, column):
    rows = next(read_pipe(monkeypatch, start, repeated, column=column))
    assert set(rows.values) == {"a"}
    assert len(rows.values) <= 2**18


def test_an_endless_line_is_refused_early(monkeypatch):
    with pytest.raises(InputError, match="standard input: line 1 is longer"):
        next(read_pipe(monkeypatch, b"", b"a"))


def test_an_endless_quote_is_refused_early(monkeypatch):
    with pytest.raises(InputError, match="line 2: a quote opens"):
        next(read_pipe(monkeypatch, b'w,n\n"', b"abcdefgh,1\n", column="w"))


def test_gzip_is_known_by_its_content(read):
    assert read(PACKED, "values.CSV.gz") == ["the", "of"]
    assert read(PACKED + PACKED, "values") == ["word", "the", "of"] * 2


@pytest.mark.usefixtures("any_block_size")
@pytest.mark.parametrize("content", [PACKED, b"the\n" * 100], ids=["gzip", "plain"])
def test_progress_counts_the_bytes_of_the_file(write, content):
    steps = []
    list(read_values(write(content, "values"), on_progress=steps.append))
    assert sum(steps) == len(content)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (PACKED[:-5], "cut short"),
        (PACKED[:-8] + bytes(8), "damaged"),
        (b"PK\x03\x04rest", "Excel"),
        (b"", "holds no values"),
        (b"\xef\xbb\xbf \r\n\n", "holds no values"),
    ],
)
def test_a_refusal_names_the_file_and_the_cause(refusal, content, cause):
    message = refusal(content)
    assert "values.csv: " in message
    assert cause in message


def test_a_wrong_path_is_refused(tmp_path):
    with pytest.raises(InputError, match="is a directory"):
        next(read_values(str(tmp_path)))
    with pytest.raises(InputError, match="no such file"):
        next(read_values(str(tmp_path / "absent")))
