"""Mean power along range is told from the texture."""

import numpy as np
import pytest

from cluttercast.estimate import RecordedChannel
from cluttercast.estimate.statistics.measurement import measure
from support import plain_seas as seas
from support.estimates import fitted, k_sea
from support.plain_seas import PRF


@pytest.mark.parametrize(("pulses", "cells", "step_db"), [(32_768, 24, 12), (256, 2048, 0)])
def test_power_along_range_is_not_taken_for_texture(rng, pulses, cells, step_db):
    gains_db = -25 * np.arange(cells) / cells + step_db * (np.arange(cells) >= cells // 2)
    scenario = fitted(k_sea(rng, 2, pulses, cells, cnr_db=28, gains_db=gains_db), law="gamma").scenario
    profile = scenario.clutter.profile
    written = scenario.clutter.power_db + np.interp(np.arange(cells), profile.cells, profile.gains_db)
    np.testing.assert_allclose(written, gains_db, atol=1.5)
    assert scenario.texture.shape == pytest.approx(2, rel=0.15)
    assert scenario.clutter.power_db - scenario.noise.cnr_db == pytest.approx(-28, abs=0.6)


def profile_db(iq):
    found = measure(RecordedChannel.of_array(iq), PRF)
    assert found.set_aside == ()
    return 10 * np.log10(found.profile.power)


def test_chance_differences_between_few_cells_stay_in_a_slow_texture(rng):
    seas_of_12 = (seas.sea(rng, seas.gamma_texture(rng, 4096, 12, 1, 2), cnr_db=25) for _ in range(20))
    # The cells' own means span 10 dB or so. A profile is let through a few times in a hundred.
    assert sum(np.ptp(profile_db(iq)) > 0 for iq in seas_of_12) <= 2


@pytest.mark.parametrize(
    ("gains_db", "pulses", "decorrelation_s"),
    [
        (-25 * np.arange(12) / 11, 4096, 2),
        (-15.0 * (np.arange(48) >= 20), 4096, 2),
        (np.array([0, -8]), 65_536, 0.5),
    ],
    ids=["fall", "edge", "two cells"],
)
def test_a_true_profile_is_found_among_few_cells(rng, gains_db, pulses, decorrelation_s):
    texture = seas.gamma_texture(rng, pulses, len(gains_db), 2, decorrelation_s)
    misses = profile_db(seas.sea(rng, texture, gains_db=gains_db)) - gains_db
    # A cell's mean scatters by 2.5 dB in the short seas, and the end of a line through 12 of them by 1.4.
    assert np.abs(misses).max() < 3
