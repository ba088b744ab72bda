"""Predicts how frequent a value must be to be found, by simulating its way through the search.

Only the value's own path is simulated. Its rivals enter as a cut-off: among nodes that nobody
holds, about e^-s reach a log-probability of s, so a full beam ends near -log(width).
"""

import math
from dataclasses import dataclass

import numpy as np

from ldphh_stream.mathematics.randomiser import Randomiser
from ldphh_stream.mathematics.statistics import binomial_z
from ldphh_stream.protocols.evidence import Evidence, bar, log_weights

_TRIALS = 1000
_SUCCESS = 0.93  # above 9 in 10, for the noise that collisions add


@dataclass(frozen=True)
class SearchModel:
    """The search for one full-length value."""

    steps: tuple[tuple[int, float], ...]
    """Per level: the number of buckets, and the log of the number of children."""
    confirming: int
    """The number of buckets that confirm a candidate."""
    log_budget: float
    """What is added to a surviving node's log-weight."""
    beam: int
    rivals: float
    """How many heavy, unexplained nodes share the beam and the weights in a busy window."""


def target_share(detectable: float, devices: int) -> float:
    """Return the share that the search looks for: a little below what it can surely find."""
    return min(0.85 * detectable / devices, 0.9)


def detectable_count(model: SearchModel, randomiser: Randomiser, devices: int) -> float:
    """Return the count at which a value is found 9 times in 10."""
    buckets = sum(hashes for hashes, _ in model.steps) + model.confirming
    # The seed is fixed so that a prediction is the same every time. No privacy depends on it.
    noise = np.random.RandomState(0).standard_normal((buckets + 1, _TRIALS))

    def found(count: float, devices: float) -> bool:
        return (
            _success_rate(model, randomiser, count / devices, devices / buckets, noise) >= _SUCCESS
        )

    # With too few devices to find anything, answer with the fewest that would do if all agreed.
    enough = found(devices, devices)
    low, high = (1.0, float(devices)) if enough else (float(devices), 1e15)
    while high > 1.005 * low:
        middle = math.sqrt(low * high)
        if found(middle, devices if enough else middle):
            high = middle
        else:
            low = middle
    return high


def _success_rate(
    model: SearchModel, randomiser: Randomiser, share: float, per_bucket: float, noise: np.ndarray
) -> float:
    evidence = Evidence(randomiser, target_share(share, 1))
    rate = randomiser.match_rate(share)
    matches = per_bucket * rate + math.sqrt(per_bucket * rate * (1 - rate)) * noise[1:]
    sums = np.minimum(matches * randomiser.answers - per_bucket, evidence.limit(per_bucket))
    ratios = evidence.slope * sums + evidence.intercept * per_bucket

    log_chance, alive, first = np.zeros(_TRIALS), np.ones(_TRIALS, bool), 0
    for hashes, cost in model.steps:
        log_odds = log_chance - cost + ratios[first : first + hashes].sum(axis=0)
        log_chance = -np.logaddexp(0, -log_odds)
        if hashes:
            alive &= log_odds > math.log(model.rivals / model.beam) - 2
        first += hashes

    trials = per_bucket * model.confirming
    observed = rate + math.sqrt(rate * (1 - rate) / trials) * noise[0]
    z = binomial_z(observed, trials, randomiser.match_rate(0))
    needed = bar(log_weights(log_chance, model.rivals) + model.log_budget)
    return float(np.mean(alive & (z >= needed)))
