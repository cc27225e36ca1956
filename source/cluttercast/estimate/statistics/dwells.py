"""What Doppler detectors meet: the law of each bin's power, alone and over its neighbours."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cluttercast.measure.detectors import DWELL, levels_db, over_surroundings
from cluttercast.measure.spectra import spectrogram
from cluttercast.model.shares import PER_DB

#: The shares of the dwells whose levels are kept: of a bin's power, and of its ratio to others.
SHARES = np.array([0.85, 0.5, 0.1, 0.01, 1e-3, 1e-4])
RATIO_SHARES = np.array([0.1, 0.01, 1e-3])
#: Power is counted from this far below the mean, which is above the taper's sidelobes.
FAINTEST = np.float32(1e-7)

_BINS, _PROBES = 64, 24
_LONGEST_DWELL = 1024
#: Bins this far apart have independent speckle.
_APART = 4


@dataclass(frozen=True)
class DwellPlan:
    """How a sea is looked at. Ratios and covariances are taken only at some of the bins, the probes."""

    length: int
    bins: np.ndarray
    #: Indexes into `bins`.
    probes: np.ndarray
    #: The pairs of probes whose speckle is independent.
    pairs: tuple[np.ndarray, ...]
    #: (bin, probe): weights that give a probe's usual power from that in the other bins.
    others: np.ndarray
    #: (bin, 2): weights that give the power's first moment about the recording's centroid, and the power.
    moments: np.ndarray

    @classmethod
    def for_sea(cls, segments: np.ndarray, speckle_pulses: int) -> "DwellPlan":
        """A dwell that resolves the spectrum. If it has many bins, most are taken where the clutter is."""
        longest = min(_LONGEST_DWELL, segments.shape[1] // 64, 8 * speckle_pulses)
        length = max(DWELL, 1 << int(np.log2(max(longest, 1))))
        power = spectrogram(segments, length) + FAINTEST
        (strong_db,) = levels_db(power, [0.01])
        height = np.clip(strong_db - np.quantile(strong_db, 0.2) - 3, 0, 15)
        interest = 1 / length + height / max(height.sum(), 1e-9)
        bins = np.arange(length) if length == _BINS else _spread(interest, _BINS)
        probes = _spread(interest[bins] * np.gradient(bins), _PROBES)

        gaps = np.subtract.outer(bins, bins[probes])
        apart = np.minimum(gaps % length, -gaps % length) >= _APART
        usual = np.nanmean(power[..., bins] / power.mean(2, keepdims=True), axis=(0, 1))
        others = apart / apart.sum(0) * usual[probes] / usual[:, None]
        turns = np.exp(2j * np.pi * np.arange(length) / length)
        centre = np.exp(1j * np.angle(np.nanmean(power, axis=(0, 1)) @ turns))
        moments = np.column_stack([(turns[bins] / centre).imag / (2 * np.pi), np.ones(len(bins))])
        return cls(
            length,
            bins,
            probes,
            pairs=np.nonzero(np.tril(apart[probes])),
            others=others.astype(np.float32),
            moments=(moments * np.gradient(bins)[:, None]).astype(np.float32),
        )


def _spread(weights: np.ndarray, count: int) -> np.ndarray:
    """At most `count` indexes, as dense as the weights."""
    return np.unique(np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count * weights.sum()))


class DwellStatistics(NamedTuple):
    """Of natural logarithms of power, in samples of unit mean power. NaN where there are too few dwells."""

    #: (share, bin): what a fixed threshold meets.
    levels: np.ndarray
    #: (ratio share, probe): a bin over the dwell's other bins, which is what a normalised filter meets.
    contrasts: np.ndarray
    #: (ratio share, probe): a bin over its own surroundings in time, which is what a CFAR detector meets.
    surges: np.ndarray
    #: (pair,)
    covariances: np.ndarray
    #: (1,): over the PRF, from the recording's.
    centroid: np.ndarray

    def flat(self) -> np.ndarray:
        return np.concatenate([part.ravel() for part in self])


@dataclass(frozen=True)
class Dwells:
    """A sea's statistics, and how much each counts in a misfit."""

    statistics: DwellStatistics
    count: int
    #: Flat. The weighted misses have a root sum of squares that is about a typical level's miss in dB.
    weights: np.ndarray

    def misfit_db(self, flat: np.ndarray) -> float:
        return float(np.linalg.norm(np.nan_to_num((flat - self.statistics.flat()) * self.weights)))


#: What each level and each ratio counts for, and the dwells that must lie above it before it counts in full.
_LEVEL_WEIGHTS, _RATIO_WEIGHTS, _DWELLS_ABOVE = (
    np.array([0.25, 0.5, 0.5, 0.5, 0.4, 0.25]),
    np.array([0.4, 0.5, 0.5]),
    4,
)
#: A correlation between two bins that is off by 1 counts as a level that is off by this.
_CORRELATION_DB = 4.0
#: So does a centroid that is off by the PRF.
_CENTROID_DB = 200.0
#: From this level on a miss counts by the false alarms that it would bring, and so for more in a bin whose
#: level rises by less than this over the two decades before it.
_TAIL, _USUAL_RISE_DB = 4, 15.0


def measure_dwells(segments: np.ndarray, plan: DwellPlan) -> Dwells:
    power = spectrogram(segments, plan.length)[..., plan.bins] + FAINTEST
    probed = power[..., plan.probes]
    logs, surges = np.log(probed[~np.isnan(probed[..., 0])]), over_surroundings(probed)
    covariance = np.cov(logs.T)
    statistics = DwellStatistics(
        levels=PER_DB * levels_db(power, SHARES),
        contrasts=PER_DB * levels_db(probed / (power @ plan.others), RATIO_SHARES),
        surges=PER_DB * levels_db(surges, RATIO_SHARES),
        covariances=covariance[plan.pairs],
        centroid=np.divide(*plan.moments.T[:, None] @ np.nanmean(power, axis=(0, 1), dtype=float)),
    )

    def trusted(weights: np.ndarray, above: np.ndarray, columns: int) -> np.ndarray:
        weights = weights * np.where(above < 0.8, 0, np.minimum(above / _DWELLS_ABOVE, 1))
        return np.repeat(weights[:, None] / PER_DB / np.sqrt(columns), columns, axis=1)

    (one, other), spreads = plan.pairs, np.sqrt(covariance.diagonal()) + 1e-3
    weights = DwellStatistics(
        levels=trusted(_LEVEL_WEIGHTS, SHARES * len(logs), len(plan.bins)),
        contrasts=trusted(_RATIO_WEIGHTS, RATIO_SHARES * len(logs), len(plan.probes)),
        surges=trusted(_RATIO_WEIGHTS, RATIO_SHARES * np.isfinite(surges[..., 0]).sum(), len(plan.probes)),
        covariances=_CORRELATION_DB / np.sqrt(len(one)) / (spreads[one] * spreads[other]),
        centroid=np.array([_CENTROID_DB]),
    )
    rise_db = np.nan_to_num(statistics.levels[_TAIL] - statistics.levels[_TAIL - 2], nan=np.inf) / PER_DB
    weights.levels[_TAIL:] *= np.clip(_USUAL_RISE_DB / np.maximum(rise_db, 1e-3), 0.6, 2.5)
    return Dwells(statistics, len(logs), weights.flat())
