"""What a memoryless curve does to the correlation of a Gaussian process, and how to undo it."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, optimize, special

from cluttercast.model.realisation import acf_of, minimum_phase, shortened, spectrum_of
from cluttercast.model.scores import Floats

#: A power-law tail holds a good share of its variance at scores that no run will ever see.
_SCORES = np.linspace(-36, 36, 4609)
_WEIGHTS = special.softmax(-(_SCORES**2) / 2)
_HERMITE_TERMS = 256
_GRID = np.sin(np.linspace(-np.pi / 2, np.pi / 2, 4001))
#: A pre-distorted ACF that comes this close needs no search.
_CLOSE_ENOUGH = 1e-3
#: The search gets about this many lag evaluations.
_SEARCH_WORK = 4_000_000


Curve = Callable[[Floats], Floats]


def _centred(curve: Curve) -> Floats:
    values = np.minimum(curve(_SCORES), 1e150)
    return values - _WEIGHTS @ values


def variance_of(curve: Curve) -> float:
    return float(_WEIGHTS @ _centred(curve) ** 2)


class Distortion:
    """Maps the correlation r of Gaussian inputs to Σ cₙ² rⁿ, with cₙ the curve's Hermite coefficients."""

    def __init__(self, curve: Curve, variance: float | None = None) -> None:
        """`variance` is that of the curve's values, where it is known better than by quadrature."""
        weighted = _WEIGHTS * _centred(curve) / math.sqrt(variance or variance_of(curve))
        shares, older, hermite = [0.0], np.ones_like(_SCORES), _SCORES
        for n in range(1, _HERMITE_TERMS):
            shares.append(float(weighted @ hermite) ** 2)
            older, hermite = hermite, (_SCORES * hermite - math.sqrt(n) * older) / math.sqrt(n + 1)
        values = np.polynomial.polynomial.polyval(_GRID, shares)
        # What the low orders leave out counts only where the correlation is close to 1.
        values += (1 - values[-1]) * np.maximum(_GRID, 0) ** (2 * _HERMITE_TERMS)
        self._values = np.maximum.accumulate(values)
        self._slopes = np.gradient(self._values, _GRID)

    def __call__(self, gaussian: ArrayLike) -> Floats:
        return np.interp(np.asarray(gaussian, float), _GRID, self._values)

    def of(self, acf: Curve) -> Curve:
        """The ACF after the curve, of a Gaussian process that has this one."""
        return lambda lags: self(acf(lags))

    def inverse(self, correlation: ArrayLike) -> Floats:
        return np.interp(np.asarray(correlation, float), self._values, _GRID)

    def undo(self, wanted: Floats) -> Floats:
        """A valid Gaussian ACF whose distortion comes as close as it can to `wanted`, given at lags from 0.

        The plain inverse may ask for a correlation below -1, or have a spectrum that is negative in places.
        Then a search over spectra that are not negative takes over.
        """
        starts = [np.maximum(spectrum_of(r), 0) for r in (self.inverse(wanted), wanted)]
        wanted = np.pad(wanted, (0, len(starts[0]) - len(wanted)))

        def miss(spectrum: Floats) -> float:
            return float(np.abs(self(acf_of(spectrum)) - wanted).max())

        best = min(starts, key=miss)
        if miss(best) > _CLOSE_ENOUGH:
            best = min(best, self._search(best, wanted, miss(best)), key=miss)
        return acf_of(best)

    def _search(self, spectrum: Floats, wanted: Floats, scale: float) -> Floats:
        ends = np.ones(len(wanted))
        ends[[0, -1]] = 0.5

        def loss(root: Floats) -> tuple[float, Floats]:
            """The logarithm of the sum of fourth powers of the misses, and its gradient."""
            raw = fft.dct(root**2, type=1)
            acf = raw / raw[0]
            misses = (self(acf) - wanted) / scale
            total = float((misses**4).sum()) + 1e-6
            by_acf = 4 * misses**3 * np.interp(acf, _GRID, self._slopes) / (scale * total)
            by_acf[0] -= by_acf @ acf
            return math.log(total), 2 * root * ends * fft.dct(by_acf / ends, type=1) / raw[0]

        start = np.sqrt(spectrum + 1e-4)
        options = {"maxiter": int(np.clip(_SEARCH_WORK // len(wanted), 10, 200))}
        return optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x ** 2

    def range_taps(self, length_cells: float) -> tuple[Floats, float]:
        """A filter along range that gives exp(-lag / length) after the curve, and its largest miss."""
        if not length_cells:
            return np.ones(1), 0.0
        wanted = np.exp(-np.arange(math.ceil(9 * length_cells) + 2) / length_cells)
        taps = shortened(minimum_phase(self.undo(wanted)), 1e-5)
        size = 2 * max(len(taps), len(wanted))
        achieved = self(fft.irfft(np.abs(fft.rfft(taps, size)) ** 2, size)[: len(wanted)])
        return taps, float(np.abs(achieved - wanted).max())
