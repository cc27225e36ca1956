"""Fits the simplest ACFs, in time and along range, that explain the measured texture covariance.

Every candidate in time is a case of (1 − w)·exp(−τ/t₁) + w·exp(−τ/t₀)·(1 − d + d·cos(2πτ/T)).
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from cluttercast.estimate.statistics.covariance import Covariance
from cluttercast.estimate.statistics.measurement import Measurement
from cluttercast.scenario.limits import DURATIONS_S, Limits
from cluttercast.scenario.writing import corners

#: More terms must remove this many times the misfit that chance leaves in one correlation time. A single
#: cell with an exponential ACF passes either mark a few times in a hundred.
_SWELL_EVIDENCE, _TWO_SCALE_EVIDENCE = 4.0, 6.0
#: And, however long the recording, they must change the ACF by this much somewhere.
_SWELL_SIZE, _TWO_SCALE_SIZE = 0.04, 0.08
#: The generator steps at the pace of the quick part and must remember the slow one.
_WIDEST_RATIO = 60.0
_TABLE_TOLERANCE = 0.002


@dataclass(frozen=True)
class Shape:
    decay_s: float
    period_s: float = 1.0
    depth: float = 0.0
    quick_s: float = 1.0
    quick_share: float = 0.0

    def __call__(self, lags_s: np.ndarray) -> np.ndarray:
        swell = 1 - self.depth + self.depth * np.cos(2 * np.pi * lags_s / self.period_s)
        slow = np.exp(-lags_s / self.decay_s) * swell
        return slow + self.quick_share * (np.exp(-lags_s / self.quick_s) - slow)

    @property
    def area_s(self) -> float:
        """The integral over positive lags; the cosine adds little to it."""
        return (1 - self.quick_share) * (1 - self.depth) * self.decay_s + self.quick_share * self.quick_s

    def table(self, prf_hz: float, limits: Limits) -> dict[str, Any]:
        """The keys of [texture.acf]."""
        if self.quick_share:
            end_s = self.decay_s * np.log((1 - self.quick_share) / _TABLE_TOLERANCE)
            lags = np.arange(0, end_s, float(f"{self.quick_s / 20:.1g}"))
            lags = lags[corners(self(lags), _TABLE_TOLERANCE)]
            rows = [float(f"{lag:.7g}") for lag in lags]
            return {"model": "table", "lags_s": rows, "values": self(lags).round(4).tolist()}
        if self.decay_s * prf_hz < 0.5:
            return {"model": "white"}
        keys = {"decorrelation_s": limits.keep("decorrelation time in seconds", self.decay_s, DURATIONS_S)}
        if self.depth:
            keys["period_s"] = limits.keep("swell's period in seconds", self.period_s, DURATIONS_S)
            keys["depth"] = float(f"{self.depth:.4g}")
        model = "exp_cosine" if self.depth else "exponential"
        return {"model": model} | keys

    def __str__(self) -> str:
        text = f"decays over {self.decay_s:.3g} s"
        if self.depth:
            text += f" with a swell of period {self.period_s:.3g} s and depth {self.depth:.2f}"
        if self.quick_share:
            return f"{self.quick_share:.0%} decays over {self.quick_s:.3g} s; the rest {text}"
        return text


@dataclass(frozen=True)
class TimeAcf:
    shape: Shape
    #: Its largest distance from the measured ACF over the first few correlation times.
    miss: float
    #: Roughly how many independent values of the texture the recording holds.
    independent: float


@dataclass(frozen=True)
class _Problem:
    """Least squares with the variance left free, and with more weight on the short lags."""

    curve: Covariance
    duration_s: float
    #: Independent cells, and the number of means that were taken out of them.
    cells: float
    means: int

    def expected(self, shape: Shape) -> np.ndarray:
        """Taking out the recording's own mean lowers the whole curve by the variance of that mean."""
        lost = min(1, self.means / self.cells) * shape.area_s / (self.duration_s / 2 + shape.area_s)
        return shape(self.curve.lags_s) - min(lost, 0.1)

    def gaps(self, shape: Shape) -> np.ndarray:
        """Fitted less measured, over the largest measured value."""
        values = self.curve.values / max(np.abs(self.curve.values).max(), 1e-12)
        model = self.expected(shape)
        weighted = self.weights * model
        return model * max(weighted @ values, 0) / (weighted @ model + 1e-30) - values

    @property
    def weights(self) -> np.ndarray:
        return self.curve.widths_s / (1 + self.curve.lags_s / (2 * self.curve.scale_s))

    def cost(self, shape: Shape) -> float:
        return float(self.weights @ self.gaps(shape) ** 2)

    def solve(
        self, make: Callable[..., Shape], starts: Iterable[Any], lower: list[float], upper: list[float]
    ) -> Shape:
        """Refine the best of the starts. `make` turns a point into a shape."""
        start = min((np.clip(at, lower, upper) for at in starts), key=lambda at: self.cost(make(*at)))
        roots = np.sqrt(self.weights / self.weights.sum())
        found = least_squares(lambda at: roots * self.gaps(make(*at)), start, bounds=(lower, upper))
        return make(*found.x)

    def prefers(self, richer: Shape, simpler: Shape, evidence: float, size: float) -> bool:
        gain = (self.cost(simpler) - self.cost(richer)) * self.duration_s * self.cells / self.curve.scale_s**2
        return gain > evidence and bool(np.abs(self.gaps(richer) - self.gaps(simpler)).max() > size)


def fit_time_acf(measured: Measurement, curve: Covariance, range_cells: float | None) -> list[TimeAcf]:
    """The fits that the evidence supports, richest first; the last is an exponential."""
    cells = max(1.0, np.sum(np.isfinite(measured.series).any(0)) / (1 + (range_cells or 0)))
    problem = _Problem(curve, duration_s=measured.duration_s, cells=cells, means=len(measured.profile.knots))
    scale, reach = curve.scale_s, curve.lags_s[-1]
    shortest, longest = math.log(scale / 20), math.log(50 * max(reach, scale / 20))
    shapes = [
        problem.solve(
            lambda at: Shape(np.exp(at)), np.linspace(shortest, longest, 40)[:, None], [shortest], [longest]
        )
    ]

    # A swell needs most of a period within the lags, and several bins to a period.
    periods = math.log(max(2 * scale, 6 * curve.widths_s.max())), math.log(1.3 * reach)
    if periods[0] < periods[1]:
        grid = product(np.linspace(*periods, 80), np.log([0.15, 0.4, 1.0, 2.5]), (0.3, 0.6, 0.9))
        swell = problem.solve(
            lambda period, cycles, depth: Shape(
                np.exp(period + cycles), period_s=np.exp(period), depth=depth
            ),
            grid,
            lower=[periods[0], -4, 0],
            upper=[periods[1], np.log(20), 1],
        )
        both = swell if curve.fast else _two_scales(problem, periods)
        # A stub of a cosine can pass for a quick fall onto a slow background; that is no swell.
        mimic = not both.depth and problem.cost(both) < problem.cost(swell)
        if not mimic and problem.prefers(swell, shapes[0], _SWELL_EVIDENCE, _SWELL_SIZE):
            shapes.insert(0, swell)
        if both.quick_share and problem.prefers(both, shapes[0], _TWO_SCALE_EVIDENCE, _TWO_SCALE_SIZE):
            shapes.insert(0, both)

    independent = max(cells, problem.duration_s * cells / (2 * scale))
    near = curve.lags_s <= max(5 * scale, shapes[0].period_s if shapes[0].depth else 0)
    return [TimeAcf(shape, float(np.abs(problem.gaps(shape))[near].max()), independent) for shape in shapes]


def _two_scales(problem: _Problem, periods: tuple[float, float]) -> Shape:
    """Quick spikes on a slow background, with a swell in that if the evidence supports one."""
    scale = np.log(problem.curve.scale_s)
    lower, upper = [scale - 2.5, np.log(2), 0.05], [scale + 0.5, np.log(_WIDEST_RATIO), 0.95]

    def make(quick: float, ratio: float, share: float, period: float = 0.0, depth: float = 0.0) -> Shape:
        return Shape(
            decay_s=np.exp(quick + ratio),
            period_s=np.exp(period),
            depth=depth,
            quick_s=np.exp(quick),
            quick_share=share,
        )

    starts = list(product((scale - 1.2, scale), (2.0, 3.7), (0.4, 0.8)))
    plain = problem.solve(make, starts, lower, upper)
    grid = (
        (*start, period, depth)
        for start in starts
        for period in np.linspace(*periods, 60)
        for depth in (0.5, 1)
    )
    swell = problem.solve(make, grid, [*lower, periods[0], 0], [*upper, periods[1], 1])
    return swell if problem.prefers(swell, plain, _TWO_SCALE_EVIDENCE, _SWELL_SIZE) else plain


def fit_range_length(measured: Measurement, correlation: np.ndarray, curve: Covariance) -> float | None:
    """The length in cells of an exponential through the correlation, or None if cells are independent."""
    if len(correlation) < 2:
        return None
    spells = max(1.0, measured.duration_s / curve.scale_s)
    if correlation[1] < max(0.08, 3.5 / np.sqrt(spells * (measured.series.shape[1] - 1))):
        return None
    fallen = correlation < 0.2
    near = correlation[1 : np.argmax(fallen) + 1 if fallen.any() else None]
    lengths = np.geomspace(0.3, 1e5, 2700)
    costs = np.sum((np.exp(-np.arange(1, len(near) + 1) / lengths[:, None]) - near) ** 2, axis=1)
    return float(lengths[np.argmin(costs)])
