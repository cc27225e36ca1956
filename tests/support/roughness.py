"""Roughness as samples show it, and ACFs that bring it out."""

import numpy as np
from scipy import fft, signal, stats

from support.scenes import source_with

#: What noise alone gives in a Doppler bin.
PROMISED = 1e-6
_BINS = 64


def table(function, end_s):
    lags_s = np.linspace(0, end_s, 60)
    return {"model": "table", "lags_s": lags_s.tolist(), "values": function(lags_s).tolist()}


BELL = table(lambda lags_s: np.exp(-(lags_s**2)), 4)
TRIANGLE = {"model": "table", "lags_s": [0, 1], "values": [1, 0]}


def rise_skew(power, block=128):
    """The skewness of the steps of log power, averaged over blocks of pulses."""
    means = power[: len(power) // block * block].reshape(-1, block, power.shape[1]).mean(axis=1, dtype=float)
    return float(stats.skew(np.diff(np.log(np.maximum(means, 1e-37)), axis=0), axis=None))


def equal_share(texture):
    return float(np.mean(texture[:, 1:] == texture[:, :-1]))


def false_alarms(texture, *, version, cnr_db, pulses, cells=256):
    """How many there are in the half of the Doppler bins that is far from the clutter, and of how many."""
    source = source_with(
        cells, version=version, texture=texture, speckle={"doppler_std_hz": 20}, noise={"cnr_db": cnr_db}
    )
    window = signal.get_window("blackmanharris", _BINS).astype(np.float32)
    threshold = -np.log(PROMISED) * source.model.noise_power * (window @ window)
    count = 0
    for _ in range(pulses // 1024):
        dwells = source.read(1024).reshape(-1, _BINS, cells) * window[:, None]
        far = fft.fft(dwells, axis=1)[:, _BINS // 4 : -_BINS // 4]
        count += np.count_nonzero(np.abs(far) ** 2 > threshold)
    return count, pulses // 1024 * 512 * cells
