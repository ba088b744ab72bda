"""Algorithms 4-7 against their lemmas.

The lemmas' bounds are loose, so each oracle is also held to its exact mean and variance. Under
another seed, each test would raise a false alarm less than once in 1,000 unless it says otherwise.
"""

import math

import numpy as np
import pytest

from ldphh_stream import InputError, paper
from ldphh_stream.paper import ExplicitHist, Hashtogram, basic_randomiser, succinct_hist


def zipf(devices, domain):
    weights = 1 / np.arange(1, domain + 1)
    values = np.random.default_rng(0).choice(domain, devices, p=weights / weights.sum())
    return values, np.bincount(values, minlength=domain)


def assert_standard_normal(z):
    assert abs(z.mean()) < 4 / math.sqrt(len(z))
    assert abs(z.std() - 1) < 4 / math.sqrt(2 * len(z))


def test_the_public_names():
    assert paper.__all__ == ["ExplicitHist", "Hashtogram", "basic_randomiser", "succinct_hist"]
    assert [name for name in dir(paper) if not name.startswith("_")] == paper.__all__


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("epsilon", [0.1, 1, 4])
def test_the_basic_randomiser_flips_at_the_stated_rate(sign, epsilon):
    sent = basic_randomiser(np.full(200_000, sign), epsilon=epsilon, seed=1)
    rate = 1 / (math.exp(epsilon) + 1)
    assert set(sent.tolist()) == {1, -1}
    assert abs(np.mean(sent != sign) - rate) < 4 * math.sqrt(rate * (1 - rate) / len(sent))


def test_only_a_seed_makes_the_output_repeat():
    def send(seed):
        return basic_randomiser([1] * 500, epsilon=1, seed=seed).tolist()

    assert send(0) == send(0)
    assert send(None) != send(None)


def test_explicit_hist_meets_lemma_6_1():
    devices, domain, epsilon, beta = 20_000, 500, 1, 0.001
    values, truth = zipf(devices, domain)
    errors = ExplicitHist(values, epsilon=epsilon, seed=1).estimate(range(domain)) - truth
    assert abs(errors).max() <= 3 / epsilon * math.sqrt(devices * math.log(4 * domain / beta))
    assert_standard_normal(errors / np.sqrt(devices / math.tanh(epsilon / 2) ** 2 - truth))


def test_succinct_hist_meets_lemma_6_2():
    devices, bits, epsilon, beta = 300_000, 6, 1, 0.001
    heavy = 32 * bits * math.log2(16 * bits)
    heavy += 48 / epsilon * math.sqrt(2 * devices * bits * math.log(64 * bits))
    values = np.random.default_rng(0).integers(2**bits, size=devices)
    values[: math.ceil(heavy)] = 0b101100
    listed = succinct_hist(values, bits=bits, epsilon=epsilon, seed=1)
    slots, truth = math.ceil(32 * devices / heavy), np.bincount(values)
    assert 0b101100 in listed  # the lemma promises half the time; each bit is 40 deviations clear
    assert len(listed) <= slots
    bound = 6 / epsilon * math.sqrt(devices * math.log(4 * slots / beta))
    assert max(abs(count - truth[value]) for value, count in listed.items()) <= bound


def test_succinct_hist_finds_wide_values_and_counts_at_half_of_epsilon():
    # The two values share a slot once in 500 seeds.
    held = [2**62 + 12345, 987654321987]
    listed = succinct_hist(np.repeat(held, 10_000), bits=63, epsilon=4, slots=500, seed=1)
    deviation = math.sqrt(20_000) / math.tanh(1)
    assert [listed.pop(value) for value in held] == pytest.approx([10_000] * 2, abs=4 * deviation)
    assert_standard_normal(np.array(list(listed.values())) / deviation)


@pytest.mark.parametrize("lemma", ["6.4", "6.5"])
def test_hashtogram_meets_its_lemmas(lemma):
    # With fewer devices the bounds exceed n. They lie over 500 deviations out.
    devices, queries, epsilon, beta = 5_000_000, 2, 1, 0.1
    if lemma == "6.4":
        repetitions = math.ceil(132 * math.log(4 * queries / beta))
        width = math.log(queries / beta) + math.sqrt(devices / math.log(queries / beta))
        bound = 27 * math.sqrt(devices * repetitions * math.log(2 * repetitions * queries / beta))
    else:
        repetitions = math.ceil(300 * math.log(12 * devices * queries / beta))
        width = math.sqrt(devices / math.log(devices * queries / beta))
        bound = 400 * math.sqrt(devices * math.log(12 * devices * queries / beta))
    oracle = Hashtogram(
        np.full(devices, 7),
        epsilon=epsilon,
        repetitions=repetitions,
        width=1 << math.ceil(math.log2(width)),
        seed=1,
    )
    assert abs(oracle.estimate([7, 8]) - [devices, 0]).max() <= bound < devices


def test_hashtogram_has_the_error_of_a_median():
    devices, domain, repetitions = 200_000, 1000, 31
    values, truth = zipf(devices, domain)
    oracle = Hashtogram(values, epsilon=1, repetitions=repetitions, width=4096, seed=1)
    deviation = math.sqrt(math.pi / 2 * devices) / math.tanh(1 / 2)
    assert_standard_normal((oracle.estimate(range(domain)) - truth) / deviation)
    assert oracle.estimate([0])[0] == pytest.approx(truth[0], abs=4 * deviation)


def test_no_devices_give_counts_of_zero():
    assert ExplicitHist([], epsilon=1).estimate([3]).tolist() == [0]
    assert Hashtogram([], epsilon=1, repetitions=3, width=8).estimate([3]).tolist() == [0]
    assert set(succinct_hist([], bits=4, epsilon=1).values()) == {0}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: basic_randomiser([0, 1], epsilon=1), r"neither \+1 nor -1"),
        (lambda: basic_randomiser([1], epsilon=math.nan), "from 0.01 to 16"),
        (lambda: basic_randomiser([1], epsilon=1, seed=-1), "seed is -1"),
        (lambda: ExplicitHist(["the"], epsilon=1), "Number the values"),
        (lambda: ExplicitHist([-1], epsilon=1), "whole number"),
        (lambda: ExplicitHist([[1], [2, 3]], epsilon=1), "flat list"),
        (lambda: ExplicitHist([1], epsilon=1).estimate(1), "1 is not a flat list"),
        (lambda: succinct_hist([16], bits=4, epsilon=1), r"0 to 2\^4 - 1"),
        (lambda: succinct_hist([1], bits=4, epsilon=1, slots=0), "slots is 0"),
        (lambda: Hashtogram([1], epsilon=1, repetitions=3, width=100), "power of two"),
        (lambda: Hashtogram([1], epsilon=1, repetitions=3, width=2**40), "width is"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
