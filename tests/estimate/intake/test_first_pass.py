"""Damaged samples are skipped, reported or refused."""

import numpy as np
import pytest

from cluttercast import InputError
from cluttercast.estimate import findings
from support import plain_seas as seas
from support.estimates import fitted, k_sea, said


def test_dropouts_blank_cells_and_a_few_nans_are_skipped_and_reported(rng):
    iq = k_sea(rng, cnr_db=20)
    iq[:, 0], iq[9000:14_000], iq[100:20_000:997, 2] = 0, 0, np.inf
    iq[:, 5] = np.nan
    found = fitted(iq, law="gamma")
    for words in ("2 of 8 cells", "dropouts", "NaN or infinite"):
        assert said(findings.corrections(found), words)
    assert found.scenario.texture.shape == pytest.approx(1, rel=0.2)
    assert found.scenario.clutter.power_db == pytest.approx(0, abs=0.6)
    assert found.scenario.noise.cnr_db == pytest.approx(20, abs=0.8)


def test_clipping_and_coarse_rounding_are_reported(rng, one_line_only):
    iq = k_sea(rng, 0.1)
    assert said(findings.shortfalls(fitted(seas.spoil(iq, step=0.03))), "clipped")
    coarse = fitted(seas.spoil(iq, step=0.3))
    assert said(findings.shortfalls(coarse), "samples are zero")
    assert not said(findings.corrections(coarse), "dropouts")


def with_nans(iq):
    iq[5000:7000] = np.nan
    return iq


@pytest.mark.parametrize(
    ("alter", "words"),
    [
        (lambda iq: iq.real, "real-valued"),
        (lambda iq: iq.real + 0j, "real-valued"),
        (lambda iq: iq.real * (1 + 2j) + 3j, "real-valued"),
        (lambda iq: np.abs(iq) + 1j * np.angle(iq), "amplitude and phase"),
        (lambda iq: iq[:1000], "too short"),
        (lambda iq: iq.reshape(32, -1), "too short"),
        (lambda iq: iq * 0, "constant"),
        (lambda iq: iq * 0 + 0.1 + 0.7j, "constant"),
        (lambda iq: iq * np.nan, "every sample is NaN"),
        (with_nans, r"2,000 samples \(12%\) are NaN.*--skip-invalid"),
        (lambda iq: iq * 1e30, "check the sample type"),
    ],
)
def test_unusable_samples_are_refused_with_the_cause(rng, alter, words):
    with pytest.raises(InputError, match=words):
        fitted(alter(k_sea(rng, pulses=16_384, cells=1)))


def test_many_nans_are_skipped_on_request(rng):
    found = fitted(with_nans(k_sea(rng, pulses=16_384)), skip_invalid=True)
    assert found.measured.samples == 14_384 * 8
    assert found.scenario.speckle.doppler_std_hz == pytest.approx(30, rel=0.05)
