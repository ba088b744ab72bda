"""How cell sums are weighed, and how high a candidate must jump. Decoder and planner share it."""

import math

import numpy as np

from ldphh_stream.mathematics.arrays import Floats
from ldphh_stream.mathematics.randomiser import Randomiser
from ldphh_stream.mathematics.statistics import z_for_log_tail

FALSE_ALARMS = 0.03
"""A bound on the expected number of values that nobody holds but one search lists."""

_MAX_CELL_EVIDENCE = 5.0  # nats. Any one cell may be a collision, with a chance of about e^-5
_RESERVE = 8.0  # weight that goes to no candidate, so that a window of noise spends almost nothing


class Evidence:
    """The log-likelihood ratio that `share` of the devices hold a cell, against none.

    Of a bucket's N reports, (sum + N) / K match the cell. That number is binomial under either
    hypothesis, so the ratio is `slope` × sum + `intercept` × N.
    """

    def __init__(self, randomiser: Randomiser, share: float) -> None:
        heavy, absent = randomiser.match_rate(share), randomiser.match_rate(0)
        miss = math.log1p(-heavy) - math.log1p(-absent)
        self.slope = (math.log(heavy / absent) - miss) / randomiser.answers
        self.intercept = self.slope + miss

    def limit(self, reports: float) -> int:
        """Return the sum beyond which one cell of a bucket with `reports` proves nothing more."""
        return math.ceil((_MAX_CELL_EVIDENCE - self.intercept * reports) / self.slope)


def log_weights(log_chances: Floats, mass: Floats | float) -> Floats:
    """Scale candidates' chances, which sum to `mass`, into weights that sum to less than 1."""
    weights: Floats = log_chances - np.log(mass + _RESERVE)
    return weights


def bar(log_weight: Floats) -> Floats:
    """Return the z that a candidate must reach in buckets that had no part in its weight.

    Noise reaches it with probability FALSE_ALARMS × weight. The weights sum to at most 1, so the
    union bound holds whatever the search did to choose them.
    """
    return z_for_log_tail(log_weight + math.log(FALSE_ALARMS))
