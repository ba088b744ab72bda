from itertools import combinations

import numpy as np
import pytest

from ldphh_stream.protocols.paper.code import code_for
from ldphh_stream.protocols.paper.reed_solomon import POLYNOMIALS, ReedSolomon

# The shortest and longest message of each field, and the Brown setting's.
MESSAGE_BITS = [2, 30, 80, 81, 192, 193, 448, 449, 1024]


def random_message(rng, code):
    return rng.integers(1 << code.digit_bits, size=code.digits, dtype=np.uint8)


def decodes(code, message, flips):
    word = code.encode(message).astype(bool)
    word[flips] ^= True
    return code.decode(word[None]).tolist() == [message.tolist()]


def nearest_rival(code, message):
    """Add a polynomial with k - 1 roots, which leaves k - 1 blocks as they are."""
    times = ReedSolomon(code.digit_bits, 1, 1)._times
    product = np.zeros(code.digits, np.uint8)
    product[0] = 1
    for root in range(code.digits - 1):
        product = np.roll(product, 1) ^ times[root, product]
    return message ^ product


def test_every_length_has_a_code_whose_radius_is_an_eighth():
    for bits in [*range(1, 100), *range(100, 1025, 7), 1024]:
        code = code_for(bits)
        assert code.digits * code.digit_bits >= bits
        assert 8 * code.radius >= code.length


@pytest.mark.parametrize("bits", POLYNOMIALS)
def test_the_digits_form_a_field(bits):
    products = ReedSolomon(bits, 1, 1)._times[1:]
    assert (np.sort(products, axis=1) == np.arange(1 << bits)).all()


def test_the_distance_of_all_codewords_of_the_shortest_code_is_over_twice_the_radius():
    code = code_for(20)
    weights = np.zeros(1 << 20, np.uint8)
    units = np.kron(np.eye(code.digits, dtype=np.uint8), 1 << np.arange(5, dtype=np.uint8)[:, None])
    basis = np.array([np.packbits(code.encode(unit)).view(np.uint16) for unit in units])
    for column in basis.T:  # the code is linear, so these sums are all its codewords
        blocks = np.zeros(1, np.uint16)
        for block in column:
            blocks = np.r_[blocks, blocks ^ block]
        weights += np.bitwise_count(blocks)
    assert weights[1:].min() == 2 * code.radius + 2


@pytest.mark.parametrize("bits", MESSAGE_BITS)
def test_scattered_errors_and_bursts_are_corrected(bits):
    rng, code = np.random.default_rng(bits), code_for(bits)
    for _ in range(3):
        start = rng.integers(code.length - code.radius)
        assert decodes(code, random_message(rng, code), rng.permutation(code.length)[: code.radius])
        assert decodes(code, random_message(rng, code), start + np.arange(code.radius))


@pytest.mark.parametrize("bits", MESSAGE_BITS)
def test_errors_aimed_at_the_nearest_codeword_are_corrected(bits):
    rng, code = np.random.default_rng(bits), code_for(bits)
    message = random_message(rng, code)
    differing = np.flatnonzero(code.encode(message) != code.encode(nearest_rival(code, message)))
    block = 1 << (code.digit_bits - 1)
    by_block = [differing[differing // block == b] for b in np.unique(differing // block)]
    assert len(by_block) == code.digits
    # From barely misleading as many blocks as possible, to wholly replacing fewer.
    for per_block in (block // 4, block // 4 + 1, 3 * block // 8, block // 2):
        flips = np.concatenate([positions[:per_block] for positions in by_block])
        assert decodes(code, message, flips[: code.radius])


def test_every_choice_of_misled_blocks_is_corrected():
    # Four blocks of 11 are wrong or in doubt, where Reed-Solomon alone would correct two.
    rng, code = np.random.default_rng(0), code_for(30)
    for blocks in combinations(range(11), 4):
        message, other = random_message(rng, code), random_message(rng, code)
        differing = np.flatnonzero(code.encode(message) != code.encode(other))
        flips = np.concatenate([differing[differing // 16 == block][:6] for block in blocks])
        assert decodes(code, message, flips[: code.radius])


def test_noise_decodes_to_nothing():
    # 2^30 codewords, each near a random word with probability under 2^-79.
    code = code_for(30)
    assert not len(code.decode(np.random.default_rng(0).random((5000, code.length)) < 0.5))


@pytest.mark.parametrize("messages", [1, 300])
def test_a_device_computes_the_same_bit_as_the_whole_codeword_has(messages):
    rng, code = np.random.default_rng(0), code_for(128)
    table = np.array([random_message(rng, code) for _ in range(messages)])
    rows, positions = rng.integers(messages, size=200), rng.integers(code.length, size=200)
    expected = [code.encode(table[row])[at] for row, at in zip(rows, positions, strict=True)]
    assert code.bits(table, rows, positions).tolist() == expected
