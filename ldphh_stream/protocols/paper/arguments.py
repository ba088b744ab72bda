"""Checks on the arguments of the stand-alone algorithms."""

from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from ldphh_stream.errors import InputError
from ldphh_stream.mathematics.arrays import States
from ldphh_stream.mathematics.entropy import Entropy, simulated_entropy, system_entropy


def checked_values(values: ArrayLike, bits: int = 63) -> States:
    """Return values as a flat array of whole numbers below 2^`bits`."""
    array = flat(values)
    if array.size and (array.dtype.kind not in "iu" or array.min() < 0 or array.max() >= 2**bits):
        raise InputError(
            f"A value is not a whole number from 0 to 2^{bits} - 1. Number the values, or use a "
            'Task with profile="paper" for strings.'
        )
    return array.astype(np.uint64)


def flat(entries: ArrayLike) -> np.ndarray:
    """Return `entries` as an array of one dimension."""
    try:
        array = np.asarray(entries)
    except ValueError:  # rows of unequal length
        array = np.empty(())
    if array.ndim != 1:
        raise InputError(f"{entries!a:.40} is not a flat list. Give a list or a 1-D array.")
    return array


def checked_epsilon(epsilon: float) -> float:
    """Return ε, which has the same range as a task's."""
    if not isinstance(epsilon, Real) or not 0.01 <= float(epsilon) <= 16:
        raise InputError(f"epsilon is {epsilon!r}. Make it a number from 0.01 to 16.")
    return float(epsilon)


def checked_size(name: str, size: int, low: int, high: int) -> int:
    """Return a whole number from `low` to `high`."""
    if not isinstance(size, Integral) or not low <= int(size) <= high:
        raise InputError(f"{name} is {size!r}. Make it a whole number from {low:,} to {high:,}.")
    return int(size)


def entropy_for(seed: int | None) -> Entropy:
    """Return the operating system's randomness, or a repeatable source if there is a seed."""
    if seed is None:
        return system_entropy
    return simulated_entropy(checked_size("seed", seed, 0, 2**64 - 1))
