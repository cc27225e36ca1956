"""The fast intensity levels, against closed forms and the model's thresholds."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from cluttercast.estimate.fits.law import COORDINATES
from cluttercast.estimate.fits.levels import CellGroups, levels_db
from cluttercast.model.intensity import threshold
from cluttercast.model.laws import TRANSFORMS, make_law

SHARES = np.array([0.5, 0.1, 1e-3, 1e-5])
ONE_CELL = CellGroups.group(np.ones(1))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(0.05, 50))
def test_levels_are_those_of_the_k_distribution(shape):
    scaled = shape * 10 ** (levels_db(TRANSFORMS["gamma"](shape=shape), ONE_CELL, 0.0, SHARES) / 10)
    exact = 2 * scaled ** (shape / 2) * special.kv(shape, 2 * np.sqrt(scaled)) / special.gamma(shape)
    np.testing.assert_allclose(exact, SHARES, rtol=0.01)


@pytest.mark.parametrize(
    ("law", "point"),
    [("ptas", (2.0, -0.4)), ("ptas", (-2.0, -3.0)), ("inverse_gaussian", (1.0,)), ("inverse_gamma", (0.5,)),
     ("lognormal", (0.5,))],
)  # fmt: skip
def test_levels_agree_with_the_thresholds_of_the_keys_written(law, point):
    keys = COORDINATES[law].keys(*point)
    written = make_law(law, **keys)
    expected = [10 * np.log10(threshold(written, share, 0.9, 0.1)) for share in SHARES]
    np.testing.assert_allclose(levels_db(TRANSFORMS[law](**keys), ONE_CELL, 0.1, SHARES), expected, atol=0.02)
