"""What `estimate` writes, generated and compared with the recording.

The IPIX recordings are McMaster University's (Haykin, Bakker and Currie; Dartmouth, 1993).
"""

import tomllib

import numpy as np
import pytest

from cluttercast import ClutterSource, InputError, load_scenario
from cluttercast.estimate import RecordedChannel, estimate, findings
from cluttercast.estimate.printing import scenario_text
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


def test_high_sea_keeps_its_levels_centroid_and_swell():
    iq = np.load(seas.ipix("hi"))
    found, clone = clone_of(iq)
    assert_alike(clone, iq, 1)
    acf = seas.block_acf(clone)[:100]
    trough = np.argmin(acf[:50])
    assert acf[trough] < -0.15
    assert trough / 10 == pytest.approx(3.2, abs=0.5)
    assert 5 + np.argmax(acf[50:]) / 10 == pytest.approx(6.5, abs=0.7)
    assert any("skewed toward positive" in note for note in findings.shortfalls(found))


def test_spiky_sea_keeps_its_levels_and_centroid():
    iq = np.load(seas.ipix("spiky30"))
    found, clone = clone_of(iq)
    assert_alike(clone, iq, 1)
    assert found.scenario.texture.law == "ptas"


def test_spiky_sea_through_a_poor_receiver():
    iq = np.load(seas.ipix("spiky30"))
    _, clone = clone_of(seas.spoil(iq, 0.8 - 0.5j, 0.5, 7, step=0.12))
    assert_alike(clone, iq, 1.5)


def test_a_spiky_swell_is_written_so_that_the_generator_accepts_it():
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
