"""Fits a table of the speckle's spectrum by as few Gaussian lines as hold it.

Lines are added one at a time where the most power is lacking, and after each all are moved together to fit
the logarithm of the power in each band. Nothing is random, and effort is counted in rounds, not in time.
Such a search would blow up the last digits, which differ between machines, into other lines and so other
samples. So its target and each of its steps are rounded, and what is rounded off cannot add up.
Here lines are the rows (log power, centre, log width) of an array, in the units of `spectrum_bands`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from cluttercast.model.scores import Floats
from cluttercast.model.shares import PER_DB
from cluttercast.model.speckle import Line
from cluttercast.model.spectrum_bands import DEPTH_DB, Bands, TableDensity, bands_of, table_rows
from cluttercast.model.tolerances import SPECTRUM_GOAL_DB, SPECTRUM_TOLERANCE_DB
from cluttercast.scenario.speckle import SpectrumTable

MAX_LINES = 32
#: A line this wide is white within 0.01 dB.
_WHITE = 0.6
_ROUNDS = 16
#: Lines move in steps of this, in their logarithms and in widths.
_GRID = 2.0**-10
_TOTAL_WEIGHT = 3 / (PER_DB * SPECTRUM_GOAL_DB)
#: Rows sample a Gaussian if they lie this close to it, and a whole one if both ends are this far down.
_SAMPLED_DB, _WHOLE_DB = 0.1, 30


@dataclass(frozen=True)
class SpectrumFit:
    lines: tuple[Line, ...]
    error_db: float
    remarks: tuple[str, ...]

    @property
    def misses(self) -> list[str]:
        if self.error_db <= SPECTRUM_TOLERANCE_DB:
            return []
        miss = f"the spectrum is off its table by up to {self.error_db:.1f} dB"
        return [f"{miss} (tolerance {SPECTRUM_TOLERANCE_DB:g}): it is too detailed for {MAX_LINES} lines"]


def _rounded(values: Floats, step: Floats | float) -> Floats:
    return np.round(values / step) * step


def _snapped(lines: Floats) -> Floats:
    snapped = _rounded(lines, _GRID)
    snapped[:, 1] = _rounded(lines[:, 1], np.ldexp(_GRID, (snapped[:, 2] // math.log(2)).astype(int)))
    return snapped


def _shapes(lines: Floats, edges: Floats) -> Floats:
    """(3, line, band): each line's power, and its slopes in the centre (in widths) and in the log width."""
    widths, offsets = np.exp(lines[:, 2:]), edges - lines[:, 1:2]
    turns = np.round(offsets)
    # The power below an edge is a whole number and a tail. Apart, they keep the digits of a faint band.
    below, whole = np.zeros((3, *offsets.shape)), turns.copy()
    reaches = np.ceil(8 * widths[:, 0] - 0.5)
    for alias in range(-int(reaches.max()), int(reaches.max()) + 1):
        wide = reaches >= abs(alias) if alias else slice(None)
        scores = np.clip((offsets[wide] - turns[wide] + alias) / widths[wide], -9, 9)
        heights = np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi)
        whole[wide] += scores > 0
        below[0, wide] += np.where(scores > 0, -1, 1) * special.ndtr(-np.abs(scores))
        below[1, wide] -= heights
        below[2, wide] -= heights * scores
    shapes = np.diff(below)
    shapes[0] += np.diff(whole)
    return shapes * np.exp(lines[:, :1])


def _powers(lines: Floats, bands: Bands) -> Floats:
    return _shapes(lines, bands.edges)[0].sum(axis=0) if len(lines) else np.zeros(len(bands.power))


def _error_db(lines: Floats, bands: Bands) -> float:
    """Of the lines as they are made, with a total power of 1."""
    return bands.error_db(_powers(lines, bands) / np.exp(lines[:, 0]).sum())


class _LineSearch:
    def __init__(self, bands: Bands, density: TableDensity) -> None:
        self._bands, self._widths = bands, np.diff(bands.edges)
        # Narrower lines could ripple unseen within a band. Only a sharp edge needs them.
        self._narrowest = np.where(bands.sharp, 0.1, 0.4) * self._widths
        self._faint = bands.power <= bands.floor
        # The logarithm of a scattered power lies below that of its mean, by half of its variance.
        logs = np.log(np.maximum(bands.power, bands.floor)) + np.minimum(bands.variance, 1) / 2
        self._wanted = np.exp(_rounded(logs, 8 * _GRID))
        # A band weighs by the miss that it is allowed: the goal, and three standard deviations.
        self._weights = 1 / np.sqrt((PER_DB * SPECTRUM_GOAL_DB) ** 2 + 9 * bands.variance)
        # Without a tilt, a symmetric table would leave it to rounding which side is served first.
        self._weights *= np.linspace(1, 1.02, len(self._weights))
        parts = bands.edges[:-1] + np.linspace(0, 1, 33)[:, None] * self._widths
        powers = np.maximum(np.diff(density.power_below(parts), axis=0), 0) + bands.floor / 1e3
        within = (np.arange(32) + 0.5) / 32 @ powers / powers.sum(axis=0)
        self._centroids = bands.edges[:-1] + _rounded(within, 1 / 50) * self._widths

    def _misses(self, power: Floats) -> tuple[Floats, Floats]:
        """Weighted misses in the logarithm of each band's power, and their slopes in that power."""
        power = np.maximum(power, 0) + self._bands.floor / 100
        weights = self._weights * ~(self._faint & (power < self._wanted))
        return weights * np.log(power / self._wanted), weights / power

    def _linearised(self, lines: Floats) -> tuple[Floats, Floats]:
        shapes = _shapes(lines, self._bands.edges)
        misses, slopes = self._misses(shapes[0].sum(axis=0))
        # One more miss is in the total, since the lines will be scaled to a power of 1.
        totals = shapes.sum(axis=2).ravel()
        total = totals[: len(lines)].sum()
        return (
            np.append(misses, _TOTAL_WEIGHT * math.log(total)),
            np.column_stack([shapes.reshape(len(totals), -1) * slopes, _TOTAL_WEIGHT * totals / total]),
        )

    def settled(self, lines: Floats, rounds: int = _ROUNDS) -> Floats:
        """Levenberg and Marquardt's method."""
        lines = _snapped(lines)
        misses, slopes = self._linearised(lines)
        damping = 0.03 * (misses @ misses) + 1
        for _ in range(rounds):
            step = np.linalg.solve(slopes @ slopes.T + damping * np.eye(len(slopes)), -slopes @ misses)
            step = step.reshape(3, -1).T
            step /= max(1, np.abs(step * [0.3, 1, 1]).max())
            step[:, 1] *= np.exp(lines[:, 2])
            moved = lines + step
            narrowest = np.interp(moved[:, 1], self._centroids, self._narrowest, period=1)
            moved[:, 2] = np.clip(moved[:, 2], np.log(narrowest), math.log(_WHITE))
            moved = _snapped(moved)
            new_misses, new_slopes = self._linearised(moved)
            gain = 1 - (new_misses @ new_misses) / (misses @ misses + 1e-9)
            if gain <= 0:
                damping *= 5
                continue
            lines, misses, slopes, damping = moved, new_misses, new_slopes, damping / 4 + 1e-3
            if gain < 0.003:
                break
        return lines

    def grown(self, lines: Floats) -> Floats:
        """With one more line: a new one or, if that gains little, one split in two."""
        added = self._added(lines)
        if not len(lines) or self._cost(added) < 0.8 * self._cost(lines):
            return added
        return min(added, self._split(lines), key=self._cost)

    def _cost(self, lines: Floats) -> float:
        return float((self._misses(_powers(lines, self._bands))[0] ** 2).sum())

    def _split(self, lines: Floats) -> Floats:
        """The line that has most part in the misses gives way to two narrower ones."""
        misses, slopes = self._linearised(lines)
        line = np.argmax(slopes[: len(lines), :-1] / self._weights @ misses[:-1] ** 4)
        apart = 0.6 * math.exp(lines[line, 2])
        halves = lines[line] + [[math.log(0.5), shift, math.log(0.8)] for shift in (-apart, apart)]
        return self.settled(np.vstack([np.delete(lines, line, axis=0), halves]))

    def _added(self, lines: Floats) -> Floats:
        """The new line fills the band that lacks most, with the width that suits the others best."""
        power = _powers(lines, self._bands)
        misses, _ = self._misses(power)
        band = int(np.argmin(misses))
        widths = np.geomspace(self._narrowest[band], _WHITE, 16)
        trials = np.column_stack([0 * widths, np.full(len(widths), self._centroids[band]), np.log(widths)])
        shapes = _shapes(trials, self._bands.edges)[0]
        sizes = max(self._wanted[band] - power[band], self._wanted[band] / 20) / shapes[:, band]
        trials[:, 0] = np.log(sizes)
        costs = (self._misses(power + sizes[:, None] * shapes)[0] ** 2).sum(axis=1)
        return self.settled(np.vstack([lines, trials[np.argmin(costs)]]))

    def thinned(self, lines: Floats) -> Iterator[Floats]:
        """With one line fewer, in a few ways, starting with the line that is least needed."""
        shapes = _shapes(lines, self._bands.edges)[0]
        costs = (self._misses(shapes.sum(axis=0) - shapes)[0] ** 2).sum(axis=1)
        for line in np.argsort(costs)[:3]:
            yield self.settled(np.delete(lines, line, axis=0), rounds=2 * _ROUNDS)


def _fewest_lines(search: _LineSearch, fine: Bands, coarse: Bands) -> Floats:
    def holds(lines: Floats) -> bool:
        return all(_error_db(lines, bands) <= SPECTRUM_GOAL_DB for bands in (coarse, fine))

    fits = [search.grown(np.zeros((0, 3)))]
    while not holds(fits[-1]):
        # The search cannot see what only the fine bands show, so it stops once it has little left to mend.
        if len(fits) == MAX_LINES or _error_db(fits[-1], coarse) < SPECTRUM_GOAL_DB / 4:
            errors_db = [_error_db(lines, coarse) for lines in fits]
            return next(fit for fit, own in zip(fits, errors_db, strict=True) if own < min(errors_db) + 0.1)
        fits.append(search.grown(fits[-1]))
    lines = fits[-1]
    while len(lines) > 1 and (fewer := next(filter(holds, search.thinned(lines)), None)) is not None:
        lines = fewer
    return lines


def _lone_gaussian(table: SpectrumTable) -> SpectrumFit | None:
    """If the rows sample a whole Gaussian, that is what they mean, and not straight pieces and cut ends."""
    hertz, levels = table_rows(table)
    live, ends_db = levels > -DEPTH_DB, max(levels[0], levels[-1])
    # A few corners drawn by hand can lie on a parabola by chance.
    if live.sum() < 6 or np.ptp(np.diff(hertz)) > np.diff(hertz).min() / 2 or ends_db > -_WHOLE_DB:
        return None
    parabola, _ = np.polynomial.Polynomial.fit(hertz[live], levels[live], 2, full=True)
    error_db = np.abs(np.maximum(parabola(hertz), -DEPTH_DB) - np.maximum(levels, -DEPTH_DB)).max()
    bend = parabola.deriv(2)(0.0)
    if error_db > _SAMPLED_DB or bend >= 0:
        return None
    remark = "the spectrum table is one Gaussian, and its line goes on below the table's first and last rows"
    return SpectrumFit(
        lines=(_line(parabola.deriv().roots()[0], std_hz=(-PER_DB * bend) ** -0.5, power=1.0),),
        error_db=float(error_db),
        remarks=(remark,) if ends_db > -DEPTH_DB else (),
    )


def _line(offset_hz: float, *, std_hz: float, power: float) -> Line:
    """Rounded, so that last digits that differ between machines do not grow into other phases."""
    std_hz, power = float(f"{std_hz:.4g}"), float(f"{power:.4g}")
    places = 3 - math.floor(math.log10(std_hz))
    return Line(offset_hz=round(float(offset_hz), places) + 0.0, std_hz=std_hz, power=power)


def fit_spectrum(table: SpectrumTable, prf_hz: float) -> SpectrumFit:
    if lone := _lone_gaussian(table):
        return lone
    density = TableDensity(table, prf_hz)
    fine, coarse = bands_of(density)
    found = _fewest_lines(_LineSearch(coarse, density), fine, coarse)
    lines = [
        _line(
            math.remainder(density.middle_hz + centre * prf_hz, prf_hz),
            std_hz=math.exp(log_width) * prf_hz,
            power=math.exp(log_power),
        )
        for log_power, centre, log_width in found
    ]
    lines.sort(key=lambda line: (line.offset_hz, line.std_hz))
    total, live = sum(line.power for line in lines), fine.power > fine.floor
    misses_db = np.log(np.maximum(_powers(found, fine), fine.floor)[live] / fine.power[live]) / PER_DB
    remark = (
        f"the spectrum table scatters round the lines by {misses_db.std():.2g} dB RMS; "
        "the spectrum error counts only what chance cannot explain"
    )
    return SpectrumFit(
        lines=tuple(replace(line, power=line.power / total) for line in lines),
        error_db=_error_db(found, fine),
        remarks=(remark,) if np.median(density.scatter) > 0.05 * PER_DB else (),
    )
