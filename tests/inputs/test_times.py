import pytest

from ldphh_stream.errors import InputError
from ldphh_stream.inputs import parse_time

MOMENT = 1768489200  # 2026-01-15T15:00:00Z


def table(*times):
    return "w;t\n" + "".join(f"a;{time}\n" for time in times)


@pytest.mark.parametrize(
    "text",
    [
        *["2026-01-15T15:00:00Z", "2026-01-15 15:00", "2026-01-15t15:00:00.999999999z"],
        *["2026-01-15T20:30:00+05:30", "2026-01-15 10:00:00 -0500", "2026-01-15 15:00:00 UTC"],
        *["20260115T150000Z", "20260115150000", "2026/1/15 15:00", "15.01.2026 15:00"],
        *["1/15/2026 3:00 PM", "15/01/2026 15:00", "Jan 15, 2026 15:00", "15-Jan-2026 15:00"],
        *["Thu, 15 Jan 2026 15:00:00 GMT", "1768489200", "1768489200.9", "1.7684892e9"],
        *["1768489200999", "1768489200999999", "1768489200999999999"],
    ],
)
def test_spellings_of_one_moment(read, text):
    assert parse_time(text) == MOMENT
    assert read(table(text), time_column="t") == [("a", MOMENT)]


def test_midnight():
    for text in ["2026-01-15", "20260115", "1/15/2026 12:00 AM", "15 January 2026"]:
        assert parse_time(text) == MOMENT - 15 * 3600


@pytest.mark.parametrize(
    "text",
    ["", "soon", "2026-02-30", "2026-01-15 15:00 EST", "-1", "1969-12-31", "1e30", "3/4/2026"],
)
def test_what_is_not_plainly_a_time_is_refused(refusal, text):
    with pytest.raises(InputError):
        parse_time(text)
    assert "line 3: " in refusal(table("2026-01-15", text), time_column="t")


def test_the_order_of_day_and_month_is_not_guessed(read, refusal):
    text = table("03/04/2026", "03/04/26")
    assert "--date-order dmy or --date-order mdy" in refusal(text, time_column="t")
    assert read(text, time_column="t", date_order="dmy") == [("a", parse_time("2026-04-03"))] * 2
    assert read(text, time_column="t", date_order="mdy") == [("a", parse_time("2026-03-04"))] * 2


def test_the_timezone_follows_daylight_saving_and_yields_to_an_offset(read):
    text = table("2026-01-15 10:00", "2026-07-15 11:00", "2026-01-15T15:00Z")
    rows = read(text, time_column="t", timezone="America/New_York")
    assert [time for _, time in rows] == [MOMENT, MOMENT + 181 * 86400, MOMENT]


def test_spreadsheet_days_are_not_taken_for_1970(read, refusal):
    assert "spreadsheet" in refusal(table("46027.5", "46028"), time_column="t")
    assert read(table(0, 46027), time_column="t") == [("a", 0), ("a", 46027)]
