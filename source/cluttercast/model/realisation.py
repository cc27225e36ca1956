"""Finds a small filter whose ACF follows a given sequence.

This stands in for the paper's Yule-Walker step, which matches only as many lags as it has taps and so
misses a slow ACF. The sequence's minimum-phase response is reduced to a few modes by its Hankel matrix.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from cluttercast.model.filters import Filter, from_modes
from cluttercast.model.scores import Floats

_ORDERS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 48)
#: The white share added to a spectrum so that its logarithm exists.
_SPECTRAL_FLOOR = 2e-5


def spectrum_of(acf: Floats, padding: int = 2) -> Floats:
    """The spectrum from zero to half the rate, of an ACF given at lags from 0 and zero beyond."""
    size = fft.next_fast_len(padding * len(acf), real=True)
    return fft.dct(np.pad(acf, (0, size + 1 - len(acf))), type=1)


def acf_of(spectrum: Floats) -> Floats:
    acf = fft.idct(spectrum, type=1)
    return acf / acf[0]


def minimum_phase(acf: Floats) -> Floats:
    """The response of unit energy with this ACF, after any negative part of its spectrum is cut off."""
    spectrum = np.maximum(spectrum_of(np.pad(acf, (0, 32)), 4), _SPECTRAL_FLOOR)
    cepstrum = fft.idct(np.log(spectrum), type=1)
    cepstrum[[0, -1]] /= 2
    response = fft.irfft(np.exp(fft.rfft(cepstrum, 2 * len(cepstrum) - 2)))[: len(acf) + 32]
    return response / np.linalg.norm(response)


def shortened(response: Floats, lost_energy: float) -> Floats:
    """The response, of unit energy, without the tail that holds no more than `lost_energy`."""
    remaining = np.cumsum(response[::-1] ** 2)[::-1]
    head = response[: np.count_nonzero(remaining > lost_energy)]
    return head / np.linalg.norm(head)


def reductions(response: Floats, stride: int = 1) -> Iterator[Filter]:
    """Stable filters of rising order that come ever closer to `response`, given at every `stride` steps."""
    length = len(response)
    size = fft.next_fast_len(2 * length, real=True)
    transform = fft.rfft(response, size)

    def hankel_times(vectors: Floats) -> Floats:
        return np.array([fft.irfft(transform * fft.rfft(v, size).conj(), size)[:length] for v in vectors.T]).T

    # The matrix is too large to form, so its leading eigenvectors come from a few products with it.
    basis = np.random.default_rng(0).standard_normal((length, min(_ORDERS[-1] + 8, length)))
    for _ in range(2):
        basis = np.linalg.qr(hankel_times(basis))[0]
    values, vectors = np.linalg.eigh(basis.T @ hankel_times(basis))
    basis = basis @ vectors[:, np.argsort(-np.abs(values))]
    shift, entry = basis[:-1].T @ basis[1:], basis.T @ response
    for order in (order for order in _ORDERS if order <= len(shift)):
        poles, modes = np.linalg.eig(shift[:order, :order])
        if np.linalg.cond(modes) < 1e8:
            residues = (basis[0, :order] @ modes) * np.linalg.solve(modes, entry[:order])
            if stride > 1:
                # A negative pole has no real root. It stands for a small, quick mode, so its sign may go.
                poles = np.where(poles.imag == 0, np.abs(poles), poles) ** (1 / stride)
            yield from_modes(poles, residues)
