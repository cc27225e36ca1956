"""What `estimate` writes, generated and compared with the recording.

The IPIX recordings are McMaster University's (Haykin, Bakker and Currie; Dartmouth, 1993).
"""

import tomllib

import numpy as np
import pytest

from cluttercast import ClutterSource, InputError, load_scenario
from cluttercast.estimate import RecordedChannel, estimate, findings
from cluttercast.estimate.printing import scenario_text, summary
from cluttercast.measure.detectors import detector_figures
from cluttercast.model import fit_model
from support import plain_seas as seas
from support.plain_seas import PRF

PULSES = 131_072


def clone_of(iq, name="the array", pulses=PULSES // 2):
    """The estimate, and samples of its scenario as it is written."""
    found = estimate(RecordedChannel.of_array(iq, name), PRF)
    tables = tomllib.loads(scenario_text(found))
    assert load_scenario(tables) == found.scenario
    with ClutterSource(load_scenario(tables, {"seed": 5})) as source:
        return found, source.read(pulses)


def assert_alike(clone, iq, within_db):
    np.testing.assert_allclose(seas.levels_db(clone), seas.levels_db(iq), atol=within_db)
    assert seas.centroid_hz(clone) == pytest.approx(seas.centroid_hz(iq), abs=5)


def assert_detectors_agree(clone, iq):
    figures = detector_figures(iq.reshape(len(iq), -1).T, clone.T)
    assert figures.bins_db < 1.2
    assert 1 / 3 < figures.fixed < 3
    assert 1 / 2 < figures.cfar < 2
    assert 1 / 2 < figures.matched < 2
    assert abs(figures.skew) < 0.5


def test_one_line_keeps_a_high_seas_levels_centroid_and_swell_and_says_what_it_misses(one_line_only):
    iq = np.load(seas.ipix("hi"))
    found, clone = clone_of(iq)
    assert_alike(clone, iq, 1)
    acf = seas.block_acf(clone)[:100]
    trough = np.argmin(acf[:50])
    assert acf[trough] < -0.15
    assert trough / 10 == pytest.approx(3.2, abs=0.5)
    assert 5 + np.argmax(acf[50:]) / 10 == pytest.approx(6.5, abs=0.7)
    assert any("skewed toward positive" in note for note in findings.shortfalls(found))
    assert [figure.good for figure in found.figures] == [True, False, False, False, False, True]


def test_spiky_sea_keeps_its_levels_and_centroid():
    iq = np.load(seas.ipix("spiky30"))
    found, clone = clone_of(iq)
    assert_alike(clone, iq, 1)
    assert found.scenario.texture.law == "ptas"
    assert_detectors_agree(clone, iq)


def test_bursts_over_cells_of_unequal_power_get_lines_of_their_own():
    rng, gains_db = np.random.default_rng(5), np.linspace(3, -6, 8)
    texture = seas.smooth_texture(rng, 32_768, 8, 2, 0.5)
    bursts = texture * np.minimum(0.1 * texture**2, 0.8)
    iq = seas.sea(rng, texture - bursts, doppler_hz=20, std_hz=25, gains_db=gains_db, cnr_db=20)
    iq += seas.sea(rng, bursts, doppler_hz=160, std_hz=35, gains_db=gains_db)
    found, clone = clone_of(iq, pulses=1 << 19)
    slow, fast = sorted(found.scenario.speckle.component, key=lambda own: own.doppler_hz)
    centroid_hz = found.scenario.speckle.doppler_hz
    assert centroid_hz == pytest.approx(seas.centroid_hz(iq), abs=5)
    assert [centroid_hz + slow.doppler_hz, centroid_hz + fast.doppler_hz] == pytest.approx([20, 160], abs=3)
    assert [slow.doppler_std_hz, fast.doppler_std_hz] == pytest.approx([25, 35], rel=0.1)
    assert np.diff(fast.texture_gains_db)[2] > np.diff(slow.texture_gains_db)[2] + 3
    assert_detectors_agree(clone, iq)
    assert "2 lines" in summary(found)
    assert all(figure.good for figure in found.figures)


def test_spiky_sea_through_a_poor_receiver(one_line_only):
    iq = np.load(seas.ipix("spiky30"))
    _, clone = clone_of(seas.spoil(iq, 0.8 - 0.5j, 0.5, 7, step=0.12))
    assert_alike(clone, iq, 1.5)


def test_a_spiky_swell_is_written_so_that_the_generator_accepts_it(one_line_only):
    rng = np.random.default_rng(3)
    swell = 1 + 0.95 * np.sin(2 * np.pi * (np.arange(PULSES)[:, None] / 5000 + rng.random(4)))
    iq = seas.sea(rng, swell**3, cnr_db=15)
    found, _ = clone_of(iq, pulses=64)
    assert found.scenario.texture.acf.period_s == pytest.approx(5, rel=0.05)
    assert found.scenario.texture.method == "zmnl"
    assert any("ACF is off" in note for note in findings.shortfalls(found))
    assert fit_model(found.scenario).cdf_error < 0.002
    with pytest.raises(InputError, match="no method"):
        fit_model(load_scenario(found.scenario, {"texture.method": "auto"}))


@pytest.mark.parametrize(
    "texture",
    [
        {"law": "gamma", "shape": 0.3},
        {"law": "ptas", "alpha": 0.75, "gamma": 1.0, "eta": 6.0},
        {"law": "inverse_gaussian", "shape": 0.5},
    ],
    ids=lambda texture: texture["law"],
)
def test_own_output_gives_back_its_law(texture):
    tables = {
        "seed": 2,
        "radar": {"range_cells": 32},
        "clutter": {"power_db": -20},
        "texture": {**texture, "acf": {"decorrelation_s": 0.1}},
        "noise": {"cnr_db": 25},
    }
    with ClutterSource(load_scenario(tables)) as source:
        iq, law = source.read(65_536), source.model.law()
    found, clone = clone_of(iq)
    written = found.scenario.texture
    assert written.law == texture["law"]
    if written.law == "ptas":
        assert written.alpha == pytest.approx(0.75, abs=0.05)
        assert written.eta * (1 - written.alpha) == pytest.approx(law.variance / law.mean**2, rel=0.2)
    else:
        assert written.shape == pytest.approx(texture["shape"], rel=0.1)
    assert written.acf.decorrelation_s == pytest.approx(0.1, rel=0.15)
    assert found.scenario.noise.cnr_db == pytest.approx(25, abs=0.5)
    assert_alike(clone, iq, 0.6)


def test_quick_spikes_on_a_lasting_swell_keep_both():
    rng = np.random.default_rng(0)
    swell = seas.smooth_texture(rng, PULSES, 8, 2, 15, period_s=7)
    iq = seas.sea(rng, seas.gamma_texture(rng, PULSES, 8, 2, 0.3) * swell, cnr_db=25)
    found, clone = clone_of(iq, pulses=3 * PULSES)
    assert found.scenario.texture.acf.model == "table"
    assert found.acf.shape.period_s == pytest.approx(7, rel=0.05)
    np.testing.assert_allclose(seas.block_acf(clone)[:150], seas.block_acf(iq)[:150], atol=0.12)


def test_a_files_name_stays_a_comment():
    iq = seas.white(np.random.default_rng(0), 8192)
    found, _ = clone_of(iq, "a\nseed = 3\r\x00\udcff.npy", pulses=1)
    assert found.scenario.seed is None
