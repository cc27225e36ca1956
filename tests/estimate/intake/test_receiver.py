"""A receiver's faults are measured and undone."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cluttercast.estimate import RecordedChannel, findings
from cluttercast.estimate.statistics.measurement import measure
from support import plain_seas as seas
from support.estimates import fitted, k_sea, said
from support.plain_seas import PRF


@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    st.complex_numbers(max_magnitude=30), st.floats(1, 4), st.floats(-20, 20), st.sampled_from([1e-7, 1, 1e7])
)
def test_receiver_faults_are_measured_and_undone(offset, gain_db, phase_deg, scale):
    clean = k_sea(np.random.default_rng(1), 0.5, 8192, cnr_db=25)
    spoiled = measure(RecordedChannel.of_array(seas.spoil(clean, offset, gain_db, phase_deg) * scale), PRF)
    assert spoiled.receiver.common_offset / scale == pytest.approx(offset, abs=0.01)
    assert spoiled.receiver.gain_db == pytest.approx(gain_db, abs=0.25)
    assert spoiled.receiver.phase_deg == pytest.approx(phase_deg, abs=1.5)
    expected = seas.levels_db(clean) - 10 * np.log10(np.mean(np.abs(clean) ** 2))
    np.testing.assert_allclose(spoiled.levels_db(seas.SHARES), expected, atol=0.1)
    assert spoiled.centroid_hz == pytest.approx(seas.centroid_hz(clean), abs=0.3)


def test_a_steady_echo_in_one_cell_is_removed(rng):
    iq = k_sea(rng, cnr_db=20)
    iq[:, 3] += 5 - 2j
    found = fitted(iq)
    assert said(findings.corrections(found), "from 1 cell")
    assert found.scenario.clutter.power_db == pytest.approx(0, abs=0.6)
