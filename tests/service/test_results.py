"""Windows, ranges and estimates. Each equals what `Aggregator` makes of the same reports."""

import time
from dataclasses import replace

import pytest

from ldphh_stream.formats import batch, times
from service.shared import COUNTS, PAPER, QUICK, TASK, path, refusal
from support.fleet import aggregate, encode
from support.service import eventually


def fill(service, task, counts, window, seeds=(0,)):
    sent = [data for seed in seeds for data in encode(task, counts, seed, window)]
    for data in sent:
        service.upload(task, data).raise_for_status()
    return sent


def test_tasks_do_not_mix(service, window):
    sent = {task: fill(service, task, COUNTS, window, range(6)) for task in (TASK, PAPER)}
    for task, batches in sent.items():
        expected = aggregate(task, batches)[0].to_dict()
        assert expected["heavy_hitters"]
        assert service.http.get(path(window, task=task)).json() == expected | {"status": "open"}
        for _ in range(2):
            assert service.http.post(path(window, "/close", task)).json() == expected
        assert service.http.get(path(times.to_text(window + 59), task=task)).json() == expected
        heading = {key: expected[key] for key in ("window_start", "window_end", "status")}
        assert heading | {"reports": 60_000, "batches": 6} in service.windows(task)


def test_window_closes_by_the_clock_with_no_traffic(service):
    def upload():
        (data,) = encode(QUICK, COUNTS, at=time.time())
        return service.upload(QUICK, data).is_success and data

    def closes():
        return [event for event in service.events() if event.get("task") == QUICK.name]

    (expected,) = aggregate(QUICK, [eventually(upload)])
    (event,) = eventually(closes)
    assert (event["event"], event["reports"]) == ("window_closed", 10_000)
    assert service.http.get(path(event["window_start"], task=QUICK)).json() == expected.to_dict()


def test_range_finds_a_value_that_none_of_its_windows_shows(service, window):
    counts, starts, sent = {"the": 9650, "rarely": 350}, range(window, window + 480, 60), []
    for seed, start in enumerate(starts):
        # The same reports in every run, whatever the date.
        made = batch.unpack(encode(TASK, counts, seed)[0])
        sent.append(made)
        service.upload(TASK, batch.pack(TASK, start, made.id, made.reports)).raise_for_status()
        assert "rarely" not in service.http.post(path(start, "/close")).raise_for_status().text

    whole = service.http.get(f"/v1/tasks/words/range?from={window}&to={starts.stop}").json()

    (expected,) = aggregate(TASK, [made.data for made in sent])
    bounds = {
        "window_start": times.to_datetime(window),
        "window_end": times.to_datetime(starts.stop),
    }
    assert whole == replace(expected, **bounds).to_dict()
    assert [hitter["value"] for hitter in whole["heavy_hitters"]] == ["the", "rarely"]


@pytest.mark.parametrize("status", ["open", "closed"])
def test_estimates(service, window, status):
    sent, values = fill(service, TASK, COUNTS, window), ["people", "absent"]
    if status == "closed":
        service.http.post(path(window, "/close")).raise_for_status()
    answer = service.http.post(path(window, "/estimates"), json={"values": values}).json()
    assert answer["status"] == status
    assert answer["estimates"] == aggregate(TASK, sent, values)[0].to_dict()["estimates"]


def test_too_few_reports_say_nothing(service, window):
    fill(service, TASK, {"the": 99}, window)
    result = service.http.post(path(window, "/close")).json()
    assert (result["status"], result["heavy_hitters"]) == ("insufficient", [])
    response = service.http.post(path(window, "/estimates"), json={"values": ["the"]})
    assert refusal(response) == (409, "insufficient")
