"""Would a detector that was tuned on a clone behave the same on the recording? Six figures that say.

Both sides are (segments, pulses), where a segment is a stretch of one cell, with NaN for what is missing.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, stats

from cluttercast.measure.power import decibels, intensity
from cluttercast.measure.spectra import pieces, spectrogram, whole_windows, windows

#: Each detector's threshold is set on the clone, bin by bin, for this false-alarm rate.
PROMISED = 1e-3
DWELL = 64
#: The CFAR detector takes its mean from so many dwells on each side, beyond so many guards.
_TRAINING, _GUARDS = 16, 2
_FILTER_PULSES = 16
_SKEW_PULSES = 128
_FAINTEST = 1e-37
#: A power over this stays within single precision.
_SILENT = 1e-30


@dataclass(frozen=True)
class DetectorFigures:
    """A figure that the recording is too short for is NaN."""

    #: The worst miss of the intensities that 50%, 10%, 1% and 0.1% of the samples exceed.
    levels_db: float
    #: The mean miss of the powers that 50%, 10% and 1% of the dwells exceed in each Doppler bin.
    bins_db: float
    #: False alarms on the recording over those promised: by a fixed threshold in each bin, by one that
    #: follows the bin's mean over time, and by the normalised matched filter.
    fixed: float
    cfar: float
    matched: float
    #: Of the clone's changes in log power. A sea rises as it falls, and has none.
    skew: float


def detector_figures(recording: np.ndarray, clone: np.ndarray) -> DetectorFigures:
    sides = recording.astype(np.complex64, copy=False), clone.astype(np.complex64, copy=False)
    levels = [levels_db(intensity(side).reshape(-1, 1), [0.5, 0.1, 0.01, 0.001]) for side in sides]
    spectra = [spectrogram(side, DWELL) for side in sides]
    bins = [levels_db(side, [0.5, 0.1, 0.01]) for side in spectra]
    filters = _matched_filters(sides[1])
    return DetectorFigures(
        levels_db=float(np.abs(levels[0] - levels[1]).max()),
        bins_db=float(np.abs(bins[0] - bins[1]).mean()),
        fixed=_over_promised(*spectra),
        cfar=_over_promised(*map(over_surroundings, spectra)),
        matched=_over_promised(*(_matches(side, filters) for side in sides)),
        skew=_rise_skew(sides[1]),
    )


def _whole_rows(values: np.ndarray) -> np.ndarray:
    """(..., bins) as (rows, bins), without the rows that are missing."""
    rows = values.reshape(-1, values.shape[-1])
    whole = ~np.isnan(rows[:, 0])
    return rows if whole.all() else rows[whole]


def levels_db(values: np.ndarray, shares: list[float] | np.ndarray) -> np.ndarray:
    """(share, bin): the level that each share of the values, (..., bins), exceeds."""
    by_bin = _whole_rows(values).T.astype(np.float32, order="C")
    if not by_bin.size:
        return np.full((len(shares), len(by_bin)), np.nan)
    places = (1 - np.asarray(shares)) * (by_bin.shape[1] - 1)
    return decibels(np.transpose([_at_ranks(own, places) for own in by_bin]), _FAINTEST)


def _at_ranks(powers: np.ndarray, places: np.ndarray) -> np.ndarray:
    """As if sorted. Only those whose leading bits could hold a place are, as some processors sort slowly."""
    leading = (powers.view(np.int32) >> 16) & 0x7FFF
    counts = np.bincount(leading)
    ends, wanted = np.cumsum(counts), np.zeros(len(counts), bool)
    holding = np.searchsorted(ends, [np.floor(places), np.ceil(places)], side="right")
    wanted[holding] = True
    passed_over = np.cumsum(counts * ~wanted)[holding[0]]
    near = np.sort(powers[wanted.take(leading)])
    return np.interp(places - passed_over, np.arange(len(near)), near)


def over_surroundings(spectra: np.ndarray) -> np.ndarray:
    """Each bin over its own mean in the dwells before and after, for the dwells that have both."""
    reach = _TRAINING + _GUARDS
    count = max(spectra.shape[1] - 2 * reach, 0)
    # Sums of 2, 4, 8 and 16 dwells. A running sum would lose the quiet spells that follow a spike.
    sums, width = spectra, 1
    while width < _TRAINING:
        sums, width = sums[:, :-width] + sums[:, width:], 2 * width
    around = sums[:, :count] + sums[:, reach + _GUARDS + 1 :][:, :count]
    np.maximum(around / (2 * _TRAINING), _SILENT, out=around)
    return np.divide(spectra[:, reach : reach + count], around, out=around)


def _over_promised(recording: np.ndarray, clone: np.ndarray) -> float:
    decisions = _whole_rows(recording)
    if not decisions.size or not clone.size:
        return np.nan
    return float(np.mean(decisions > 10 ** (levels_db(clone, [PROMISED]) / 10)) / PROMISED)


def _unit_vectors(segments: np.ndarray) -> np.ndarray:
    vectors = whole_windows(segments, _FILTER_PULSES)
    sizes = np.sqrt(intensity(vectors).sum(1, keepdims=True))
    return (vectors / np.maximum(sizes, _FAINTEST))[sizes[:, 0] > 0]


def _matched_filters(clone: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matrix that whitens the clone's dwells, and the whitened tone of each bin at unit length."""
    parts = (_unit_vectors(clone[rows]).astype(complex) for rows in pieces(clone))
    products = np.sum([vectors.T @ vectors.conj() for vectors in parts], axis=0)
    # The load keeps clutter that has no noise invertible, and lies below single precision.
    covariance = products / products.trace().real + 1e-14 * np.eye(_FILTER_PULSES)
    whitening = linalg.inv(linalg.cholesky(covariance, lower=True))
    tones = whitening @ linalg.dft(_FILTER_PULSES).conj()
    return whitening.T.astype(np.complex64), (tones / linalg.norm(tones, axis=0)).conj().astype(np.complex64)


def _matches(segments: np.ndarray, filters: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """The share of each whitened dwell's energy that lies along each tone."""
    whitened = (_unit_vectors(segments[rows]) @ filters[0] for rows in pieces(segments))
    return np.concatenate(
        [intensity(own @ filters[1]) / intensity(own).sum(1, keepdims=True) for own in whitened]
    )


def _rise_skew(segments: np.ndarray) -> float:
    changes = np.diff(decibels(intensity(windows(segments, _SKEW_PULSES)).mean(2), _FAINTEST))
    return float(stats.skew(changes.astype(float), axis=None)) if changes.size > 2 else np.nan
