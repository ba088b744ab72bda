import gzip
import io
import sys
from datetime import date
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ldphh_stream.inputs import read_values

TEN_O_CLOCK = 1767607200


def parquet(**columns):
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file)
    return file.getvalue()


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("kind", [pa.string(), pa.binary(), pa.dictionary(pa.int8(), pa.string())])
def test_parquet_is_known_by_its_content(read, pack, kind):
    assert read(pack(parquet(w=pa.array(["007", None, "é"], kind))), "values") == ["007", "", "é"]


@pytest.mark.parametrize("count", [12, 12.0, "12", Decimal("12.000")], ids=repr)
def test_counts_of_any_type(read, count):
    assert read(parquet(w=["a"], N=[count]), count_column="n") == [("a", 12)]


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (pa.array([TEN_O_CLOCK * 10**9 + 999_999_999], pa.timestamp("ns", "+09:00")), TEN_O_CLOCK),
        (pa.array([5000], pa.timestamp("ms", "UTC")), 5),
        (pa.array([TEN_O_CLOCK], pa.timestamp("s")), TEN_O_CLOCK - 3600),
        ([date(2026, 1, 5)], TEN_O_CLOCK - 11 * 3600),
        ([TEN_O_CLOCK * 1000.0], TEN_O_CLOCK),
    ],
)
def test_the_timezone_applies_only_to_times_without_one(read, times, expected):
    content = parquet(w=["a"], t=times)
    assert read(content, time_column="t", timezone="Europe/Berlin") == [("a", expected)]


def test_progress_adds_up_to_the_size(write):
    content, steps = parquet(w=["a"] * 70_000), []
    chunks = list(read_values(write(content, "v.parquet"), on_progress=steps.append))
    assert len(chunks) > 1
    assert sum(steps) == len(content)


def test_a_refusal_names_its_cause(refusal):
    assert "row 2: the count is missing" in refusal(
        parquet(w=[1, 2], n=[1, None]), count_column="n"
    )
    assert "'w' holds 'list<" in refusal(parquet(w=[["a"]]))
    assert "cut short" in refusal(parquet(w=["a"])[:-9])
    assert "not Parquet" in refusal("word\nthe\n", "v.parquet")


def test_without_pyarrow_the_extra_is_named(refusal, monkeypatch):
    content = parquet(w=["a"])
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert "pip install pyarrow" in refusal(content)
