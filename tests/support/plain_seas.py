"""Seas made with plain NumPy, receiver faults to spoil them, and plain measurements of the result.

Nothing here uses the package, so it is an independent reference for `estimate`.
"""

import numpy as np
import pytest
from scipy import signal, special

from support.commands import ROOT

PRF = 1000.0
SHARES = np.array([0.5, 0.1, 0.01, 0.001])
#: Recordings by McMaster University's IPIX radar (Haykin, Bakker and Currie), which may not be redistributed.
IPIX = ROOT.parent / "shared" / "ipix"


def ipix(name):
    """The path of one of McMaster's recordings; skips the test where they are absent."""
    if not (IPIX / f"{name}.npy").exists():
        pytest.skip("the IPIX recordings are absent")
    return IPIX / f"{name}.npy"


def white(rng, shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def speckle(rng, pulses, cells, std_hz):
    hertz = np.fft.fftfreq(pulses, 1 / PRF)
    density = sum(np.exp(-0.5 * ((hertz + fold * PRF) / std_hz) ** 2) for fold in range(-3, 4))
    return np.fft.ifft(
        white(rng, (pulses, cells)) * np.sqrt(pulses * density / density.mean())[:, None], axis=0
    )


def gamma_texture(rng, pulses, cells, shape, decorrelation_s, hold=10):
    """Unit-mean gamma values with an exactly exponential ACF (Lewis's beta-gamma recursion)."""
    keep = np.exp(-hold / PRF / decorrelation_s)
    size = (-(-pulses // hold), cells)
    thinning, fresh = (
        rng.beta(shape * keep, shape * (1 - keep), size),
        rng.gamma(shape * (1 - keep), size=size),
    )
    values, state = np.empty(size), rng.gamma(shape, size=cells)
    for row in range(size[0]):
        values[row] = state = thinning[row] * state + fresh[row]
    return np.repeat(values / shape, hold, axis=0)[:pulses]


def smooth_texture(rng, pulses, cells, shape, decorrelation_s, period_s=np.inf, length_cells=0.0):
    """Unit-mean gamma values from a Gaussian field, which may have a swell and correlation along range."""
    hold, lead = 10, int(500 * decorrelation_s)
    pole = np.exp((-1 / decorrelation_s + 2j * np.pi / period_s) * hold / PRF)
    field = white(rng, (lead + pulses // hold + 2, cells))
    if length_cells:
        near = np.exp(-1 / length_cells)
        field[:, 1:] *= np.sqrt(1 - near**2)
        field = signal.lfilter([1], [1, -near], field, axis=1)
    scores = signal.lfilter([np.sqrt(2 - 2 * abs(pole) ** 2)], [1, -pole], field, axis=0).real[lead:]
    values = special.gammainccinv(shape, special.ndtr(-scores)) / shape
    row, part = np.divmod(np.arange(pulses), hold)
    return values[row] + (values[row + 1] - values[row]) * (part / hold)[:, None]


def sea(rng, texture, doppler_hz=60.0, std_hz=30.0, coupling_hz=0.0, cnr_db=None, gains_db=0.0):
    """Clutter of unit mean power, before `gains_db`, with that texture of (pulses, cells)."""
    turns = np.cumsum(doppler_hz + coupling_hz * (texture - 1), axis=0) / PRF
    iq = np.sqrt(texture * 10 ** (gains_db / 10)) * speckle(rng, *texture.shape, std_hz)
    iq *= np.exp(2j * np.pi * turns)
    if cnr_db is not None:
        iq += 10 ** (-cnr_db / 20) * white(rng, iq.shape)
    return iq.astype(np.complex64)


def spoil(iq, offset=0j, gain_db=0.0, phase_deg=0.0, step=0.0):
    """As a receiver would: unequal I and Q, a DC offset, and rounding to 8 bits of that step."""
    angle = np.radians(phase_deg)
    quadrature = 10 ** (gain_db / 20) * (iq.imag * np.cos(angle) + iq.real * np.sin(angle))
    parts = [iq.real + offset.real, quadrature + offset.imag]
    if step:
        parts = [np.clip(np.round(part / step), -128, 127) * step for part in parts]
    return (parts[0] + 1j * parts[1]).astype(np.complex64)


def levels_db(iq):
    """The intensity exceeded by each of SHARES, in the samples' own units."""
    return 10 * np.log10(np.quantile(np.abs(iq).astype(float) ** 2, 1 - SHARES))


def centroid_hz(iq):
    return np.angle(np.sum(iq[1:] * iq[:-1].conj(), dtype=complex)) * PRF / (2 * np.pi)


def block_acf(iq, block=100):
    """The ACF of the mean intensity of blocks, by lag in blocks."""
    power = np.abs(iq[: len(iq) // block * block]) ** 2
    means = power.reshape(len(iq) // block, block, -1).mean(1, dtype=float)
    spectrum = np.abs(np.fft.rfft(means - means.mean(), 2 * len(means), axis=0)) ** 2
    covariance = np.fft.irfft(spectrum.sum(1))[: len(means)]
    return covariance / covariance[0]


def _wander(rng, pulses, cells, decorrelation_s):
    """A unit Gaussian series with an exponential ACF."""
    keep, lead = np.exp(-10 / PRF / decorrelation_s), int(500 * decorrelation_s)
    white_steps = rng.standard_normal((lead + pulses // 10 + 2, cells))
    steps = signal.lfilter([np.sqrt(1 - keep**2)], [1, -keep], white_steps, axis=0)[lead:]
    row, part = np.divmod(np.arange(pulses), 10)
    return steps[row] + (steps[row + 1] - steps[row]) * (part / 10)[:, None]


def breaking_sea(
    rng, pulses, cells=1, shape=2.0, bursts_db=3.0, bursts_per_s=0.15, cnr_db=30.0, gains_db=0.0
):
    """A sea of another build than the package's model.

    Bragg scatter has a centre that wanders and follows the swell. Waves break on it as separate bursts, each
    with its own strength, length and speed. A Lorentzian skirt follows the sum.
    """
    texture = smooth_texture(rng, pulses, cells, shape, 3.0, period_s=7.0)
    centre_hz = 35 + 12 * _wander(rng, pulses, cells, 0.6) + 8 * np.log(texture + 0.1)
    iq = np.sqrt(texture) * speckle(rng, pulses, cells, 14) * np.exp(2j * np.pi * centre_hz.cumsum(0) / PRF)
    power, fast, times = texture.copy(), speckle(rng, pulses, cells, 25), np.arange(-3000, 3000)
    for _ in range(rng.poisson(bursts_per_s * cells * pulses / PRF)):
        at, cell, length = rng.integers(pulses), rng.integers(cells), 300 * rng.lognormal(0, 0.5)
        rows, strength_db = (at + times) % pulses, bursts_db + 4 * rng.standard_normal()
        burst = 10 ** (strength_db / 10) / np.cosh(np.minimum(np.abs(times) / length * 2, 40)) ** 2
        turn = np.exp(2j * np.pi * (times * rng.normal(120 + 3 * strength_db, 25) / PRF + rng.random()))
        iq[rows, cell] += np.sqrt(burst) * fast[rows, cell] * turn
        power[rows, cell] += burst
    pole = 0.7 * np.exp(2j * np.pi * 70 / PRF)
    iq += np.sqrt(0.003 * power) * signal.lfilter([np.sqrt(0.51)], [1, -pole], white(rng, iq.shape), axis=0)
    iq = iq * 10 ** (gains_db / 20) + 10 ** (-cnr_db / 20) * white(rng, iq.shape)
    return iq.astype(np.complex64)
