"""Bridging the gaps of an excerpt."""

import numpy as np

from cluttercast.estimate.intake.gaps import bridge_gaps
from support import plain_seas as seas


def test_short_gaps_are_bridged_to_within_the_noise_and_long_ones_stay():
    rng = np.random.default_rng(0)
    whole = seas.sea(rng, np.ones((4096, 3)), cnr_db=40).T.astype(complex)
    segments = whole.copy()
    segments[:, ::40], segments[0, 101:103], segments[1, 210:230] = np.nan, np.nan, np.nan
    bridge_gaps(segments)
    assert np.array_equal(np.argwhere(np.isnan(segments)), [[1, pulse] for pulse in range(210, 230)])
    assert np.nanmean(np.abs(segments - whole)[:, ::40] ** 2) < 3e-4
