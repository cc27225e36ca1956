"""Correlation over time: at every lag of samples that are at hand, or at a few lags of a stream."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, special

from cluttercast.measure.power import intensity


def lag_products(rows: np.ndarray, lags: int) -> np.ndarray:
    """The mean of x[t + k] · conj(x[t]) along the rows for k below `lags`, skipping NaN."""
    size = fft.next_fast_len(rows.shape[1] + lags, real=True)
    forward, back = (fft.fft, fft.ifft) if np.iscomplexobj(rows) else (fft.rfft, fft.irfft)

    def sums(values: np.ndarray) -> np.ndarray:
        groups = np.array_split(values, -(-values.size // (1 << 18)))
        return back(sum(intensity(forward(group, size)).sum(0) for group in groups), size)[:lags]

    valid = np.isfinite(rows)
    if valid.all():
        return sums(rows) / (len(rows) * (rows.shape[1] - np.arange(lags)))
    return sums(np.where(valid, rows, 0)) / np.maximum(sums(valid.astype(float)).real, 1)


class Pairs:
    """Rows a fixed lag apart, across the joins of a stream. Keeps as many as the longest lag needs."""

    def __init__(self, lags: Sequence[int] | np.ndarray) -> None:
        self.lags = np.asarray(lags)
        self._past: np.ndarray | None = None

    def forget(self) -> None:
        self._past = None

    def advance(self, rows: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """For each lag that can be spanned: its index, rows of `rows`, and the rows that lag before them."""
        joined = rows if self._past is None else np.concatenate([self._past, rows])
        self._past = joined[-int(self.lags.max()) :]
        for index, lag in enumerate(self.lags):
            start = max(len(joined) - len(rows), lag)
            if start < len(joined):
                yield index, joined[start:], joined[start - lag : len(joined) - lag]


def present(products: np.ndarray, axis: int) -> np.ndarray:
    """How many products of phasors along `axis` are of two samples that have a phase."""
    # Those are never zero in both parts, and one 64-bit comparison is the quick way to test both.
    both = products.view(np.uint64) & np.uint64(0x7FFFFFFF7FFFFFFF)
    if both.all():
        return np.full(products.shape[1 - axis], products.shape[axis])
    return np.count_nonzero(both, axis)


def phase_correlation(size: ArrayLike) -> np.ndarray:
    """|E[a conj(b) / |a b|]| for circular Gaussians with this correlation: (π/4) ρ ₂F₁(½, ½; 2; ρ²)."""
    size = np.minimum(size, 1.0)
    return np.pi / 4 * size * special.hyp2f1(0.5, 0.5, 2, size**2)
