"""Splits the samples into nearly independent batches, and turns effective sample counts into limits.

Every limit is the wider of two: what theory's count of independent samples implies, and what the spread
between batches shows. The first guards against events too rare to have been seen, the second against
correlation that the first does not foresee. Limits also allow for the fit's tolerances, but never for a
predicted miss.
"""

from dataclasses import dataclass, field
from math import ceil

import numpy as np
from scipy import special, stats

from cluttercast.model.timeline import LiveValues
from cluttercast.verify.theory import Theory

_WANTED = 64
_FEWEST = 16
#: A batch is at least this many correlation spans long.
_SPANS = 5
_CNR_BIN_DB, _CNR_LIMIT_DB = 0.5, 100.0
_CNR_BINS = int(2 * _CNR_LIMIT_DB / _CNR_BIN_DB) + 2
_WIDTH_BINS = 12


@dataclass(frozen=True)
class Piece:
    """Consecutive pulses of one channel, within one setting and one segment of time.

    `level` is the texture, or |x|², over its expected mean; `phasor` is x / |x|, and empty for texture.
    A sample that is not to be judged has a level of NaN and a phasor of 0.
    `scores` are the normal scores of |x|², and `bearings` are the beam's, in degrees.
    """

    first_pulse: int
    segment: int
    setting: LiveValues
    continues: bool
    level: np.ndarray = field(default_factory=lambda: np.empty((0, 0), np.float32))
    phasor: np.ndarray = field(default_factory=lambda: np.empty((0, 0), np.complex64))
    scores: np.ndarray = field(default_factory=lambda: np.empty((0, 0), np.float32))
    bearings: np.ndarray = field(default_factory=lambda: np.empty(0))

    def every(self, stride: int) -> slice:
        """The rows whose pulse number is a multiple of `stride`."""
        return slice(-self.first_pulse % stride, None, stride)


class Batches:
    """Groups of neighbouring cells, times segments of time."""

    def __init__(self, theory: Theory, *, speckled: bool) -> None:
        cells = len(theory.cells)
        run = _SPANS * theory.range_span * theory.stretch if theory.range_length else 1
        memory = max(theory.texture_time * theory.stretch, theory.speckle_time if speckled else 1)
        stretch = theory.sea.stretch
        if speckled and theory.lines.vary:
            run = max(run, _SPANS * theory.share_span if theory.share_span > 1 else 1)
            memory = max(memory, theory.share_time, theory.sea.texture_time * stretch)
        self.groups = int(np.clip(cells // run, 1, _WANTED))
        self.starts = np.arange(self.groups) * cells // self.groups
        self.group_of = np.repeat(np.arange(self.groups), np.diff(self.starts, append=cells))
        fitting = theory.pulses / max(_SPANS * memory, 2 * theory.texture_reach)
        self.segments = int(np.clip(fitting, 1, ceil(_WANTED / self.groups)))
        self.segment_pulses = ceil(theory.pulses / self.segments)
        #: Where there are too few batches to measure a variance, theory's is multiplied by this.
        self.caution = 2 * stretch

    def zeros(self, *shape: int, dtype: type = float) -> np.ndarray:
        return np.zeros((self.segments, self.groups, *shape), dtype)

    def grouped(self, per_cell: np.ndarray) -> np.ndarray:
        return np.add.reduceat(per_cell, self.starts, dtype=np.result_type(per_cell, np.float64))

    def tally(self, bins: np.ndarray, count: int, weights: np.ndarray | None = None) -> np.ndarray:
        """A histogram for each group, from bin numbers whose last axis is the cell."""
        flat = (bins + self.group_of * count).ravel()
        return np.bincount(flat, weights, self.groups * count).reshape(self.groups, count)

    def share_limits(
        self, sums: np.ndarray, *, sizes: np.ndarray, means: np.ndarray, variance: np.ndarray, risk: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Measured and expected means of values between 0 and 1, and binomial limits for them.

        `sums` and the expected `means` have a row for each batch; `variance` is theory's, of the whole.
        """
        total = sizes.sum()
        measured, expected = sums.sum(0) / total, np.clip(sizes @ means / total, 0, 1)
        count = expected * (1 - expected) / np.maximum(variance, 1e-300)
        error = spread(sums - sizes[:, None] * means, sizes, risk)
        if error is None:
            count /= self.caution
        else:
            shown = measured * (1 - measured) / np.maximum(error, 1e-150) ** 2
            count = np.where(shown > 0, np.minimum(count, shown), count)
        return measured, expected, *binomial_limits(expected, count, risk)


class Mix:
    """How many samples of each batch had each clutter-to-noise ratio, to within half a decibel."""

    def __init__(self, theory: Theory, batches: Batches) -> None:
        self._theory, self._batches = theory, batches
        self._counts = batches.zeros(_CNR_BINS)
        self._decibels = np.zeros(_CNR_BINS)
        # What the platform's motion adds to the width: samples by CNR and width, then pulses and squares.
        self._widths = _WIDTH_BINS if theory.sweep.widest else 1
        self._by_width, self._squares = np.zeros((_CNR_BINS, self._widths)), np.zeros((2, self._widths))
        self._setting: LiveValues | None = None
        self.pulses = 0

    def add(self, piece: Piece) -> None:
        if piece.setting != self._setting:
            self._setting = piece.setting
            clutter, noise = self._theory.powers(piece.setting)
            self._cnr_db = 10 * np.log10(clutter / noise) if noise else np.full(len(clutter), 1000.0)
        sweep = self._theory.sweep
        widths = sweep.widths(piece.bearings)
        places = (widths / (sweep.widest or 1) * self._widths).astype(int).clip(max=self._widths - 1)
        self._squares += [np.bincount(places, terms, self._widths) for terms in (None, widths**2)]
        for gain_db, rows in sweep.steps(piece.bearings):
            cnr_db = self._cnr_db + gain_db
            bins = np.clip((cnr_db + _CNR_LIMIT_DB) / _CNR_BIN_DB, 0, _CNR_BINS - 2).astype(int)
            bins += piece.setting.cnr_db is None
            level = piece.level[rows]
            valid = len(level) - np.isnan(level).sum(0, dtype=np.int32)
            self._counts[piece.segment] += self._batches.tally(bins, _CNR_BINS, valid)
            self._decibels += np.bincount(bins, valid * cnr_db, _CNR_BINS)
            shares = np.bincount(places[rows], minlength=self._widths) / len(level)
            self._by_width += np.outer(np.bincount(bins, valid, _CNR_BINS), shares)
        self.pulses += len(piece.level)

    @property
    def samples(self) -> int:
        return int(self._counts.sum())

    def table(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The clutter's shares of the mean power that occurred, and their weights by batch and overall."""
        counts = self._counts.reshape(-1, _CNR_BINS)
        seen = counts.any(0)
        counts = counts[:, seen]
        fractions = special.expit(self._decibels[seen] / counts.sum(0) * np.log(10) / 10)
        return fractions, counts / np.maximum(counts.sum(1, keepdims=True), 1), counts.sum(0) / counts.sum()

    def widths(self) -> tuple[np.ndarray, np.ndarray]:
        """The widths that a turning beam added to the lines', and their weights at each share of `table`."""
        counts, (pulses, squares) = self._by_width[self._by_width.any(1)], self._squares
        seen = pulses > 0
        return np.sqrt(squares[seen] / pulses[seen]), counts[:, seen] / counts.sum(1, keepdims=True)

    def counts(self) -> tuple[float, float]:
        """Independent textures and speckles among the samples judged."""
        return self._theory.counts(*self._extent())

    def states(self) -> float:
        """Independent states of the texture and the shares among them."""
        return self._theory.states(*self._extent())

    def _extent(self) -> tuple[float, float]:
        cells = max(1.0, self.samples / self.pulses)
        return self.samples / cells, cells


def normal_score(risk: float) -> float:
    """Of a two-sided limit."""
    return float(-special.ndtri(risk / 2))


def student_factor(sizes: np.ndarray, risk: float) -> float | None:
    """What a standard error from these batches is multiplied by to stand as a known one; None if too few."""
    count = sizes.sum() ** 2 / max(sizes @ sizes, 1)
    if count < _FEWEST - 0.5:
        return None
    return float(-special.stdtrit(count - 1, risk / 2) / normal_score(risk) * np.sqrt(count / (count - 1)))


def spread(sums: np.ndarray, sizes: np.ndarray, risk: float) -> np.ndarray | None:
    """The standard error of the mean of all samples, from each batch's sums and size."""
    factor = student_factor(sizes, risk)
    if factor is None:
        return None
    residuals = sums - np.multiply.outer(sizes / sizes.sum(), sums.sum(0))
    return factor * np.sqrt((residuals**2).sum(0)) / sizes.sum()


def jackknife(values: np.ndarray) -> np.ndarray:
    """The standard error of a figure, from its values with each batch left out in turn."""
    return np.sqrt(len(values) - 1) * values.std(0)


def binomial_limits(mean: np.ndarray, count: np.ndarray, risk: float) -> tuple[np.ndarray, np.ndarray]:
    count = np.clip(np.floor(count), 1, 1e13)
    low = (stats.binom.ppf(risk / 2, count, mean) - 0.5) / count
    high = (stats.binom.isf(risk / 2, count, mean) + 0.5) / count
    return np.clip(low, 0, mean), np.clip(high, mean, 1)


def bounded_margin(variance: float, count: float, risk: float, reach: float = 1.0) -> float:
    """For the mean of `count` values within `reach` of it: Bernstein's form, or Chebyshev's if tighter."""
    error, score = np.sqrt(max(variance, 0) / count), normal_score(risk)
    return float(min(score * error + score**2 * reach / (4 * count), error / np.sqrt(risk)))


def thinned(indices: np.ndarray, most: int) -> np.ndarray:
    """At most so many of `indices`, evenly spread, with both ends."""
    return indices[np.unique(np.linspace(0, len(indices) - 1, min(most, len(indices))).round().astype(int))]
