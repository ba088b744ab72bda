"""Algorithms 4 to 7, with devices and server in one process, for study.

Each takes every device's true value, a whole number, and keeps only the randomised bits. The
randomness comes from the operating system. A `seed` makes it repeatable and undoes all privacy.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from ldphh_stream.errors import InputError
from ldphh_stream.mathematics import hashing
from ldphh_stream.mathematics.arrays import Floats, Ints, States
from ldphh_stream.mathematics.entropy import Entropy
from ldphh_stream.mathematics.hadamard import transform
from ldphh_stream.mathematics.randomiser import Randomiser, draw_buckets
from ldphh_stream.protocols.paper.arguments import (
    checked_epsilon,
    checked_size,
    checked_values,
    entropy_for,
    flat,
)

_MAX_CELLS = 1 << 25


def basic_randomiser(signs: ArrayLike, *, epsilon: float, seed: int | None = None) -> Ints:
    """Algorithm 4: keep each +1 or -1 with probability e^ε / (e^ε + 1), and flip it otherwise."""
    array = flat(signs)
    if array.dtype.kind not in "iuf" or not np.all(np.abs(array) == 1):
        raise InputError("A sign is neither +1 nor -1. Turn a bit b into 1 - 2 * b.")
    return _randomise(array.astype(np.int64), checked_epsilon(epsilon), entropy_for(seed))


class ExplicitHist:
    """Algorithm 5: a frequency oracle that keeps one bit per device and reads them all per query.

    Device j reports Z[value, j], an entry of a public matrix of random signs.
    """

    def __init__(self, values: ArrayLike, *, epsilon: float, seed: int | None = None) -> None:
        self._oracle = _Explicit(
            checked_values(values), checked_epsilon(epsilon), entropy_for(seed)
        )

    def estimate(self, values: ArrayLike) -> Floats:
        """Return an unbiased count for each value."""
        return self._oracle.estimate(checked_values(values))


def succinct_hist(
    values: ArrayLike,
    *,
    bits: int,
    epsilon: float,
    slots: int | None = None,
    seed: int | None = None,
) -> dict[int, float]:
    """Algorithm 6: find heavy values of `bits` bits, one in each slot, a bit at a time.

    Return every slot's guess with its estimated count, so most entries are noise. `slots` defaults
    to the T of Lemma 6.2. The time grows as devices × slots.
    """
    bits, epsilon = checked_size("bits", bits, 1, 63), checked_epsilon(epsilon)
    held, entropy = checked_values(values, bits), entropy_for(seed)
    if slots is None:
        heavy = 32 * bits * math.log2(16 * bits)
        heavy += 48 / epsilon * math.sqrt(2 * len(held) * bits * math.log(64 * bits))
        slots = max(math.ceil(32 * len(held) / heavy), 1)
    slots = checked_size("slots", slots, 1, _MAX_CELLS)

    slot_of = _hash(held, _random_words(1, entropy), 32) % np.uint64(slots)
    positions = draw_buckets(range(bits), len(held), entropy)
    guesses = np.zeros(slots, np.uint64)
    for position in range(bits):
        pairs = (slot_of << 1 | (held >> position) & 1)[positions == position]
        counts = _Explicit(pairs, epsilon / 2, entropy).estimate(np.arange(2 * slots, dtype="u8"))
        guesses |= (counts[1::2] > counts[0::2]).astype(np.uint64) << position
    counts = _Explicit(held, epsilon / 2, entropy).estimate(guesses)
    return dict(zip(guesses.tolist(), counts.tolist(), strict=True))


class Hashtogram:
    """Algorithm 7: a frequency oracle of `repetitions` × `width` counters.

    Each device is in one repetition, which hashes values to `width` cells, a power of two. Its
    column of Z is a random row of the Hadamard matrix.
    """

    def __init__(
        self,
        values: ArrayLike,
        *,
        epsilon: float,
        repetitions: int,
        width: int,
        seed: int | None = None,
    ) -> None:
        held, epsilon, entropy = checked_values(values), checked_epsilon(epsilon), entropy_for(seed)
        repetitions = checked_size("repetitions", repetitions, 1, _MAX_CELLS // 2)
        width = checked_size("width", width, 2, _MAX_CELLS // repetitions)
        if width.bit_count() != 1:
            raise InputError(f"width is {width}. Make it a power of two.")
        self._keys, self._bits = _random_words(repetitions, entropy), width.bit_length() - 1

        groups = draw_buckets(range(repetitions), len(held), entropy)
        rows = draw_buckets(range(width), len(held), entropy)
        cells = _hash(held, self._keys[groups], self._bits)
        table = np.zeros((repetitions, width), np.int64)
        np.add.at(table, (groups, rows), _randomise(_signs(rows & cells), epsilon, entropy))
        self._counts = transform(table) / _randomiser(epsilon).gain

    def estimate(self, values: ArrayLike) -> Floats:
        """Return, for each value, the median of the repetitions' counts, scaled to all devices."""
        groups = np.arange(len(self._keys))
        cells = _hash(checked_values(values)[:, None], self._keys, self._bits)
        counts: Floats = len(groups) * np.median(self._counts[groups, cells], axis=1)
        return counts


class _Explicit:
    """ExplicitHist on checked arguments.

    Z[v, j] is a random affine function of v's bits, so a column is pairwise independent, which is
    all that Observation 6.1 asks. Its constant term is the coefficient of bit 63.
    """

    def __init__(self, values: States, epsilon: float, entropy: Entropy) -> None:
        self._columns = _random_words(len(values), entropy)
        self._reports = _randomise(self._z(values), epsilon, entropy)
        self._gain = _randomiser(epsilon).gain

    def estimate(self, values: States) -> Floats:
        return np.array([self._reports @ self._z(value) for value in values]) / self._gain

    def _z(self, values: States) -> Ints:
        return _signs(self._columns & (values | np.uint64(1 << 63)))


def _randomiser(epsilon: float) -> Randomiser:
    return Randomiser(epsilon, answer_bits=1, width_bits=6)


def _randomise(signs: Ints, epsilon: float, entropy: Entropy) -> Ints:
    """Use the service's own randomiser: cell 0 has parity 0 in any row, which leaves the sign."""
    zeros, negative = np.zeros(len(signs), np.uint32), (signs < 0).astype(np.uint32)
    reports = _randomiser(epsilon).respond(zeros, zeros, zeros == 0, entropy, signs=negative)
    return 1 - 2 * (reports & 1).astype(np.int64)


def _signs(words: States) -> Ints:
    signs: Ints = 1 - 2 * (np.bitwise_count(words) & 1).astype(np.int64)
    return signs


def _hash(values: States, keys: States, bits: int) -> States:
    return hashing.spread(hashing.absorb(keys, values), keys | np.uint64(1), bits)


def _random_words(count: int, entropy: Entropy) -> States:
    return np.frombuffer(entropy(8 * count), "<u8")
