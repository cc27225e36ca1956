"""The estimators on seas made with plain NumPy, whose parameters are known."""

import numpy as np
import pytest

from cluttercast.estimate import findings
from support import plain_seas as seas
from support.estimates import fitted, k_sea
from support.plain_seas import PRF


@pytest.mark.parametrize(("shape", "cnr_db", "std_hz"), [(0.2, 30, 30), (1, 0, 30), (5, 15, 120), (1, 20, 8)])
def test_recovers_a_k_sea_in_spite_of_speckle_and_noise(rng, shape, cnr_db, std_hz):
    iq = k_sea(rng, shape, cells=16, cnr_db=cnr_db, std_hz=std_hz, doppler_hz=-140)
    scenario = fitted(iq, law="gamma").scenario
    assert scenario.texture.shape == pytest.approx(shape, rel=0.15)
    assert scenario.texture.acf.model == "exponential"
    assert scenario.texture.acf.decorrelation_s == pytest.approx(0.3, rel=0.25)
    assert scenario.clutter.power_db - scenario.noise.cnr_db == pytest.approx(-cnr_db, abs=0.6)
    assert scenario.speckle.doppler_hz == pytest.approx(-140, abs=1.5)
    assert scenario.speckle.doppler_std_hz == pytest.approx(std_hz, rel=0.12)
    assert scenario.speckle.doppler_per_intensity_hz == 0
    assert (scenario.texture.range_acf, scenario.clutter.profile) == (None, None)


def test_rayleigh_clutter_gets_no_texture_and_no_corrections(rng):
    found = fitted(seas.sea(rng, np.ones((65_536, 1))))
    assert (found.scenario.texture.law, found.scenario.noise) == ("constant", None)
    assert findings.corrections(found) == ["DC offset and I/Q imbalance: none beyond chance."]
    assert findings.shortfalls(found) == []


def test_white_noise_is_white_speckle(rng):
    scenario = fitted(3 * seas.white(rng, 20_000)).scenario
    assert scenario.speckle.doppler_std_hz >= PRF / 2
    assert scenario.clutter.power_db == pytest.approx(9.54, abs=0.1)


def test_a_white_texture_is_not_taken_for_noise(rng):
    scenario = fitted(seas.sea(rng, rng.gamma(1, size=(65_536, 1))), law="gamma").scenario
    assert (scenario.texture.acf.model, scenario.noise) == ("white", None)
    assert scenario.texture.shape == pytest.approx(1, rel=0.1)
    assert scenario.speckle.doppler_std_hz == pytest.approx(30, rel=0.1)


def test_finds_swell_and_coupling(rng):
    texture = seas.smooth_texture(rng, 131_072, 8, 3, 6, period_s=5)
    scenario = fitted(seas.sea(rng, texture, coupling_hz=-25, cnr_db=20)).scenario
    assert scenario.texture.acf.period_s == pytest.approx(5, rel=0.06)
    # The centroid itself lies 8 Hz below the centre.
    assert scenario.speckle.doppler_hz == pytest.approx(60, abs=2)
    assert scenario.speckle.doppler_per_intensity_hz == pytest.approx(-25, rel=0.12)
    assert scenario.speckle.doppler_std_hz == pytest.approx(30, rel=0.08)


def test_range_correlation_is_the_textures_not_the_speckles(rng):
    texture = seas.smooth_texture(rng, 16_384, 32, 10, 0.3, length_cells=4)
    assert fitted(seas.sea(rng, texture)).scenario.texture.range_acf.length_cells == pytest.approx(
        4, rel=0.25
    )
    shared_speckle = np.sqrt(seas.gamma_texture(rng, 16_384, 32, 1, 0.3)) * seas.speckle(rng, 16_384, 1, 30)
    assert fitted(shared_speckle).scenario.texture.range_acf is None
