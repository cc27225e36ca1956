"""Moves a table of lines toward given statistics, and finds the best place for one more line."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage
from scipy.optimize import least_squares

from cluttercast.estimate.fits.line_table import (
    CENTRE,
    COLUMNS,
    LOG_TIME,
    LOG_WIDTH,
    OFFSET,
    RISES,
    SPREAD,
    TOGETHER,
    LineTable,
)
from cluttercast.estimate.fits.mixture import Mixture, Prediction, Setting

#: Slight pulls, in dB of misfit for each unit: toward steady shares, straight curves, the usual time, and the
#: measured noise. They settle what the recording leaves open.
_STEADY_PULL, _STRAIGHT_PULL, _TIME_PULL, _NOISE_PULL = 0.015, 0.03, 0.02, 0.3
#: The shortest, the usual and the longest time of a series, in dwells.
_TIMES = (0.25, 4.0, 100.0)
_WIDE = 0.22


class _Effort(NamedTuple):
    evaluations: int
    points: int


#: For a look at a start, and for a fit.
_GLANCE, _FULL = _Effort(evaluations=7, points=1536), _Effort(evaluations=20, points=4096)


class Candidate(NamedTuple):
    table: LineTable
    #: With the pulls.
    misfit_db: float


class LineSearch:
    """`aim` is flat statistics, which count by `weights`."""

    def __init__(self, setting: Setting, aim: np.ndarray, weights: np.ndarray) -> None:
        self.aim, self._weights, self._plan = aim, weights, setting.plan
        self._mixture = cache(partial(Mixture, setting))
        self._shortest, self._usual, self._longest = np.log(np.multiply(_TIMES, setting.plan.length))

    def predict(self, table: LineTable, effort: _Effort = _FULL) -> Prediction:
        return self._mixture(len(table.rows), effort.points).predict(table)

    def first(self, centre: float, width: float) -> LineTable:
        return LineTable(
            self._row(centre, max(width, 0.1 / self._plan.length), offset=0)[None], log_time=self._usual
        )

    def with_one_more(self, table: LineTable) -> Candidate:
        tried = [self.refined(start, _GLANCE) for start in self._starts(table)]
        return self.refined(min(tried, key=lambda own: own.misfit_db).table)

    def refined(self, table: LineTable, effort: _Effort = _FULL) -> Candidate:
        pulls, rest = self._pulls(len(table.rows))
        latest: list[Prediction] = []

        def misses(vector: np.ndarray) -> np.ndarray:
            latest[:] = [self.predict(LineTable.of_vector(vector), effort)]
            return np.append(self._misses(latest[0]), pulls @ (vector - rest))

        def slopes(vector: np.ndarray) -> np.ndarray:
            """The optimiser asks for these only where it last asked for the misses."""
            return np.vstack([latest[0].slopes() * self._weights[:, None], pulls])

        lower, upper = self._bounds(len(table.rows))
        scale = np.ones(table.rows.shape)
        scale[:, CENTRE] = np.maximum(np.exp(table.rows[:, LOG_WIDTH]), 1 / self._plan.length) / 2
        scale[:, LOG_WIDTH] = 0.3
        # The optimiser takes the size of its first move from the start, so it is given moves from here.
        start = np.clip(table.vector(), lower + 0.02, upper - 0.02)
        found = least_squares(
            lambda move: misses(start + move),
            np.zeros(len(start)),
            slopes,
            bounds=(lower - start, upper - start),
            x_scale=LineTable(scale, log_time=1, log_noise_gain=0.3).vector(),
            ftol=3e-3,
            max_nfev=effort.evaluations,
        )
        return Candidate(LineTable.of_vector(start + found.x), float(np.linalg.norm(found.fun)))

    def _misses(self, found: Prediction) -> np.ndarray:
        return np.nan_to_num((found.statistics.flat() - self.aim) * self._weights)

    def _starts(self, table: LineTable) -> Iterator[LineTable]:
        """New lines where most power is lacking, a wide line, and the line that misses most split in two."""
        found, rows, plan = self.predict(table), table.rows, self._plan
        shape = found.statistics.levels.shape
        lacking = -self._misses(found)[: np.prod(shape)].reshape(shape)
        strong = self.aim[: np.prod(shape)].reshape(shape)[2]
        total, width = np.log(np.exp(rows[:, OFFSET]).sum()), 0.8 * np.exp(rows[:, LOG_WIDTH].min())

        # What is lacking in most dwells, and what in the few strongest, often lie at different bins.
        wants = (
            ndimage.uniform_filter1d(np.maximum(part, 0).sum(0), 3, mode="wrap")
            for part in np.split(lacking, 2)
        )
        for at in sorted({int(np.argmax(want)) for want in wants}):
            offset = total + min(strong[at] + np.log(width) - 1.5, -1)
            yield replace(
                table, rows=np.vstack([rows, self._row(plan.bins[at] / plan.length, width, offset)])
            )
        # Until there is a wide line, the noise has stood in for it.
        skirt = self._row(rows[np.argmax(rows[:, OFFSET]), CENTRE], _WIDE, offset=total + strong.min() - 1.5)
        yield replace(table, rows=np.vstack([rows, skirt]), log_noise_gain=table.log_noise_gain - 0.5)

        worst = int(np.argmax(found.parts / found.parts.sum(0) @ (lacking**2).sum(0)))
        halves = np.repeat(rows[[worst]], 2, axis=0)
        halves[:, CENTRE] += np.exp(halves[:, LOG_WIDTH]) * [-0.6, 0.6]
        halves[:, LOG_WIDTH] += np.log(0.8)
        halves[:, OFFSET] -= np.log(2)
        halves[:, SPREAD] = np.maximum(halves[:, SPREAD], 0.5)
        halves[:, TOGETHER] += [-0.2, 0.2]
        yield replace(table, rows=np.vstack([np.delete(rows, worst, axis=0), halves]))

    def _row(self, centre: float, width: float, offset: float) -> np.ndarray:
        row = np.zeros(COLUMNS)
        row[[CENTRE, LOG_WIDTH, OFFSET]] = centre, np.log(width), offset
        row[[SPREAD, LOG_TIME, TOGETHER]] = 0.8, self._usual, 0.2
        return row

    def _bounds(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """They lie within what a scenario takes."""
        lower, upper = np.full((2, COLUMNS), [[-6.0], [6.0]])
        lower[LOG_WIDTH], upper[LOG_WIDTH] = np.log(0.1 / self._plan.length), np.log(0.5)
        lower[OFFSET], upper[OFFSET] = -40, 40
        lower[LOG_TIME], upper[LOG_TIME] = self._shortest, self._longest
        lower[SPREAD] = 0
        return (
            LineTable(np.tile(lower, (count, 1)), log_time=self._shortest, log_noise_gain=-3).vector(),
            LineTable(np.tile(upper, (count, 1)), log_time=self._longest, log_noise_gain=1).vector(),
        )

    def _pulls(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """A matrix and a vector at rest: its products with the distance from that are kept small."""
        strengths, rest = np.zeros(COLUMNS), np.zeros((count, COLUMNS))
        strengths[SPREAD:], strengths[LOG_TIME], rest[:, LOG_TIME] = _STEADY_PULL, _TIME_PULL, self._usual
        of_line = np.vstack(
            [np.diag(strengths)[SPREAD:], _STRAIGHT_PULL * np.diff(np.eye(COLUMNS)[RISES], axis=0)]
        )
        pulls = linalg.block_diag(*[of_line] * count, _TIME_PULL, _NOISE_PULL)
        return pulls, LineTable(rest, log_time=self._usual).vector()
