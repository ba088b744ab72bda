"""Files of format 1, which every later release must read. Never regenerate them."""

import json
from pathlib import Path

import pytest

from ldphh_stream import Aggregator, Task
from ldphh_stream.formats import result

GOLDEN = Path(__file__).parents[1] / "golden" / "formats-v1"
TASKS = ["treehist-tuned", "bitstogram-tuned", "treehist-paper", "bitstogram-paper"]


@pytest.mark.parametrize("name", TASKS)
def test_stored_reports_decode_under_their_stored_task(name):
    stored = json.loads((GOLDEN / f"{name}.json").read_text())
    with Aggregator(Task.load(GOLDEN / f"{name}.toml")) as aggregator:
        aggregator.add((GOLDEN / f"{name}.reports").read_bytes())
        (decoded,) = aggregator.close()
    assert result.from_dict(stored).to_dict() == stored
    assert decoded.reports == stored["reports"]
    assert [hitter.value for hitter in decoded.heavy_hitters] == ["the", "café"]
    for now, then in zip(decoded.heavy_hitters, stored["heavy_hitters"], strict=True):
        assert now.count == pytest.approx(then["count"], abs=then["std_error"])


def test_sizes_are_derived_as_they_were():
    """A stored task holds no sizes, so a change in their derivation would orphan its reports."""
    for line in (GOLDEN / "fingerprints.jsonl").read_text().splitlines():
        settings = json.loads(line)
        fingerprint = settings.pop("fingerprint")
        assert Task("t", hash_key="0" * 16, **settings).fingerprint == fingerprint, settings
