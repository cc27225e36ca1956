"""Right samples from generators that are not ours, and ways to make them wrong, in plain NumPy and SciPy."""

import numpy as np
from scipy import signal, stats

from support.plain_seas import PRF, gamma_texture, speckle, spoil, white

SHAPE, DECORRELATION_S, DOPPLER_HZ, STD_HZ = (8192, 64), 0.05, 30, 30
LAWS = {
    "k": ({"law": "gamma", "shape": 1}, stats.gamma(1)),
    "spiky k": ({"law": "gamma", "shape": 0.05}, stats.gamma(0.05, scale=20)),
    "mild k": ({"law": "gamma", "shape": 10}, stats.gamma(10, scale=0.1)),
    "inverse gaussian": ({"law": "inverse_gaussian", "shape": 0.5}, stats.invgauss(2, scale=0.5)),
    "pareto": ({"law": "inverse_gamma", "shape": 3}, stats.invgamma(3, scale=2)),
    "heavy pareto": ({"law": "inverse_gamma", "shape": 2.2}, stats.invgamma(2.2, scale=1.2)),
    "lognormal": ({"law": "lognormal", "sigma": 1}, stats.lognorm(1, scale=np.exp(-0.5))),
    "wide lognormal": ({"law": "lognormal", "sigma": 2}, stats.lognorm(2, scale=np.exp(-2))),
    "pas": ({"law": "pas", "alpha": 0.5, "gamma": 0.5}, stats.levy(scale=0.5)),
}


def tables(law="k", cells=SHAPE[1], decorrelation_s=DECORRELATION_S, **more):
    texture = {**LAWS[law][0], "acf": {"decorrelation_s": decorrelation_s}, **more.pop("texture", {})}
    spectrum = {"doppler_hz": DOPPLER_HZ, "doppler_std_hz": STD_HZ, **more.pop("speckle", {})}
    return {"radar": {"range_cells": cells}, "texture": texture, "speckle": spectrum, **more}


def renewal(rng, law="k", shape=SHAPE, decorrelation_s=DECORRELATION_S):
    """Each value lasts a geometric time. That keeps their law, and gives an exponential ACF."""
    fresh = rng.random(shape) > np.exp(-1 / (decorrelation_s * PRF))
    fresh[0] = True
    values = LAWS[law][1].rvs(fresh.sum(), random_state=rng)
    return values[fresh.T.cumsum() - 1].reshape(shape[::-1]).T


def _gaussian(rng, shape, span, length_cells=0):
    """Complex, of unit power, with the correlation exp(-lag / span - offset / length_cells)."""
    field = white(rng, shape)
    for axis, length in enumerate((span, length_cells)):
        if length:
            pole = np.exp(-1 / length)
            np.moveaxis(field, axis, 0)[1:] *= np.sqrt(1 - pole**2)
            field = signal.lfilter([1], [1, -pole], field, axis=axis)
    return field


def squared_gaussian(rng, shape=SHAPE, decorrelation_s=DECORRELATION_S, length_cells=0):
    """Gamma of shape 1."""
    return np.abs(_gaussian(rng, shape, 2 * decorrelation_s * PRF, 2 * length_cells)) ** 2


def exponentiated_gaussian(rng, sigma, shape=SHAPE):
    """Lognormal, by circulant embedding of the Gaussian ACF that leads to an exponential one."""
    lags = np.abs(np.fft.fftfreq(shape[0], 1 / shape[0]))
    acf = np.log1p(np.expm1(sigma**2) * np.exp(-lags / (DECORRELATION_S * PRF)))
    gains = np.sqrt(2 * np.maximum(np.fft.fft(acf).real, 0))[:, None]
    return np.exp(np.fft.ifft(gains * white(rng, shape), axis=0, norm="ortho").real - sigma**2 / 2)


def speckled(rng, texture, std_hz=STD_HZ):
    turning = np.exp(2j * np.pi * DOPPLER_HZ / PRF * np.arange(len(texture)))[:, None]
    return np.sqrt(texture) * speckle(rng, *texture.shape, std_hz) * turning


def noisy(rng, iq, cnr_db=15):
    return iq + 10 ** (-cnr_db / 20) * white(rng, iq.shape)


def _channels(rng, textures, correlation):
    first, other = (speckled(rng, np.ones(SHAPE)) for _ in range(2))
    second = correlation * first + np.sqrt(1 - correlation**2) * other
    return np.stack([first, second], 1) * np.sqrt(np.stack(textures, 1))


NOISE = {"noise": {"cnr_db": 15}}
SHARED = tables(channel=[{}, {}], speckle={"correlation": 0.6})
OWN = tables(channel=[{}, LAWS["k"][0]], speckle={"correlation": 0.6})
APART = tables(channel=[{}, LAWS["k"][0]])
_RAMP = {"profile": {"model": "table", "cells": [0, SHAPE[1] - 1], "gains_db": [10, -10]}}

#: By name: the scenario, and a function from a random generator to samples that agree with it.
RIGHT = {
    **{
        f"renewed {law}": (tables(law), lambda rng, law=law: speckled(rng, renewal(rng, law))) for law in LAWS
    },
    "squared gaussian": (tables(), lambda rng: speckled(rng, squared_gaussian(rng))),
    "beta-gamma": (
        tables(),
        lambda rng: speckled(rng, gamma_texture(rng, *SHAPE, 1, DECORRELATION_S, hold=1)),
    ),
    "gaussian copula": (tables("lognormal"), lambda rng: speckled(rng, exponentiated_gaussian(rng, 1))),
    "wide gaussian copula": (
        tables("wide lognormal"),
        lambda rng: speckled(rng, exponentiated_gaussian(rng, 2)),
    ),
    "texture alone": (tables("lognormal"), lambda rng: renewal(rng, "lognormal")),
    "noise": (tables("pareto", **NOISE), lambda rng: noisy(rng, speckled(rng, renewal(rng, "pareto")))),
    "profile": (
        tables(clutter=_RAMP, **NOISE),
        lambda rng: noisy(rng, speckled(rng, renewal(rng) * np.logspace(1, -1, SHAPE[1]))),
    ),
    "range acf": (
        tables(texture={"range_acf": {"length_cells": 2}}),
        lambda rng: speckled(rng, squared_gaussian(rng, length_cells=2)),
    ),
    "shared texture": (SHARED, lambda rng: _channels(rng, [renewal(rng)] * 2, 0.6)),
    "own textures": (OWN, lambda rng: _channels(rng, [renewal(rng), squared_gaussian(rng)], 0.6)),
    "counts": (
        tables(clutter={"power_db": 40}),
        lambda rng: np.round(100 * speckled(rng, squared_gaussian(rng))),
    ),
}


def _k(rng, **options):
    return speckled(rng, squared_gaussian(rng), **options)


def _put(values, where, new):
    values[where] = new(values) if callable(new) else new
    return values


def _one_copy(values, delay=0, gain=1):
    return _put(values, np.s_[:, 45], gain * np.roll(values[:, 8], delay))


def _halves(values, delay=0):
    return _put(values, np.s_[:, 32:], np.roll(values[:, :32], delay, 0))


def _looped(values, period):
    return values[np.arange(len(values)) % period]


def _with_speckle(rng, change):
    return np.sqrt(squared_gaussian(rng)) * change(speckled(rng, np.ones(SHAPE)))


def _seamless(rng, period):
    """A buffer of speckle that ends where it began, so that no seam shows."""
    return speckled(rng, np.ones((period, SHAPE[1])))[np.arange(SHAPE[0]) % period]


def _limited(iq, share):
    return iq * np.minimum(1, np.quantile(np.abs(iq), 1 - share) / np.abs(iq))


K, NOISY_K = tables(), tables(**NOISE)

#: By name: the scenario, a function that makes samples with one fault, and a check that must fail.
WRONG = {
    "half the cells copied": (K, lambda rng: _halves(_k(rng)), "speckle copies"),
    "one cell copied, scaled": (K, lambda rng: _one_copy(_k(rng), gain=0.9j), "speckle copies"),
    "one cell copied, delayed": (K, lambda rng: _one_copy(_k(rng), 7001), "repeats"),
    "one cell copied, delayed, in noise": (
        NOISY_K,
        lambda rng: noisy(rng, _one_copy(_k(rng), 1234)),
        "speckle copies",
    ),
    "one cell's speckle copied": (K, lambda rng: _with_speckle(rng, _one_copy), "speckle copies"),
    "one cell's texture copied": (
        K,
        lambda rng: speckled(rng, _one_copy(squared_gaussian(rng))),
        "texture copies",
    ),
    "half the textures copied, delayed": (
        K,
        lambda rng: speckled(rng, _halves(renewal(rng), 500)),
        "texture copies",
    ),
    "texture correlated in range": (
        K,
        lambda rng: speckled(rng, squared_gaussian(rng, length_cells=0.7)),
        "range ACF through IQ",
    ),
    "speckle a little alike, 5 cells apart": (
        K,
        lambda rng: _with_speckle(rng, lambda z: (z + 0.1 * np.roll(z, 5, 1)) / np.hypot(1, 0.1)),
        "speckle copies",
    ),
    "channel copied, delayed": (
        APART,
        lambda rng: np.stack([iq := _k(rng), np.roll(iq, 300, 0)], 1),
        "speckle copies",
    ),
    "channels share a texture": (
        OWN,
        lambda rng: _channels(rng, [renewal(rng)] * 2, 0.6),
        "texture between channels",
    ),
    "channels do not share a texture": (
        SHARED,
        lambda rng: _channels(rng, [renewal(rng), renewal(rng)], 0.6),
        "texture between channels",
    ),
    "speckle looped, in noise": (
        NOISY_K,
        lambda rng: noisy(rng, np.sqrt(renewal(rng)) * _seamless(rng, 3000)),
        "speckle copies",
    ),
    "texture looped": (K, lambda rng: speckled(rng, _looped(squared_gaussian(rng), 3000)), "texture copies"),
    "100 pulses repeated": (
        K,
        lambda rng: _put(_k(rng), np.s_[5000:5100], lambda iq: iq[900:1000]),
        "repeats",
    ),
    "conjugated": (K, lambda rng: _k(rng).conj(), "Doppler centre"),
    "I and Q swapped": (K, lambda rng: 1j * _k(rng).conj(), "Doppler centre"),
    "Q 0.5 dB too strong": (K, lambda rng: spoil(_k(rng), gain_db=0.5), "I/Q balance"),
    "Q 3 degrees off": (K, lambda rng: spoil(_k(rng), phase_deg=3), "I/Q balance"),
    "Q lost": (K, lambda rng: np.sqrt(2) * _k(rng).real + 0j, "I/Q balance"),
    "DC 30 dB down": (K, lambda rng: _k(rng) + 0.03, "DC offset"),
    "DC 25 dB down, of each cell's own phase": (
        K,
        lambda rng: _k(rng) + 0.056 * np.exp(2j * np.pi * rng.random(SHAPE[1])),
        "DC offset",
    ),
    "one cell dead": (K, lambda rng: _put(_k(rng), np.s_[:, 20], 0), "stray cells"),
    "one cell 10 dB down": (
        K,
        lambda rng: _put(_k(rng), np.s_[:, 20], lambda iq: 0.316 * iq[:, 20]),
        "stray cells",
    ),
    "one cell dead, in slow clutter": (
        tables(decorrelation_s=100),
        lambda rng: _put(speckled(rng, renewal(rng, decorrelation_s=100)), np.s_[:, 20], 0),
        "stray cells",
    ),
    "one cell dead for 2 s": (K, lambda rng: _put(_k(rng), np.s_[3000:5000, 20], 0), "stray cells"),
    "gain falls by 2 dB, about the right mean": (
        K,
        lambda rng: _k(rng) * np.repeat([1.11, 0.88], SHAPE[0] // 2)[:, None],
        "stray pulses",
    ),
    "one pulse blanked": (K, lambda rng: _put(_k(rng), 4000, 0), "stray pulses"),
    "1 sample in 5,000 limited": (K, lambda rng: _limited(_k(rng), 2e-4), "clipping"),
    "I and Q clipped 11 dB up": (
        K,
        lambda rng: _k(rng).copy().view(float).clip(-3.5, 3.5).view(complex),
        "clipping",
    ),
    "lognormal for K": (K, lambda rng: speckled(rng, renewal(rng, "lognormal")), "intensity law"),
    "power 0.5 dB up": (K, lambda rng: 1.06 * _k(rng), "mean power"),
    "width 5% up": (K, lambda rng: _k(rng, std_hz=1.05 * STD_HZ), "Doppler width"),
    **{
        f"{law} texture {factor} times as slow": (
            tables(law),
            lambda rng, law=law, s=factor * DECORRELATION_S: speckled(
                rng, renewal(rng, law, decorrelation_s=s)
            ),
            "texture ACF through IQ",
        )
        for law, factors in (
            ("k", (0.5, 1.5)),
            ("spiky k", (0.2, 5)),
            ("lognormal", (0.25, 4)),
            ("pareto", (0.2, 5)),
        )
        for factor in factors
    },
}


def saved(path, samples):
    np.save(path, samples.astype(np.complex64 if np.iscomplexobj(samples) else np.float32))
    return path
