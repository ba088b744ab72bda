import pytest

from ldphh_stream.errors import InputError
from ldphh_stream.inputs import parse_count


@pytest.mark.parametrize(
    "text",
    [
        *["10000000", " +10000000 ", "1e7", "1.000E+07", "1,0E+07", "10_000_000", "10000000.0"],
        *["10,000,000", "10.000.000", "10\u202f000\u00a0000", "10'000'000", "1,00,00,000"],
        *["10,000,000.00", "10.000.000,00", "１０００００００"],
    ],
)
def test_spellings_of_ten_million(text):
    assert parse_count(text) == 10**7


def test_large_counts_are_exact():
    assert parse_count("9007199254740993.0") == 2**53 + 1


@pytest.mark.parametrize("text", ["", "nan", "inf", "1,2,3", "10²", "1e-3", "1e999", "1.000"])
def test_what_is_not_plainly_a_count_is_refused(text):
    with pytest.raises(InputError):
        parse_count(text)


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("-1", "negative"),
        ("2.5", "not a whole number"),
        ("2,5", "not a whole number"),
        ("1000000000001", "too large"),
        ("9" * 30, "too large"),
        ("", "missing"),
        ("12.000", "--decimal-mark"),
    ],
)
def test_a_bad_count_is_named_with_its_line(refusal, cell, cause):
    message = refusal(f"w;n\na;1\nb;{cell}\n", count_column="n")
    assert "line 3: " in message
    assert cause in message


@pytest.mark.parametrize(("mark", "counts"), [(",", [12000, 7]), (".", [12, 7000])])
def test_the_decimal_mark_settles_separators(read, mark, counts):
    rows = read("w;n\na;12.000\nb;7,000\n", count_column="n", decimal_mark=mark)
    assert [count for _, count in rows] == counts
