"""Correlation of the texture in time and along range.

Speckle is independent of the texture, so once it has decorrelated, the covariance of the intensity is
that of the texture. Shorter lags are left out, or corrected when the texture is too fast for that.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from cluttercast.estimate.statistics.measurement import Measurement
from cluttercast.estimate.statistics.spectrum import Spectrum
from cluttercast.measure.lags import lag_products
from cluttercast.measure.power import intensity

#: Look this far for a swell, however fast the texture decorrelates.
_SWELL_SEARCH_S = 25.0
_NEARLY_RAYLEIGH = 0.25


@dataclass(frozen=True)
class Covariance:
    """Covariance of the texture, averaged in bins of lag. The scale is that of the intensity."""

    lags_s: np.ndarray
    widths_s: np.ndarray
    values: np.ndarray
    #: Where it first falls to 1/e.
    scale_s: float
    #: Whether the texture decorrelates about as fast as the speckle.
    fast: bool
    #: Whether there is more texture than chance would give.
    significant: bool


def texture_covariance(measured: Measurement, spectrum: Spectrum) -> Covariance:
    """From the series of the whole recording, or from single pulses if that is too coarse."""
    span, series = measured.series_span, measured.series
    variance = measured.second_moment / 2 - 1
    chance = np.sqrt(spectrum.speckle_pulses / measured.samples)
    first = _first_clear_lag(measured, spectrum)
    slow = None
    if 4 * first < len(series) // 3:
        values = lag_products(series.T - np.nanmean(series), len(series) // 3)
        start = values[first : 4 * first].mean()
        slow = _binned(values, first, span / measured.prf_hz, fast=False, significant=start > 3 * chance)
        # In a nearly Rayleigh sea, a wandering spectrum leaves as much at short lags as the texture does.
        dominant = start > 0.3 * variance and slow.scale_s > 3 * slow.lags_s[0]
        if slow.significant and (dominant or variance < _NEARLY_RAYLEIGH):
            return slow
    if slow is not None and variance < 8 * chance:
        return slow
    # E[I·I′] = 1 + C + |ρ|² (1 + C) for texture covariance C and speckle correlation ρ.
    level = intensity(measured.excerpt)
    products = lag_products(level / np.nanmean(level), len(spectrum.correlation))
    speckle = np.maximum(np.abs(spectrum.correlation), spectrum.phase_correlation) ** 2
    values = products / (1 + speckle) - 1
    fine = _binned(values, 0, 1 / measured.prf_hz, fast=True, significant=variance > 8 * chance)
    return replace(
        fine, fast=fine.scale_s < min(10 * spectrum.speckle_pulses / measured.prf_hz, fine.lags_s[-1])
    )


def _first_clear_lag(measured: Measurement, spectrum: Spectrum) -> int:
    """The least lag in the series at which two of its spans share no speckle."""
    span = measured.series_span
    return math.ceil(spectrum.speckle_pulses / span) + 1 if span > 1 else spectrum.speckle_pulses


def _binned(values: np.ndarray, first: int, spacing_s: float, *, fast: bool, significant: bool) -> Covariance:
    def bins(stop: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        # Bins widen with lag until there are about 200 to the span.
        edges = [first]
        while edges[-1] < stop:
            edges.append(min(stop, edges[-1] + max(1, min(edges[-1] // 3, stop // 200))))
        starts, widths = np.array(edges[:-1]), np.diff(edges)
        return starts + (widths - 1) / 2, widths, np.add.reduceat(values[:stop], starts) / widths

    lags, _, means = bins(len(values))
    fallen = means < (means[0] if fast else means[:4].mean()) / np.e
    # A curve that never falls belongs to a texture that is slower than the recording can show.
    scale = max(1.0, lags[np.argmax(fallen)] if fallen.any() else 4 * lags[-1])
    reach = 20 * scale if fast else max(20 * scale, _SWELL_SEARCH_S / spacing_s)
    lags, widths, means = bins(min(len(values), max(int(reach), first + 8)))
    return Covariance(
        lags_s=lags * spacing_s,
        widths_s=widths * spacing_s,
        values=means,
        scale_s=float(scale * spacing_s),
        fast=fast,
        significant=bool(significant),
    )


def range_correlation(measured: Measurement, spectrum: Spectrum, curve: Covariance) -> np.ndarray:
    """Correlation of the texture by distance in cells, from 0; just [1] for a single cell.

    Cells are compared a speckle time apart, since the speckle of neighbouring cells may be correlated too.
    """
    series = measured.series
    if series.shape[1] < 2 or not curve.significant:
        return np.ones(1)
    lags = min(max(2, series.shape[1] // 2), 512)
    valid = np.isfinite(series)
    centred = np.where(valid, series - np.nanmean(series), 0)
    gap = _first_clear_lag(measured, spectrum)
    apart = 2 * gap * measured.series_span < curve.scale_s * measured.prf_hz and 2 * gap < len(series)
    gap = gap if apart else 0
    size = series.shape[1] + lags

    def sums(values: np.ndarray) -> np.ndarray:
        spectra = np.fft.rfft(values, size)
        cross = np.einsum("ij,ij->j", spectra[gap:], spectra[: len(spectra) - gap].conj())
        return np.fft.irfft(cross.real, size)[:lags]

    covariance = sums(centred) / np.maximum(sums(valid.astype(float)), 1)
    if not apart:
        # At the same instant a cell's own speckle adds to its variance, so take that from the curve.
        within = np.arange(measured.series_span)
        blocked = np.interp(within / measured.prf_hz, curve.lags_s, curve.values)
        covariance[0] = np.average(blocked, weights=(len(within) - within) * np.where(within, 2, 1))
    return covariance / max(covariance[0], 1e-12)
