import numpy as np
import pytest

from cluttercast.measure.lags import Pairs, lag_products, phase_correlation
from support.plain_seas import white


def test_lag_products_are_the_means_over_the_pairs_that_are_there():
    rows = white(np.random.default_rng(0), (3, 50))
    rows[1, 7:12] = np.nan
    wanted = [np.nanmean(rows[:, lag:] * rows[:, : 50 - lag].conj()) for lag in range(10)]
    np.testing.assert_allclose(lag_products(rows, 10), wanted, atol=1e-12)


def test_pairs_reach_across_the_joins_of_a_stream():
    pairs, found = Pairs([3]), []
    for piece in np.split(np.arange(10), [2, 3, 8]):
        for _, later, earlier in pairs.advance(piece):
            found += zip(later, earlier, strict=True)
    assert found == [(row, row - 3) for row in range(3, 10)]


def test_the_phase_correlation_is_that_of_gaussian_samples():
    one, other = white(np.random.default_rng(0), (2, 100_000))
    products = one * (0.6 * one + 0.8 * other).conj()
    # Four standard errors of a mean of values within 1.
    assert np.mean(products / np.abs(products)).real == pytest.approx(phase_correlation(0.6), abs=0.013)
