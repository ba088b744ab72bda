"""Where random bits come from."""

import os
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

Entropy: TypeAlias = Callable[[int], bytes]
"""A function that returns the number of random bytes it is asked for."""

system_entropy: Entropy = os.urandom


def simulated_entropy(seed: int | np.random.SeedSequence) -> Entropy:
    """Return a repeatable source, for simulation only: the seed undoes all privacy."""
    generator = np.random.PCG64(seed)
    return lambda size: generator.random_raw((size + 7) // 8).astype("<u8").tobytes()[:size]
