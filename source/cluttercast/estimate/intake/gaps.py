"""Bridges short gaps in the excerpt, since a spectrum needs unbroken runs of pulses.

The missing samples get the values that a linear predictor finds least surprising. They serve the spectrum
and the correlations only; levels and power come from the samples that are there.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

from cluttercast.measure.power import intensity

_ORDER = 6
_LONGEST_GAP = 8
_TRAINING_RUNS = 1 << 15
_SAMPLES_AT_ONCE = 1 << 17


def bridge_gaps(segments: np.ndarray) -> None:
    """Fill the short runs of NaN in (segments, pulses), in place."""
    broken = np.flatnonzero(np.isnan(segments).any(1))
    if not len(broken) or (taps := _whitening_taps(segments)) is None:
        return
    for rows in np.array_split(broken, -(-len(broken) * segments.shape[1] // _SAMPLES_AT_ONCE)):
        segments[rows] = _bridged(segments[rows], taps)


def _bridged(segments: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Least squares on the errors of predicting forwards and backwards, so that the ends are served too."""
    missing = np.isnan(segments)
    long = ndimage.binary_opening(missing, np.ones((1, _LONGEST_GAP + 1)))
    # Laid end to end, with a long gap between one segment and the next.
    spaced = [(0, 0), (_ORDER, _ORDER)]
    at = np.flatnonzero(np.pad(missing & ~long, spaced))
    known = np.pad(np.where(long, np.nan, np.nan_to_num(segments)), spaced, constant_values=np.nan).ravel()
    if not len(at):
        return segments
    touched, unknown = at[:, None] + np.arange(_ORDER + 1), np.arange(len(at)).repeat(_ORDER + 1)
    normal, pull = 1e-9 * sparse.identity(len(at)), np.zeros(len(at), complex)
    for weights in (taps, taps[::-1].conj()):
        errors = np.convolve(known, weights)
        entries = (weights * np.isfinite(errors[touched])).ravel()
        effect = sparse.csc_matrix((entries, (touched.ravel(), unknown)), (len(errors), len(at)))
        normal += effect.conj().T @ effect
        pull += effect.conj().T @ np.nan_to_num(errors)
    known[at] = -spsolve(normal.tocsc(), pull, permc_spec="NATURAL")
    return known.reshape(len(segments), -1)[:, _ORDER:-_ORDER]


def _whitening_taps(segments: np.ndarray) -> np.ndarray | None:
    """The filter that leaves the prediction error, or None if there are too few unbroken runs to tell."""
    every = max(1, segments.size // _TRAINING_RUNS) | 1
    runs = sliding_window_view(segments, _ORDER + 1, axis=1)[:, :: min(every, segments.shape[1] // 8)]
    runs = runs.reshape(-1, _ORDER + 1)
    power = intensity(runs).mean(1)
    usable = power > 0
    if usable.sum() < 16 * _ORDER:
        return None
    runs = runs[usable] / np.sqrt(power[usable] + np.median(power[usable]))[:, None]
    return np.append(1, -np.linalg.lstsq(runs[:, -2::-1], runs[:, -1], rcond=1e-4)[0])
