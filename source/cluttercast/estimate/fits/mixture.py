"""The statistics of dwells that a table of lines would give, with their slopes in every parameter.

Given the texture and the shares, a bin's power is exponential with the mean μ = c·V·Σ sₖ·lineₖ + noise. Its
law is an average over V and the shares' Gaussian series, which is taken over fixed, weighted points. Each
point has a few neighbours in time, for the surges. Two things are left out, and `components` makes up for
them by simulation: what changes within a dwell, and the speckle in what a bin is divided by.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from cluttercast.estimate.fits.line_table import (
    CENTRE,
    COLUMNS,
    LOG_TIME,
    LOG_WIDTH,
    MEDIAN_KNOT,
    OFFSET,
    RISES,
    SPREAD,
    TOGETHER,
    LineTable,
)
from cluttercast.estimate.statistics.dwells import FAINTEST, RATIO_SHARES, SHARES, DwellPlan, DwellStatistics
from cluttercast.measure.spectra import blackman_harris
from cluttercast.model.laws import Law
from cluttercast.model.shares import even_normals

#: Points lean toward the rare values that make the tails: the texture's always, and one series' at a time.
_TEXTURE_LEAN, _TEXTURE_WIDENING = 0.6, 1.5
_SERIES_LEAN, _LEANING_SHARE = 2.3, 0.6
#: In dwells: a point's own time, and those of the neighbours that stand for its surroundings.
_TIMES = np.array([0, -2, 2, -4.5, 4.5, -7.5, 7.5])
#: Logarithms of power, and the chance that a bin with each mean exceeds each level.
_SPACING = 0.15
_GRID = np.arange(-20, 18, _SPACING)
_EXCEEDED = np.exp(-np.exp(np.minimum(_GRID - _GRID[:, None], 5)))


@dataclass(frozen=True)
class Setting:
    """What the lines are fitted under."""

    plan: DwellPlan
    law: Law
    #: The correlation of the texture's normal scores, at lags in pulses.
    texture_acf: Callable[[np.ndarray], np.ndarray]
    #: The mean powers of the clutter and of the noise in each segment, from the weakest to the strongest.
    clutter: np.ndarray
    noise: np.ndarray


class Prediction(NamedTuple):
    statistics: DwellStatistics
    #: Gives the slopes of the flat statistics in the table's vector.
    slopes: Callable[[], np.ndarray]
    #: (line, bin): each line's part in the power of a usual dwell.
    parts: np.ndarray


class Mixture:
    def __init__(self, setting: Setting, count: int, points: int) -> None:
        """For tables of `count` lines."""
        self._plan, self._law = plan, law = setting.plan, setting.law
        normals = even_normals(points)
        scores = _TEXTURE_LEAN + _TEXTURE_WIDENING * normals[:, 0]
        # The common series comes first, and leans both ways as its sign is free. The last row is no lean.
        leans = _SERIES_LEAN * np.vstack([np.eye(count + 1), -np.eye(1, count + 1), np.zeros(count + 1)])
        picks = (special.ndtr(normals[:, -1]) / _LEANING_SHARE * (count + 2)).astype(int).clip(max=count + 2)
        series = normals[:, 1 : count + 2] + leans[picks]
        crowding = (
            np.exp(series @ leans[:-1].T - _SERIES_LEAN**2 / 2).mean(1) * _LEANING_SHARE + 1 - _LEANING_SHARE
        )
        self._weights = special.softmax((normals[:, 0] ** 2 - scores**2) / 2 - np.log(crowding)).astype(
            np.float32
        )

        # (series, time, point): each point's own value, then white values that make its neighbours.
        white = np.random.default_rng(0).standard_normal((count + 2, len(_TIMES), points))
        white[0, 0], white[1:, 0] = scores, series.T
        self._white = white[1:].astype(np.float32)
        self._lags = np.abs(np.subtract.outer(_TIMES, _TIMES)) * plan.length
        grid = np.linspace(-8, 8, 1601)
        texture = (
            np.interp(_colouring(setting.texture_acf(self._lags)) @ white[0], grid, law.at_score(grid))
            / law.unit
        )
        segments = (special.ndtr(normals[:, -2]) * len(setting.noise)).astype(int)
        self._noise = setting.noise[segments, None].astype(np.float32)
        self._strength = np.clip(setting.clutter[segments] * texture, 1e-15, 1e15).astype(np.float32)[
            ..., None
        ]
        ramps = LineTable(np.zeros((1, COLUMNS)), log_time=0).shares(law).ramps(texture)
        self._ramps = ((ramps - (np.arange(ramps.shape[-1]) < MEDIAN_KNOT)) * bool(law.variance)).astype(
            np.float32
        )
        taper = blackman_harris(plan.length)
        self._taper_acf = np.correlate(taper, taper, "full")[plan.length - 1 :] / (taper @ taper)

    def predict(self, table: LineTable) -> Prediction:
        plan, probes, rows = self._plan, self._plan.probes, table.rows.astype(np.float32)
        log_times = np.append(table.log_time, table.rows[:, LOG_TIME])
        series = self._series(log_times)
        exponents = rows[:, OFFSET] + self._ramps @ rows[:, RISES].T
        exponents += series[..., :1] * rows[:, TOGETHER] + series[..., 1:] * rows[:, SPREAD]
        shares = np.maximum(special.softmax(exponents, axis=-1), 1e-15)
        shapes, noise = self._shapes(table), self._noise * np.float32(np.exp(table.log_noise_gain))

        means = (self._strength[0] * shares[0]) @ shapes[0] + (noise + FAINTEST)
        others = means @ plan.others
        around = (self._strength[1:] * shares[1:]).mean(0) @ shapes[0][:, probes] + (noise + FAINTEST)
        own, logs = means[:, probes], np.log(means[:, probes])
        logs -= self._weights @ logs
        moment, power = self._weights @ means @ plan.moments
        statistics = DwellStatistics(
            levels=self._levels(means, SHARES),
            contrasts=self._levels(own / others, RATIO_SHARES),
            surges=self._levels(own / around, RATIO_SHARES),
            covariances=((logs.T * self._weights) @ logs)[plan.pairs],
            centroid=np.array([moment / power]),
        )

        def slopes() -> np.ndarray:
            by_time = (self._series(log_times + 0.02) - series) / 0.02
            chain = _Chain(rows, series, by_time, self._ramps, shares, self._strength, noise)
            at_probes = shapes[..., probes]
            of_levels = chain.through(0, self._say(means, statistics.levels) / means, shapes)
            say = self._say(own / others, statistics.contrasts)
            of_contrasts = chain.through(0, say / own, at_probes)
            of_contrasts -= chain.through(0, say / others, shapes @ plan.others, noise=plan.others.sum(0))
            say = self._say(own / around, statistics.surges)
            of_surges = chain.through(0, say / own, at_probes)
            of_surges -= np.mean(
                [chain.through(time, say / around, at_probes) for time in range(1, len(_TIMES))], axis=0
            )
            half = chain.through(0, (logs.T * self._weights)[..., None] / own, at_probes)
            leans = plan.moments @ np.array([1, -moment / power], np.float32) / power
            of_centroid = chain.through(0, np.outer(self._weights, leans)[None], shapes).sum(1)
            parts = of_levels, of_contrasts, of_surges, (half + half.swapaxes(0, 1))[plan.pairs], of_centroid
            return np.vstack([part.reshape(-1, part.shape[-1]) for part in parts])

        return Prediction(statistics, slopes, parts=shapes[0] * (self._weights @ shares[0])[:, None])

    def _series(self, log_times: np.ndarray) -> np.ndarray:
        """(time, point, series)"""
        colourings = [_colouring(np.exp(-((self._lags / time) ** 2))) for time in np.exp(log_times)]
        return np.ascontiguousarray(np.moveaxis(np.array(colourings, np.float32) @ self._white, 0, -1))

    def _shapes(self, table: LineTable) -> np.ndarray:
        """(3, line, bin): each line's mean periodogram, and its slopes in the centre and the log width."""
        turn = 2j * np.pi * np.arange(self._plan.length)
        fall = (np.exp(table.rows[:, LOG_WIDTH, None]) * turn.imag) ** 2
        acfs = np.exp(table.rows[:, CENTRE, None] * turn - fall / 2) * self._taper_acf
        acfs = np.array([acfs, acfs * turn, acfs * -fall])
        shapes = (2 * fft.fft(acfs).real - acfs[..., :1].real)[..., self._plan.bins].astype(np.float32)
        shapes[0] = np.maximum(shapes[0], 1e-15)
        return shapes

    def _levels(self, means: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Each point's weight is split between two places of `_GRID`, whose exceedances are known."""
        bins = means.shape[1]
        places = np.clip((np.log(means) - _GRID[0]) / _SPACING, 0, len(_GRID) - 1.01)
        below = places.astype(np.intp)
        upper = (places - below) * self._weights[:, None]
        below = (below + len(_GRID) * np.arange(bins)).ravel()
        masses = np.bincount(below, (self._weights[:, None] - upper).ravel(), bins * len(_GRID))
        masses += np.bincount(below + 1, upper.ravel(), len(masses))
        # log(−log P) against log level is straight for one mean, and nearly so for many.
        curves = np.log(-np.log(np.clip(masses.reshape(bins, -1) @ _EXCEEDED, 1e-200, 1 - 1e-7)))
        return np.transpose([np.interp(np.log(-np.log(shares)), curve, _GRID) for curve in curves])

    def _say(self, means: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """(share, point, bin): a level moves with the means of the points near it, by these parts."""
        ratios = np.clip(np.exp(levels).astype(np.float32)[:, None] / means, 1e-12, 40)
        say = self._weights[:, None] * ratios * np.exp(-ratios)
        return say / say.sum(1, keepdims=True)


def _colouring(correlation: np.ndarray) -> np.ndarray:
    """Makes values with this correlation of white ones, and leaves the first as it is."""
    values, vectors = np.linalg.eigh(correlation)
    factor = np.linalg.cholesky((vectors * np.maximum(values, 1e-6)) @ vectors.T)
    return factor / np.linalg.norm(factor, axis=1, keepdims=True)


class _Chain(NamedTuple):
    """The chain rule from the parameters to μ. Arrays of points are (time, point, ...)."""

    rows: np.ndarray
    series: np.ndarray
    by_time: np.ndarray
    ramps: np.ndarray
    shares: np.ndarray
    strength: np.ndarray
    noise: np.ndarray

    def through(
        self, time: int, factors: np.ndarray, shapes: np.ndarray, noise: np.ndarray | float = 1.0
    ) -> np.ndarray:
        """(row, bin, parameter): `factors`, (row, point, bin), times μ's slopes, summed over the points."""
        shares, series, by_time = self.shares[time], self.series[time], self.by_time[time]
        # The slopes of each line's log weight. The common time's is kept for now in the centre's column.
        terms = np.ones((*shares.shape, COLUMNS), np.float32)
        terms[..., SPREAD], terms[..., LOG_TIME] = series[:, 1:], by_time[:, 1:] * self.rows[:, SPREAD]
        terms[..., TOGETHER], terms[..., CENTRE] = series[:, :1], by_time[:, :1] * self.rows[:, TOGETHER]
        terms[..., RISES] = self.ramps[time][:, None]
        terms = (terms * (shares * self.strength[time])[..., None]).reshape(len(shares), -1)
        # A line gains in weight at the cost of all the lines.
        gains, costs = (
            (part.swapaxes(1, 2) @ terms).reshape(len(factors), -1, *self.rows.shape)
            for part in (factors, factors * (shares @ shapes[0]))
        )
        slopes = gains * shapes[0].T[..., None] - costs
        by_common_time = slopes[..., CENTRE].sum(-1)
        slopes[..., CENTRE], slopes[..., LOG_WIDTH] = gains[..., OFFSET] * shapes[1:].swapaxes(1, 2)[:, None]
        by_noise = self.noise[:, 0] @ factors * noise
        return np.dstack([slopes.reshape(*by_noise.shape, -1), by_common_time, by_noise])
