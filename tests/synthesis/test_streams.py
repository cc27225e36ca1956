import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from cluttercast.synthesis import streams
from cluttercast.synthesis.kernels.lanes import LANES, load, store
from cluttercast.synthesis.kernels.variates import erlang, new_cursor, poisson, seek
from cluttercast.synthesis.streams import draw, exponential_of, fine_uniform, unit_circle


def philox(counter, key):
    """Philox4x32-10 in plain integers."""
    (a, b, c, d), (k0, k1), mask = counter, key, 0xFFFFFFFF
    for _ in range(10):
        p0, p1 = 0xD2511F53 * a, 0xCD9E8D57 * c
        a, b, c, d = p1 >> 32 ^ b ^ k0, p1 & mask, p0 >> 32 ^ d ^ k1, p0 & mask
        k0, k1 = k0 + 0x9E3779B9 & mask, k1 + 0xBB67AE85 & mask
    return [a, b, c, d]


@numba.njit
def drawn(key, group, position, number):
    words = np.empty((2, LANES), np.uint32)
    first, second = draw(key, group, position, number)
    store(words, 0, first)
    store(words, LANES, second)
    return words


@numba.njit
def transformed(first, second):
    out = np.empty((3, len(first)), np.float32)
    for at in range(0, len(first), LANES):
        cosine, sine = unit_circle(load(first, at))
        store(out[0], at, exponential_of(fine_uniform(load(first, at), load(second, at))))
        store(out[1], at, cosine)
        store(out[2], at, sine)
    return out


@numba.njit
def variates(mean, count):
    cursor = new_cursor()
    seek(cursor, np.uint64(5), 0, 0, 0)
    out = np.empty((2, count))
    for index in range(count):
        out[0, index], out[1, index] = poisson(cursor, mean), erlang(cursor, int(mean) + 1)
    return out


def test_the_plain_generator_gives_the_published_answers():
    assert philox([0] * 4, [0] * 2) == [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]
    pi = [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344], [0xA4093822, 0x299F31D0]
    assert philox(*pi) == [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1]


@given(
    st.integers(0, 2**64 - 1), st.integers(-(2**20), 2**20), st.integers(0, 2**62), st.integers(0, 2**32 - 1)
)
def test_the_vector_generator_is_philox(key, group, position, number):
    words = drawn(np.uint64(key), group, position, number)
    for block in range(8):
        counter = [(8 * group + block) % 2**32, position % 2**32, position >> 32, number]
        assert words[:, 2 * block : 2 * block + 2].T.ravel().tolist() == philox(
            counter, [key % 2**32, key >> 32]
        )


@pytest.mark.parametrize("is_wide", [False, True])
def test_four_draws_at_once_are_the_same_words_at_any_vector_width(monkeypatch, is_wide):
    monkeypatch.setattr(streams, "is_wide", lambda context: is_wide)

    @numba.njit
    def by_fours(*place):
        words = np.empty((8, 2, LANES), np.uint32)
        for index, vector in enumerate(streams.draw_four_groups(*place) + streams.draw_four_numbers(*place)):
            store(words, index * LANES, vector)
        return words

    key = np.uint64(0xFEDCBA9876543210)
    for group, position, number in [(0, 0, 0), (-2, 2**62 - 1, 2**31), (2**29 - 2, 2**32 + 5, 2**32 - 2)]:
        places = [(group + step, position, number) for step in range(4)]
        places += [(group, position, number + step) for step in range(4)]
        expected = [drawn(key, *place) for place in places]
        np.testing.assert_array_equal(by_fours(key, group, position, number), expected)


def test_the_exponential_is_true_out_to_the_last_of_its_44_bits():
    bits = np.concatenate([np.arange(1024), np.geomspace(1024, 2**44 - 1, 16 * 4096)]).astype(np.uint64)
    value = transformed((bits >> 12).astype(np.uint32), (bits << 20).astype(np.uint32))[0]
    np.testing.assert_allclose(value, -np.log((bits + 0.5) / 2**44), rtol=3e-7, atol=2e-7)
    assert np.exp(-value.max()) < 1e-13
    assert value.min() >= 0


def test_the_unit_circle_is_exact_to_float32():
    phase = np.linspace(0, 2**32 - 1, 16 * 4096).astype(np.uint32)
    _, cosine, sine = transformed(phase, phase)
    assert np.abs(cosine + 1j * sine - np.exp(2j * np.pi * phase / 2**32)).max() < 2e-7


@pytest.mark.parametrize("mean", [0.3, 7.0, 16.5, 300.0, 1e7])
def test_poisson_and_erlang_variates_have_their_laws(mean):
    counts, sums = variates(mean, 200_000)
    levels = np.unique(stats.poisson.ppf(np.linspace(0.001, 0.999, 40), mean))
    observed = np.bincount(np.searchsorted(levels, counts), minlength=len(levels) + 1)
    expected = np.diff([0, *stats.poisson.cdf(levels, mean), 1]) * len(counts)
    assert stats.chisquare(observed, expected).pvalue > 0.001
    assert stats.kstest(sums, stats.gamma(int(mean) + 1).cdf).pvalue > 0.001
