"""The estimators on seas made with plain NumPy, whose parameters are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from cluttercast import InputError
from cluttercast.estimate import RecordedChannel, estimate, findings
from cluttercast.estimate.fits.law import COORDINATES
from cluttercast.estimate.fits.levels import CellGroups, levels_db
from cluttercast.estimate.intake import channel
from cluttercast.estimate.statistics.measurement import measure
from cluttercast.model.intensity import threshold
from cluttercast.model.laws import TRANSFORMS, make_law
from support import plain_seas as seas
from support.plain_seas import PRF

SHARES = np.array([0.5, 0.1, 1e-3, 1e-5])
ONE_CELL = CellGroups.group(np.ones(1))


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def fitted(iq, **options):
    return estimate(RecordedChannel.of_array(iq), PRF, **options)


def k_sea(rng, shape=1.0, pulses=32_768, cells=8, **keys):
    return seas.sea(rng, seas.gamma_texture(rng, pulses, cells, shape, 0.3), **keys)


def said(notes, words):
    return any(words in note for note in notes)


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


@pytest.mark.parametrize(("pulses", "cells", "step_db"), [(32_768, 24, 12), (256, 2048, 0)])
def test_power_along_range_is_not_taken_for_texture(rng, pulses, cells, step_db):
    gains_db = -25 * np.arange(cells) / cells + step_db * (np.arange(cells) >= cells // 2)
    scenario = fitted(k_sea(rng, 2, pulses, cells, cnr_db=28, gains_db=gains_db), law="gamma").scenario
    profile = scenario.clutter.profile
    written = scenario.clutter.power_db + np.interp(np.arange(cells), profile.cells, profile.gains_db)
    np.testing.assert_allclose(written, gains_db, atol=1.5)
    assert scenario.texture.shape == pytest.approx(2, rel=0.15)
    assert scenario.clutter.power_db - scenario.noise.cnr_db == pytest.approx(-28, abs=0.6)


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


def test_a_steady_echo_in_one_cell_is_removed(rng):
    iq = k_sea(rng, cnr_db=20)
    iq[:, 3] += 5 - 2j
    found = fitted(iq)
    assert said(findings.corrections(found), "from 1 cell")
    assert found.scenario.clutter.power_db == pytest.approx(0, abs=0.6)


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


def test_clipping_and_coarse_rounding_are_reported(rng):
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


def test_chunk_size_does_not_matter(rng, monkeypatch):
    iq = RecordedChannel.of_array(seas.spoil(k_sea(rng, pulses=20_001, cells=3), 1j, 2, 5))
    whole = measure(iq, PRF)
    monkeypatch.setattr(channel, "_CHUNK_SAMPLES", 1009)
    pieces = measure(iq, PRF)
    assert pieces.centroid_hz == pytest.approx(whole.centroid_hz, abs=1e-9)
    np.testing.assert_allclose(pieces.series, whole.series)
    np.testing.assert_allclose(pieces.excerpt, whole.excerpt)
    np.testing.assert_allclose(pieces.levels_db(seas.SHARES), whole.levels_db(seas.SHARES))


def test_a_recording_beyond_the_excerpt_gives_the_same_sea(rng):
    piece = k_sea(rng, 0.7, 65_536, 8, cnr_db=20)
    repeated = RecordedChannel(
        "repeated",
        16 * len(piece),
        8,
        lambda start, count: piece[np.arange(start, start + count) % len(piece)],
    )
    short, long = fitted(piece, law="gamma"), estimate(repeated, PRF, law="gamma")
    assert long.measured.series_span > 1
    assert long.measured.excerpt.size < long.measured.samples / 3
    assert long.scenario.noise.cnr_db == pytest.approx(short.scenario.noise.cnr_db, abs=0.3)
    assert long.scenario.texture.shape == pytest.approx(short.scenario.texture.shape, rel=0.1)
    assert long.acf.shape.decay_s == pytest.approx(short.acf.shape.decay_s, rel=0.15)
