"""Mean power along range: as much detail as the recording can tell from chance."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cluttercast.estimate.intake.first_pass import coarse

#: Each knot must buy this many times the misfit that chance alone would let it remove.
_KNOT_PRICE = 4.0
_KNOT_COUNTS = (2, 3, 4, 6, 9, 13, 17, 25, 33)
_SHORT_KNOTS = 6
_MOST_EDGES = 3
_DOUBT_CELLS = 6


@dataclass(frozen=True)
class PowerProfile:
    """Mean |x|² of each cell, noise included. In decibels it is linear between the knots."""

    power: np.ndarray
    knots: np.ndarray
    #: Whether the recording was too short to average the texture out of a single cell.
    smoothed: bool = False


@dataclass(frozen=True)
class _Fit:
    knots: np.ndarray
    power: np.ndarray
    #: How many numbers were fitted besides the mean, and how many places of edges were picked.
    freedom: int
    edges: int = 0

    @classmethod
    def through(cls, knots: np.ndarray, means: np.ndarray, cells: np.ndarray) -> "_Fit":
        basis = np.stack([np.interp(cells, knots, unit) for unit in np.eye(len(knots))], axis=1)
        return cls(knots, _regress(means, basis), freedom=len(knots) - 1)


@dataclass(frozen=True)
class _Chance:
    """How the texture alone scatters the cells' means."""

    #: The deviance that it leaves in each cell.
    variance: float
    #: The correlation of that scatter between neighbouring cells.
    neighbours: float

    @property
    def run(self) -> float:
        """How many cells scatter as one."""
        neighbours = float(np.clip(self.neighbours, 0, 0.98))
        return (1 + neighbours) / (1 - neighbours)

    @classmethod
    def in_time(cls, parts: np.ndarray) -> "_Chance":
        """From how each cell's parts differ. Its two halves show more of a slow or spiky texture."""
        halves = parts.reshape(2, -1, parts.shape[1]).mean(1)
        by_halves = _deviance(halves / halves.mean(0)) / halves.size
        by_parts = float(np.mean((parts - 1) ** 2)) / (len(parts) - 1)
        return cls(max(by_halves, by_parts), _neighbours(parts - 1))

    def with_scatter(self, means: np.ndarray, fits: list[_Fit]) -> "_Chance":
        """Where the texture does not average out of a cell, what a close fit leaves is texture."""

        def left(fit: _Fit) -> float:
            spent = (1 + fit.freedom + fit.edges) * self.run
            return _deviance(means / fit.power) / (len(means) - spent) if len(means) > spent else np.inf

        closest = min(fits, key=left)
        variance = min(left(closest), _deviance(means / means.mean()))
        # A variance from few cells may be far too low by chance.
        doubt = 1 + _DOUBT_CELLS * self.run / len(means)
        neighbours = _neighbours((means / closest.power - 1)[None]) - 2 / np.sqrt(len(means))
        return _Chance(max(variance, self.variance) * doubt, max(neighbours, self.neighbours))


def _neighbours(scatter: np.ndarray) -> float:
    return float(np.sum(scatter[:, 1:] * scatter[:, :-1]) / (np.sum(scatter**2) + 1e-300))


def fit_profile(powers: np.ndarray, counts: np.ndarray, live: np.ndarray, duration_s: float) -> PowerProfile:
    """Choose between flat, a few knots and a level for each cell, from sums of (parts, cells)."""
    cells = np.flatnonzero(live)
    means = powers[:, cells].sum(0) / counts[:, cells].sum(0)
    if len(cells) == 1:
        return PowerProfile(np.full(len(live), means[0]), cells)
    expected = counts[:, cells] * means
    fine = np.divide(powers[:, cells], expected, where=counts[:, cells] > 0, out=np.ones(expected.shape))
    fine = fine.clip(1e-30)
    parts = coarse(fine) / coarse(np.ones_like(fine))
    short = not (averages_texture(parts, duration_s) or averages_texture(fine, duration_s))
    most = min(_SHORT_KNOTS, len(cells) // 4) if short else len(cells) // 2
    fits = [_Fit.through(knots, means, cells) for knots in _knot_sets(cells, max(most, 2))]
    fits += _with_edges(means, cells, most=min(_MOST_EDGES, len(cells) // 4))
    chance = _Chance.in_time(parts)
    if short:
        chance = chance.with_scatter(means, fits)
    else:
        fits.append(_Fit(cells, means, freedom=len(cells) - 1))

    def price(fit: _Fit) -> float:
        freedom = min(fit.freedom * chance.run, len(cells) - 1)
        # An edge was picked as the best of all places, and any profile at all as the best of many.
        picks = fit.edges * 2 * np.log(len(cells)) + (_KNOT_PRICE if freedom else 0)
        picking = picks * min(chance.run, len(cells))
        return _deviance(means / fit.power) + chance.variance * (_KNOT_PRICE * freedom + picking)

    best = min(fits, key=price)
    return PowerProfile(
        np.exp(np.interp(np.arange(len(live)), cells, np.log(best.power))), best.knots, smoothed=short
    )


def averages_texture(parts: np.ndarray, duration_s: float) -> bool:
    """Whether neighbouring parts of the recording differ about as much as distant ones."""
    logs = np.log(parts)
    near, far = (np.mean((logs[gap:] - logs[:-gap]) ** 2) for gap in (1, len(parts) // 2))
    # A texture that is frozen throughout also passes that test, hence the least duration.
    return duration_s >= 2 and bool(far < 1.5 * near)


def _with_edges(means: np.ndarray, cells: np.ndarray, most: int) -> Iterator[_Fit]:
    """Edges between level stretches, and between sloping ones. Each goes where the last fit misses most."""
    for sloping in (False, True):
        edges: list[int] = []
        fit = _Fit.through(cells[[0, -1]] if sloping else cells[:1], means, cells)
        for _ in range(most):
            edges = sorted({*edges, _best_edge(np.log(means / fit.power), sloping)})
            columns = [np.arange(len(cells)) >= edge for edge in (0, *edges)]
            if sloping:
                columns.append(cells / cells[-1])
            basis = np.stack(columns, axis=1).astype(float)
            knots = np.unique([0, *edges, *np.subtract(edges, 1), len(cells) - 1])
            fit = _Fit(cells[knots], _regress(means, basis), freedom=basis.shape[1] - 1, edges=len(edges))
            yield fit


def _best_edge(misses: np.ndarray, sloping: bool) -> int:
    """The place of the edge that explains most of these misses, beside a constant and perhaps a slope."""
    count = len(misses)
    ramp = np.arange(count) - (count - 1) / 2
    left, before = misses - misses.mean(), np.arange(1, count)
    size = before * (count - before) / count
    if sloping:
        left = left - ramp * (ramp @ left) / (ramp @ ramp)
        size = size - np.cumsum(ramp)[:-1] ** 2 / (ramp @ ramp)
    return 1 + int(np.argmax(np.cumsum(left)[:-1] ** 2 / size))


def _knot_sets(cells: np.ndarray, most: int) -> Iterator[np.ndarray]:
    """Even spacings, and spacings that crowd to the near cells, where power falls fastest."""
    yield cells[:1]
    for count in _KNOT_COUNTS:
        if count <= most:
            for crowding in (1, 2, 3):
                picks = np.linspace(0, 1, count) ** crowding * (len(cells) - 1)
                yield cells[np.unique(picks.round().astype(int))]


def _regress(means: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Gamma regression with a log link, which unlike a fit to decibels keeps the mean of spiky cells."""
    solve = np.linalg.solve(basis.T @ basis, basis.T)
    logs = basis @ (solve @ np.log(means))
    logs += np.log(np.mean(means / np.exp(logs)))
    for _ in range(30):
        logs += basis @ np.clip(solve @ (means / np.exp(logs) - 1), -0.5, 0.5) * 0.7
    return np.exp(logs) * np.mean(means / np.exp(logs))


def _deviance(ratios: np.ndarray) -> float:
    return float(2 * np.sum(ratios - 1 - np.log(ratios)))
