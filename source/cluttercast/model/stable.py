"""The CDF, density and quantiles of positive stable laws, tempered or not, by Laplace inversion.

The transform is L(s) = exp(-(k/α)((b + s)^α - b)), with b = 1 when tempered and 0 when not. The Bromwich
contour is bent into two rays that leave the saddle point, so each tail keeps its relative accuracy, and the
trapezoid rule in the logarithm of the distance along a ray converges exponentially.
"""

import numpy as np
from scipy import special
from scipy.interpolate import CubicHermiteSpline

from cluttercast.errors import InputError
from cluttercast.model.scores import LAST_SCORE, Floats, normal_pdf

_SPACING = 0.08
#: Half way between the imaginary axis and the angle past which a near-Gaussian transform grows.
_RAY = np.exp(np.arange(np.log(1e-14), np.log(1e9), _SPACING) + 0.625j * np.pi)
_LOG_LIMIT = 575.0
#: The table is refined until halving an interval moves the score by less than this.
_SCORE_TOLERANCE = 1e-6
_LOG_NEGLIGIBLE = -41.0


class StableTable:
    """The normal score as a spline of log y, good to about 1e-7 out to probabilities of 1e-17."""

    def __init__(self, alpha: float, k: float, tempered: bool) -> None:
        self._alpha, self._k, self._base = alpha, k, float(tempered)
        with np.errstate(all="ignore"):
            self._spline = self._tabulate()
        self._ends = self._spline.x[[0, -1]]

    def score(self, y: Floats) -> tuple[Floats, Floats]:
        """The score of y and its slope in y."""
        with np.errstate(all="ignore"):
            t = np.log(np.maximum(y, 0))
            inside = np.clip(t, *self._ends)
            z = np.where(t < inside, -np.inf, np.where(t > inside, np.inf, self._spline(inside)))
            return z, self._spline(inside, 1) * np.exp(-inside)

    def at_score(self, z: Floats) -> Floats:
        nodes = self._spline.x
        t = np.interp(z, self._spline(nodes), nodes)
        for _ in range(3):
            t = np.clip(t - (self._spline(t) - z) / self._spline(t, 1), *self._ends)
        return np.exp(t)

    def _tabulate(self) -> CubicHermiteSpline:
        t = np.linspace(*self._bracket(), 33)
        z, slope = self._invert(t)
        rough = np.ones(len(t) - 1, bool)
        for _ in range(40):
            at = np.flatnonzero(rough & (z[1:] > -LAST_SCORE) & (z[:-1] < LAST_SCORE))
            if not (np.isfinite(z).all() and np.isfinite(slope).all()) or len(t) > 20_000:
                break
            if len(at) == 0:
                return CubicHermiteSpline(t, z, slope)
            middle = (t[at] + t[at + 1]) / 2
            new_z, new_slope = self._invert(middle)
            missed = np.abs(CubicHermiteSpline(t, z, slope)(middle) - new_z) > _SCORE_TOLERANCE
            rough[:] = False
            rough[at] = missed
            rough = np.insert(rough, at + 1, missed)
            t, z, slope = (np.insert(a, at + 1, b) for a, b in ((t, middle), (z, new_z), (slope, new_slope)))
        raise InputError("texture.alpha, gamma and eta are too extreme for the law to be computed")

    def _log_saddle(self, t: Floats) -> Floats:
        """log(b + s) where sy + log L(s) is least."""
        return np.clip((np.log(self._k) - t) / (1 - self._alpha), -_LOG_LIMIT, _LOG_LIMIT + 50)

    def _log_transform(self, log_w: np.ndarray) -> np.ndarray:
        power = special.expm1(self._alpha * log_w) if self._base else np.exp(self._alpha * log_w)
        return -self._k / self._alpha * power

    def _bracket(self) -> tuple[float, float]:
        """Logarithms of y beyond which either tail is negligible, by Chernoff's bound."""

        def edge(inner: float, outer: float) -> float:
            for _ in range(60):
                t = np.array((inner + outer) / 2)
                log_w = self._log_saddle(t)
                bound = (np.exp(log_w) - self._base) * np.exp(t) + self._log_transform(log_w).real
                inner, outer = (float(t), outer) if bound > _LOG_NEGLIGIBLE else (inner, float(t))
            return inner

        if self._base:
            return edge(np.log(self._k), -_LOG_LIMIT), edge(np.log(self._k), _LOG_LIMIT)
        top = min((np.log(self._k / self._alpha) - _LOG_NEGLIGIBLE) / self._alpha, _LOG_LIMIT)
        return edge(top, -_LOG_LIMIT), top

    def _invert(self, t: Floats) -> tuple[Floats, Floats]:
        """The score at each log y, and its slope in log y."""
        y, saddle = np.exp(t), np.exp(self._log_saddle(t))
        # The CDF's integrand has a pole at s = 0 that must stay to the left.
        tail, density = self._integrate(y, np.maximum(saddle, self._base + 0.5 / y), upper=False)
        upper = ~(tail < 0.5)
        apex = np.maximum(np.minimum(saddle, self._base), 1 / y)
        tail[upper], density[upper] = self._integrate(y[upper], apex[upper], upper=True)
        z = np.where(upper, -1, 1) * special.ndtri(tail)
        return z, density / normal_pdf(z)

    def _integrate(self, y: Floats, apex: Floats, upper: bool) -> tuple[Floats, Floats]:
        """One tail's probability and y times the density, along rays from b + s = apex."""
        y, apex = y[:, None], apex[:, None]
        sy = (apex - self._base) * y + _RAY
        log_l = self._log_transform(np.log(apex) + special.log1p(_RAY / (y * apex)))
        body = np.exp(sy + log_l)
        if upper:
            # L - 1 has no pole at 0, and keeps its accuracy in a power-law tail, where L is nearly 1.
            body = np.where(np.abs(log_l) < 1, np.exp(sy) * special.expm1(log_l), body - np.exp(sy))
        body *= _RAY * (_SPACING / np.pi)
        return (-1 if upper else 1) * (body / sy).imag.sum(axis=1), body.imag.sum(axis=1)
