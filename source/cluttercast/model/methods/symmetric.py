"""A filter for the paper's method that makes no sawtooth: each jump becomes a bump, which rises as it falls.

The response is a sum of Gaussians with weights that are not negative. So it is positive, which lets the input
keep the law, and smooth. It suits an ACF that is round at lag 0; a cusp there would need a sharp bump.
"""

import math

import numpy as np
from scipy import fft, optimize

from cluttercast.model.correlation import MAX_TAPS, Correlation
from cluttercast.model.filters import Filter, StepAcf, moving_average
from cluttercast.model.realisation import spectrum_of
from cluttercast.model.scores import Floats
from cluttercast.model.tolerances import ACF_TOLERANCE

#: Where a bump is cut, V has an edge. At this share of its peak, the edge lies under any receiver's noise.
_CUT = 1e-9
#: In steps. The pulses between would show the corners of a narrower Gaussian.
_NARROWEST = 2.0
_WIDTHS_PER_OCTAVE = 8


def symmetric_filter(correlation: Correlation, level: float) -> Filter | None:
    """About the shortest that meets the ACF, or None if none of up to `MAX_TAPS` taps does.

    The response goes down to `level` at least, so that a spiky law's deep fades have no edge either.
    """
    if correlation.horizon > 16 * MAX_TAPS:
        return None
    half, cut = MAX_TAPS // 2 - 1, min(level, _CUT)
    wanted = np.pad(correlation.samples(), (0, half))
    # The one symmetric response that has this ACF and a spectrum that is not negative.
    factor = fft.idct(np.sqrt(np.maximum(spectrum_of(wanted), 0)), type=1)[: half + 1]
    factor = np.concatenate([factor[:0:-1], factor])
    widest = half / math.sqrt(-2 * math.log(cut))
    widths = _NARROWEST * 2 ** np.arange(0, math.log2(widest / _NARROWEST), 1 / _WIDTHS_PER_OCTAVE)
    bumps = np.exp(-0.5 * (np.arange(-half, half + 1)[:, None] / widths) ** 2)
    for count in range(1, len(widths) + 1):
        taps = bumps[:, :count] @ optimize.nnls(bumps[:, :count], factor, maxiter=1000)[0]
        taps = taps[taps > cut * taps.max()]
        if len(taps) and _miss(taps, correlation) < ACF_TOLERANCE / 2:
            return moving_average(taps / taps.max())
    return None


def _miss(taps: Floats, correlation: Correlation) -> float:
    acf = np.correlate(taps, taps, "full")[len(taps) - 1 :] / (taps @ taps)
    return correlation.error(StepAcf(np.arange(len(acf), dtype=float), acf))
