from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from cluttercast.model.speckle import speckle_filter
from support.scenes import source_with, spaced

RAYLEIGH = {"law": "constant"}


def speckle_source(cells, doppler_hz, std_hz):
    return source_with(cells, texture=RAYLEIGH, speckle={"doppler_hz": doppler_hz, "doppler_std_hz": std_hz})


@given(st.floats(-3.3, 0.7))
def test_the_filter_gives_the_acf_from_every_pulse_of_a_hop(log_width):
    width = 10**log_width
    design = speckle_filter(width)
    pulses = np.arange(design.hop * (design.taps + 1))
    rows = np.zeros((len(pulses), 2 * design.taps + 1))
    rows[pulses[:, None], pulses[:, None] // design.hop + np.arange(design.taps)] = design.weights(
        pulses % design.hop
    )
    lags = pulses[: design.hop, None] - pulses
    assert np.abs(rows[: design.hop] @ rows.T - np.exp(-2 * (np.pi * width * lags) ** 2)).max() < 5e-4


@pytest.mark.parametrize(("doppler_hz", "std_hz"), [(30, 30), (-410, 8), (2100, 90), (0, 200), (77, 3000)])
def test_the_measured_acf_is_within_0_005(doppler_hz, std_hz):
    x = speckle_source(2048, doppler_hz, std_hz).read(4096 if std_hz < 50 else 1024)
    for lag in (0, 1, 2, 3, 5, 8, 13, 21, 40):
        wanted = np.exp(2j * np.pi * doppler_hz * lag / 1000 - 2 * (np.pi * std_hz * lag / 1000) ** 2)
        assert abs(np.mean(x[lag:] * x[: len(x) - lag].conj(), dtype=complex) - wanted) < 0.005


@pytest.mark.parametrize("std_hz", [0.7, 5, 14.06, 30, 37.5, 56.2, 57, 70])
def test_no_spectral_artefact_is_above_minus_80_db_across_reads(std_hz):
    source = speckle_source(64, 130, std_hz)
    x = np.concatenate([source.read(size) for size in [64, 1, 1000, 8193, 7126]])
    f, spectrum = signal.welch(
        x.astype(complex), 1000, ("kaiser", 16), 8192, None, None, False, False, axis=0
    )
    spectrum = spectrum.mean(axis=1)
    away = np.abs((f - 130 + 500) % 1000 - 500) > 6.9 * std_hz + 1
    assert 10 * np.log10(spectrum[away].max() * np.sqrt(2 * np.pi) * std_hz / spectrum.sum() * 8.192) < -80


def test_every_pulse_has_unit_power_from_the_first():
    power = np.mean(np.abs(speckle_source(65536, 0, 30).read(40)) ** 2, axis=1)
    assert np.abs(power - 1).max() < 4 / np.sqrt(65536)


def test_the_intensity_is_exponential_and_cells_are_independent():
    x = spaced(speckle_source(4096, 30, 30), 100, 50)
    assert stats.kstest(np.abs(x.ravel()) ** 2, "expon").pvalue > 0.001
    assert stats.kstest(np.angle(x.ravel()), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 0.001
    for lag in (1, 2, 8, 16):
        assert abs(np.mean(x[:, lag:] * x[:, :-lag].conj())) < 3 / np.sqrt(x.size)


def test_zero_width_is_a_tone_whose_phase_is_right_at_pulse_1e12():
    source = speckle_source(4, 123.456789, 0)
    first = source.read(1)
    source.skip(10**12 - 1)
    turns = [float(Fraction(123.456789) / 1000 * pulse % 1) for pulse in range(10**12, 10**12 + 100)]
    wanted = first * np.exp(2j * np.pi * np.array(turns))[:, None]
    np.testing.assert_allclose(source.read(100), wanted, rtol=2e-6)


def test_a_very_narrow_spectrum_decorrelates_at_its_own_pace():
    source = speckle_source(65536, 0, 1e-5)
    first = source.read(1)
    source.skip(2 * 10**7 - 1)
    assert np.mean(source.read(1) * first.conj()).real == pytest.approx(
        np.exp(-2 * (np.pi * 0.2) ** 2), abs=0.015
    )


def test_channels_have_their_complex_correlation_and_power():
    speckle = {"doppler_std_hz": 300, "correlation": 0.6, "correlation_phase_deg": 40}
    x = source_with(512, texture=RAYLEIGH, speckle=speckle, channel=[{}, {"power_db": -6}]).read(1000)
    assert x.shape == (1000, 2, 512)
    assert np.mean(np.abs(x[:, 1]) ** 2) == pytest.approx(10**-0.6, rel=0.01)
    assert abs(np.mean(x[:, 0] * x[:, 1].conj()) / 10**-0.3 - 0.6 * np.exp(1j * np.radians(40))) < 0.005
