"""Doppler spectra of (segments, pulses), where a segment is a stretch of one cell."""

from typing import TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from cluttercast.measure.power import intensity

Frequencies = TypeVar("Frequencies", float, np.ndarray)

_BLACKMAN_HARRIS = (0.35875, -0.48829, 0.14128, -0.01168)
_PIECE_SAMPLES = 1 << 16


def pieces(segments: np.ndarray) -> list[slice]:
    """Runs of segments small enough for the work on them to stay in the cache."""
    count = max(_PIECE_SAMPLES // max(segments.shape[1], 1), 1)
    return [slice(first, first + count) for first in range(0, len(segments), count)]


def windows(segments: np.ndarray, length: int) -> np.ndarray:
    """(segments, pulses) cut into (segments, windows, length); a remainder is left out."""
    count = segments.shape[1] // length
    return segments[:, : count * length].reshape(len(segments), count, length)


def whole_windows(segments: np.ndarray, length: int) -> np.ndarray:
    """(windows, length): those of all segments that have no sample missing."""
    blocks = windows(segments, length).reshape(-1, length)
    return blocks[np.isfinite(blocks).all(1)]


def blackman_harris(length: int) -> np.ndarray:
    """A taper whose sidelobes are 92 dB down."""
    turn = 2 * np.pi * np.arange(length) / length
    return np.cos(np.outer(turn, np.arange(4))) @ _BLACKMAN_HARRIS


def periodograms(blocks: np.ndarray, taper: np.ndarray) -> np.ndarray:
    """Along the last axis, in FFT order. White noise gives its own power in every bin."""
    return intensity(fft.fft(blocks * taper)) / np.sum(np.square(taper))


def aliased(frequency: Frequencies, prf: float) -> Frequencies:
    """As it shows within half the PRF of zero."""
    return (frequency + prf / 2) % prf - prf / 2


def spectrogram(segments: np.ndarray, length: int) -> np.ndarray:
    """(segments, dwells, bins) in single precision, of tapered dwells that overlap by half.

    A dwell with a sample missing is NaN.
    """
    dwells = sliding_window_view(segments.astype(np.complex64, copy=False), length, axis=1)[:, :: length // 2]
    power, taper = np.empty(dwells.shape, np.float32), blackman_harris(length).astype(np.float32)
    for rows in pieces(segments):
        power[rows] = periodograms(dwells[rows], taper)
    return power
