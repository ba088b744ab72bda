"""A window's result, and its JSON form."""

from dataclasses import asdict, dataclass, replace
from datetime import datetime
from typing import Any

from ldphh_stream.formats import times


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """How many devices hold a value. `low` and `high` bound a 95% interval."""

    value: str
    count: int
    std_error: int
    low: int
    high: int
    may_be_cut: bool
    """Whether the count may include longer values that were cut to this one."""


@dataclass(frozen=True, kw_only=True)
class Result:
    """What one window, or one range of windows, showed."""

    task: str
    window_start: datetime
    window_end: datetime
    status: str
    """`closed`, `insufficient` (too few reports to say anything), or `open` (provisional)."""
    reports: int
    epsilon: float
    detectable_count: int
    """The count at which a full-length value is found 9 times in 10."""
    heavy_hitters: tuple[Estimate, ...] = ()
    warnings: tuple[str, ...] = ()
    estimates: tuple[Estimate, ...] = ()
    """Counts for the candidates that were named, if any."""

    def to_dict(self) -> dict[str, Any]:
        """Return the result as JSON data."""
        document = asdict(self)
        for key in ("window_start", "window_end"):
            document[key] = times.to_text(document[key])
        for key in ("heavy_hitters", "warnings", "estimates"):
            document[key] = list(document[key])
        if not self.estimates:
            del document["estimates"]
        return document


def from_dict(document: dict[str, Any]) -> Result:
    """Undo `Result.to_dict`. Keys that a later release adds are ignored."""

    def known(kind: Any, entries: dict[str, Any]) -> dict[str, Any]:
        return {key: entries[key] for key in kind.__dataclass_fields__ if key in entries}

    values = known(Result, document)
    for key in ("window_start", "window_end"):
        values[key] = datetime.fromisoformat(document[key])
    for key in ("heavy_hitters", "estimates"):
        values[key] = tuple(Estimate(**known(Estimate, entry)) for entry in document.get(key, ()))
    values["warnings"] = tuple(document.get("warnings", ()))
    return Result(**values)


def above(result: Result, threshold: int | None) -> Result:
    """Keep only the heavy hitters whose count reaches `threshold`."""
    kept = (hitter for hitter in result.heavy_hitters if hitter.count >= (threshold or 0))
    return replace(result, heavy_hitters=tuple(kept))
