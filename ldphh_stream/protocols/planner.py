"""What to expect of a task, before any device reports."""

import math
from dataclasses import replace
from typing import Any

from ldphh_stream.protocols.base import Protocol
from ldphh_stream.protocols.catalogue import PROTOCOLS

MAX_REPORTS = 10**12
_HOPELESS_SHARE = 0.1  # the commonest word of English has 7%
_WEAK_EPSILON = 8


def plan(protocol: Protocol, share: float | None = None) -> dict[str, Any]:
    """Predict a window of the expected size, and the size at which `share` becomes visible."""
    devices = protocol.settings.expected_reports
    detectable = math.ceil(protocol.detectable_count(devices))
    recommended, advice = _recommend(protocol)
    figures = {
        "std_error": round(protocol.std_error(devices, 1), 1),
        "std_error_full_length": round(protocol.std_error(devices, protocol.domain.max_length), 1),
        "detectable_count": detectable,
        "detectable_share": detectable / devices,
        "state_bytes": protocol.state_bytes,
        "report_bytes": 4 * len(protocol.phases),
        "recommended_protocol": recommended,
        "advice": advice,
        "warnings": _warnings(protocol, detectable / devices),
    }
    if share is not None:
        figures |= {"share": share, "reports_needed": reports_needed(protocol, share)}
    return figures


def reports_needed(protocol: Protocol, share: float) -> int | None:
    """Return the fewest reports at which a value with this share is found 9 times in 10.

    None means more than any task can be sized for.
    """

    def enough(devices: float) -> bool:
        resized = type(protocol)(replace(protocol.settings, expected_reports=round(devices)))
        return resized.detectable_count(round(devices)) <= share * devices

    low, high = 10.0, float(MAX_REPORTS)
    if not enough(high):
        return None
    while high > 1.01 * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if enough(middle) else (middle, high)
    unit = 10 ** max(int(math.log10(high)) - 2, 0)
    return int(math.ceil(high / unit) * unit)


def _recommend(protocol: Protocol) -> tuple[str, str]:
    settings = protocol.settings
    tree, code = (
        PROTOCOLS[name, protocol.profile](settings) for name in ("treehist", "bitstogram")
    )
    devices, length = settings.expected_reports, settings.domain.max_length
    reach = code.detectable_count(devices) / tree.detectable_count(devices)
    sharper = tree.std_error(devices, length) / code.std_error(devices, length)
    if reach < 0.9 or (reach <= 1.15 and sharper >= 2):
        return code.name, (
            f"For values near the full length, Bitstogram's counts are {sharper:.1f} times as "
            f"precise, and it needs {reach:.2f} times the holders. If most values are much "
            "shorter, as words are, TreeHist finds more of them."
        )
    return (
        tree.name,
        f"Bitstogram would need {reach:.2f} times the holders to find a full-length value.",
    )


def _warnings(protocol: Protocol, share: float) -> list[str]:
    warnings = []
    remedy = "Collect more reports per window, shorten the values, name an alphabet or raise ε."
    if share > 1:
        warnings.append(f"This task can find nothing, even if every device agrees. {remedy}")
    elif share > _HOPELESS_SHARE:
        warnings.append(
            f"This task is likely to find nothing: a value must be held by {share:.0%} of all "
            f"devices. {remedy}"
        )
    if protocol.settings.epsilon > _WEAK_EPSILON:
        warnings.append(
            f"An ε above {_WEAK_EPSILON} protects little and adds almost no accuracy. Lower it."
        )
    return warnings
