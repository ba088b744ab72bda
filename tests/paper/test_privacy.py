"""Theorem 5.1 and Lemma 6.6, from the encoder's exact output distribution."""

import math
from fractions import Fraction
from itertools import permutations

import numpy as np
import pytest

from ldphh_stream import Task
from ldphh_stream.task import protocol_of

DRAWS = 200
SIDES = 2**32
VALUES = ["the", "cat", ""]


def encode(protocol, value, buckets, draws, coins):
    """Encode with chosen random words. Each argument has one row per phase."""
    script = [*buckets, np.r_[draws[0], coins[0]], np.r_[draws[1], coins[1]]]

    def entropy(size):
        data = script.pop(0).astype("<u4").tobytes()
        assert len(data) == size
        return data

    spelling = protocol.domain.spell(value)
    holders, votes = np.zeros(DRAWS, np.int64), np.full(DRAWS, bool(spelling))
    reports = protocol.randomise(protocol.tabulate([spelling]), holders, votes, entropy)
    return reports.T.astype(np.int64)


def chances_of_one(protocol, value, buckets, draws):
    """Count the coin's sides that answer 1, for each phase and each drawn bucket and row."""
    ones = np.zeros((2, DRAWS), np.int64)
    for spare_answer in (0, 1):
        fixed = (protocol, value, buckets, draws & ~1 | spare_answer)
        low, high = np.zeros_like(ones), np.full_like(ones, SIDES - 1)
        first, last = encode(*fixed, low), encode(*fixed, high)
        while (high - low > 1).any():
            middle = (low + high) // 2
            same = encode(*fixed, middle) == first
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        ones += high * (first & 1) + (SIDES - high) * (last & 1)
    return [[Fraction(count, 2 * SIDES) for count in phase] for phase in ones.tolist()]


def make(name, epsilon):
    task = Task(
        "t", protocol=name, profile="paper", epsilon=epsilon, max_length=3, hash_key="7" * 16
    )
    return protocol_of(task)


@pytest.mark.parametrize("name", ["treehist", "bitstogram"])
@pytest.mark.parametrize("epsilon", [0.01, 2, 16])
def test_the_pair_of_reports_spends_epsilon_and_no_more(name, epsilon):
    buckets, draws = np.random.default_rng(0).integers(SIDES, size=(2, 2, DRAWS))
    chances = [chances_of_one(make(name, epsilon), value, buckets, draws) for value in VALUES]
    worst = max(
        math.prod(
            max(max(p / q, (1 - p) / (1 - q)) for p, q in zip(mine, theirs, strict=True))
            for mine, theirs in zip(one, other, strict=True)
        )
        for one, other in permutations(chances, 2)
    )
    assert math.exp(epsilon) * (1 - 1e-5) < worst < math.exp(epsilon)
    assert {*chances[-1][0], *chances[-1][1]} == {Fraction(1, 2)}  # a vote for nothing


@pytest.mark.parametrize("name", ["treehist", "bitstogram"])
def test_only_the_answer_depends_on_the_value(name):
    words = np.random.default_rng(0).integers(SIDES, size=(3, 2, DRAWS))
    first, *others = (encode(make(name, 2), value, *words) for value in VALUES)
    for other in others:
        assert (first >> 1 == other >> 1).all()


@pytest.mark.parametrize("name", ["treehist", "bitstogram"])
@pytest.mark.parametrize("phase", [0, 1])
def test_the_two_reports_share_no_randomness(name, phase):
    words, fresh = np.random.default_rng(0).integers(SIDES, size=(2, 3, 2, DRAWS))
    before = encode(make(name, 2), "the", *words)
    words[:, phase] = fresh[:, phase]
    changed = (encode(make(name, 2), "the", *words) != before).any(axis=1)
    assert changed.tolist() == [phase == 0, phase == 1]
