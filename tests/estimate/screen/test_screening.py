"""What is not sea is set aside and said, and what is sea stays. The seas are made with plain NumPy."""

from functools import cache

import numpy as np
import pytest

from cluttercast.cli.main import main
from cluttercast.estimate import RecordedChannel, estimate, findings
from cluttercast.estimate.intake import channel
from cluttercast.estimate.printing import scenario_text, summary
from cluttercast.estimate.statistics.measurement import measure
from support import plain_seas as seas
from support.plain_seas import PRF

MANY, FEW, ONE, SPIKY = (8192, 16, 1), (16_384, 4, 1), (65_536, 1, 1), (8192, 32, 0.1)


def fitted(iq, **options):
    return estimate(RecordedChannel.of_array(iq), PRF, law="gamma", **options)


@cache
def clean(pulses, cells, shape):
    rng = np.random.default_rng(2)
    iq = seas.sea(rng, seas.smooth_texture(rng, pulses, cells, shape, 0.2), cnr_db=25)
    return iq, fitted(iq)


def amplitude(decibels):
    return 10 ** (decibels / 20)


def tone(iq, decibels, hertz):
    return amplitude(decibels) * np.exp(2j * np.pi * hertz * np.arange(len(iq)) / PRF)


def impulse(iq, rng):
    iq[5000, 0] = amplitude(60)


def garbled_first_sample(iq, rng):
    iq[0, 0] = 1e30


def scattered_impulses(iq, rng):
    iq[rng.integers(len(iq), size=20), rng.integers(iq.shape[1], size=20)] += amplitude(22)


def another_radar(iq, rng):
    iq[5::97] += amplitude(30) * seas.white(rng, iq[5::97].shape)


def burst(iq, rng):
    iq[3000:3030] += amplitude(30) * seas.white(rng, iq[3000:3030].shape)


def target(iq, rng):
    iq[:, iq.shape[1] // 2] += tone(iq, 25, -200.3)


def target_in_band(iq, rng):
    iq[:, iq.shape[1] // 2] += tone(iq, 15, 45.2)


def weak_target(iq, rng):
    iq[:, iq.shape[1] // 2] += tone(iq, 0, -200.3)


def fading_target(iq, rng):
    iq[:, iq.shape[1] // 2] += tone(iq, 20, -200) * seas.speckle(rng, len(iq), 1, 1.5)[:, 0]


def moving_target(iq, rng):
    pulses = np.arange(len(iq))
    iq[pulses, pulses * iq.shape[1] // len(iq)] += tone(iq, 25, 50)


def moving_fluctuating_target(iq, rng):
    pulses = np.arange(len(iq))
    iq[pulses, pulses * iq.shape[1] // len(iq)] += tone(iq, 20, -200) * seas.white(rng, 99)[pulses // 100]


def passing_target(iq, rng):
    iq[20_000:28_000, 0] += tone(iq, 20, 50)[:8000]


def strong_cell(iq, rng):
    iq[:, 2] *= amplitude(20)


def dead_cell(iq, rng):
    iq[:, 2] = amplitude(-40) * seas.white(rng, len(iq))


def saturated_cell(iq, rng):
    iq[:, 2] = 10 * (np.sign(iq[:, 2].real) + 1j * np.sign(iq[:, 2].imag))


def leakage(iq, rng):
    iq[:, :2] += [100, 30] * np.exp(0.1j * seas.speckle(rng, len(iq), 1, 1).real)


def steady_leakage(iq, rng):
    iq[:, 0] += 100


def blanked_pulses(iq, rng):
    iq[::50] = 0


@pytest.mark.parametrize(
    ("size", "spoil", "words"),
    [
        (ONE, impulse, "1 sample(s) were set aside as impulses, in pulse(s) 5000 of cell(s) 0"),
        (FEW, garbled_first_sample, "impulses, in pulse(s) 0 of"),
        (ONE, scattered_impulses, "impulses"),
        (MANY, another_radar, "In all, 1.04% of the samples"),
        (FEW, burst, "targets or bursts, between 2."),
        (MANY, target, "holding a target or interference: 8."),
        (SPIKY, target, "holding a target or interference: 16."),
        (FEW, target_in_band, "1 cell(s)"),
        (MANY, weak_target, "in Doppler: 8."),
        (MANY, fading_target, "1 cell(s)"),
        (ONE, target, "A tone at -200.3 Hz"),
        (ONE, target_in_band, "A tone at +45."),
        (ONE, fading_target, "A tone at"),
        (ONE, passing_target, "targets or bursts, between 19."),
        (MANY, moving_target, "in cell(s) 0 to 15"),
        (SPIKY, moving_fluctuating_target, "targets or bursts"),
        (FEW, strong_cell, "much stronger than the neighbours: 2."),
        (MANY, dead_cell, "much weaker than the neighbours: 2."),
        (MANY, saturated_cell, ": 2."),
        (MANY, leakage, "cell(s) were set aside"),
        (FEW, steady_leakage, "DC offset removed from 1 cell"),
        (FEW, blanked_pulses, "2% of the samples are blanked"),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_the_fit_is_that_of_the_clean_sea_and_the_summary_says_why(size, spoil, words):
    iq, truth = clean(*size)
    iq = iq.copy()
    spoil(iq, np.random.default_rng(3))
    found = fitted(iq)
    assert words in summary(found)
    # The bounds allow for losing a quarter of some 150 independent values of the texture.
    got, wanted = found.scenario, truth.scenario
    assert got.clutter.power_db == pytest.approx(wanted.clutter.power_db, abs=0.5)
    assert found.law.noise == pytest.approx(truth.law.noise, rel=0.12)
    assert got.texture.shape == pytest.approx(wanted.texture.shape, rel=0.15)
    assert found.covariance.scale_s == pytest.approx(truth.covariance.scale_s, rel=0.25)
    assert got.speckle.doppler_hz == pytest.approx(60, abs=1.5)
    assert got.speckle.doppler_std_hz == pytest.approx(wanted.speckle.doppler_std_hz, rel=0.04)
    assert (got.clutter.profile, got.texture.range_acf) == (None, None)


def pareto(rng, pulses, cells, decorrelation_s):
    return 1.5 / seas.smooth_texture(rng, pulses, cells, 2.5, decorrelation_s) / 2.5


@pytest.mark.parametrize(
    ("texture", "keys"),
    [
        (lambda rng: seas.smooth_texture(rng, 65_536, 1, 0.1, 1), {"cnr_db": 25}),
        (lambda rng: seas.smooth_texture(rng, 16_384, 16, 0.1, 0.1), {}),
        (lambda rng: seas.smooth_texture(rng, 16_384, 8, 0.1, 1), {"cnr_db": 0, "std_hz": 2}),
        (lambda rng: seas.smooth_texture(rng, 256, 512, 0.1, 1), {"cnr_db": 20}),
        (lambda rng: pareto(rng, 16_384, 16, 0.3), {"cnr_db": 25, "coupling_hz": 10}),
        (lambda rng: rng.gamma(0.3, size=(65_536, 2)), {"std_hz": 400}),
        (lambda rng: np.ones((65_536, 1)), {"cnr_db": 25, "std_hz": 8}),
    ],
    ids=["K 0.1", "quick", "narrow in noise", "short", "coupled Pareto", "white", "narrow"],
)
def test_a_seas_own_spikes_all_stay(texture, keys):
    rng = np.random.default_rng(5)
    iq = seas.sea(rng, texture(rng), **keys)
    found = measure(RecordedChannel.of_array(iq), PRF)
    assert (found.set_aside, found.samples) == ((), iq.size)


def test_rare_breaking_waves_with_a_doppler_of_their_own_stay():
    iq = clean(*ONE)[0]
    pulses = np.arange(len(iq))[:, None]
    waves = sum(200 * np.exp(-0.5 * ((pulses - at) / 200) ** 2) for at in (9000, 31_000, 50_000))
    iq = iq + seas.sea(np.random.default_rng(0), waves, doppler_hz=180)
    assert measure(RecordedChannel.of_array(iq), PRF).set_aside == ()


@pytest.mark.parametrize("name", ["hi", "spiky30"])
def test_measured_seas_keep_their_tails(name):
    iq = RecordedChannel.of_array(np.load(seas.ipix(name)))
    screened, whole = measure(iq, PRF), measure(iq, PRF, keep_all=True)
    assert whole.samples - screened.samples < 20
    shares = np.array([0.5, 1e-2, 1e-3, 1e-4])
    np.testing.assert_allclose(screened.levels_db(shares), whole.levels_db(shares), atol=0.05)


def test_what_is_set_aside_does_not_depend_on_the_chunks(monkeypatch):
    iq, rng = clean(*FEW)[0].copy(), np.random.default_rng(3)
    for spoil in (another_radar, burst, blanked_pulses):
        spoil(iq, rng)
    iq += tone(iq, -5, 211.1)[:, None] * (iq != 0)
    whole = measure(RecordedChannel.of_array(iq), PRF)
    monkeypatch.setattr(channel, "_CHUNK_SAMPLES", 1009)
    pieces = measure(RecordedChannel.of_array(iq), PRF)
    assert len(whole.set_aside) == 4
    assert pieces.set_aside == whole.set_aside
    np.testing.assert_allclose(pieces.series, whole.series, rtol=1e-6)


def test_one_great_burst_that_swells_and_fades_is_sea_and_one_that_switches_on_is_not(rng):
    seconds = np.arange(65_536)[:, None] / PRF - 20
    fast = tone(seconds, 26, 190)[:, None] * seas.speckle(rng, 65_536, 1, 25)
    for envelope, is_sea in ((1 / np.cosh(4 * seconds), True), (np.abs(seconds) < 0.5, False)):
        iq = (clean(*ONE)[0] + envelope * fast).astype(np.complex64)
        assert (measure(RecordedChannel.of_array(iq), PRF).set_aside == ()) == is_sea


def test_a_target_that_cannot_be_set_aside_is_named(one_line_only):
    iq = clean(*ONE)[0].copy()
    drifting = np.exp(2j * np.pi * np.cumsum(np.linspace(-260, -180, len(iq))) / PRF)
    iq[:, 0] += amplitude(15) * drifting
    notes = " ".join(findings.shortfalls(fitted(iq)))
    assert "steadier than any sea" in notes
    assert "separate peaks" in notes


def test_command_names_cells_as_the_recording_does_and_keeps_all_on_request(tmp_path, capsys, one_line_only):
    iq = clean(*MANY)[0].copy()
    target(iq, None)
    np.save(tmp_path / "sea.npy", iq)
    assert main(["estimate", str(tmp_path / "sea.npy"), "--prf-hz", "1000", "--cells", "4:12"]) == 0
    assert "target or interference: 8." in capsys.readouterr().out
    assert main(["estimate", str(tmp_path / "sea.npy"), "--prf-hz", "1000", "--keep-all"]) == 0
    kept = capsys.readouterr().out
    assert "were set aside" not in kept
    assert "[clutter.profile]" in kept
    assert "[clutter.profile]" not in scenario_text(fitted(iq))
