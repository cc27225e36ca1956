"""Intensity levels of clutter plus noise, fast enough to sit inside an optimiser.

With W = c·V + n and |x|² = W·E, E exponential, the Mellin transforms obey
E[|x|^(−2s)] = Γ(1 − s) / Γ(s) · ∫ u^(s−1) L(u) du, where L is the Laplace transform of W. On a logarithmic
grid that is two FFTs, and the ratio of gamma functions neither grows nor shrinks along Re s = ½.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import loggamma

from cluttercast.model.laws import Transform

_SPACING = 0.1
_LOG_U = (np.arange(1536) - 900) * _SPACING
_LOG_LEVEL = -_LOG_U[::-1]
#: From 150 dB below the mean to 60 dB above it.
_USED = (_LOG_LEVEL > -34.5) & (_LOG_LEVEL < 14)
_S = 0.5 - 2j * np.pi * np.fft.rfftfreq(len(_LOG_U), _SPACING)
_KERNEL = np.exp(loggamma(1 - _S) - loggamma(_S)) / _S
#: A trace of noise makes every transform vanish before the grid ends.
_LEAST_NOISE = 1e-15


@dataclass(frozen=True)
class CellGroups:
    """Cells in groups of like power: the mean |x|² of each group and its share of the samples."""

    power: np.ndarray
    share: np.ndarray

    @classmethod
    def group(cls, power: np.ndarray) -> "CellGroups":
        groups = np.array_split(np.sort(power), min(len(power), 16 if np.ptp(power) else 1))
        return cls(np.array([g.mean() for g in groups]), np.array([len(g) / len(power) for g in groups]))

    def noise_shares(self, noise: float) -> np.ndarray:
        return np.clip(noise / self.power, _LEAST_NOISE, 0.999)


def levels_db(transform: Transform, cells: CellGroups, noise: float, shares: np.ndarray) -> np.ndarray:
    """The intensity over each cell's mean that those shares of the samples exceed."""
    u = np.exp(_LOG_U)
    laplace = np.zeros(len(u))
    for noise_share, weight in zip(cells.noise_shares(noise), cells.share, strict=True):
        laplace += weight * transform(u * (1 - noise_share)) * np.exp(-noise_share * u)
    mellin = np.fft.rfft(laplace * np.sqrt(u))
    below = np.fft.irfft(mellin * _KERNEL)[::-1] * np.exp(_LOG_LEVEL / 2)
    # log(−log P) against log level is straight for Rayleigh clutter and nearly so for the rest.
    curve = np.log(-np.log1p(-np.clip(below[_USED], 1e-15, 1 - 1e-11)))
    log_levels = np.interp(np.log(-np.log(shares)), np.maximum.accumulate(curve), _LOG_LEVEL[_USED])
    return 10 / np.log(10) * log_levels
