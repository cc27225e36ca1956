"""A cell, a pulse or a stretch of time whose level is out of line: dead, blanked, or of the wrong gain."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from cluttercast.verify.checks import Check, Curve, judged
from cluttercast.verify.meters.batches import Batches, Piece, normal_score
from cluttercast.verify.theory import Theory

CELLS, PULSES = "stray cells", "stray pulses"
_PARTS = 8
_ALLOWANCE = 0.02
_FEWEST_TO_MEASURE = 16
_SHARP = 2.5
#: In a pulse no sample counts for less, so that one that was rounded to zero fails nothing.
_LOWEST = np.float32(-5)


class _Stray(NamedTuple):
    score: float
    limit: float
    place: str


class Strays:
    """Sums the samples' normal scores by cell, in each of `_PARTS` parts of the run, and by pulse."""

    def __init__(self, theory: Theory, batches: Batches) -> None:
        self._theory, self._caution = theory, batches.caution
        self._sums, self._counts = np.zeros((_PARTS, len(theory.cells))), np.zeros(_PARTS, int)
        self._worst, self._worst_pulse = 0.0, 0
        self._by_texture = 0.0

    def add(self, piece: Piece, scores: np.ndarray, by_texture: np.ndarray) -> None:
        self._by_texture = max(self._by_texture, by_texture.max())
        parts = (self._counts.sum() + np.arange(len(scores))) * _PARTS // self._theory.pulses
        for part, first, count in zip(*np.unique(parts, return_index=True, return_counts=True), strict=True):
            self._sums[part] += scores[first : first + count].sum(0)
            self._counts[part] += count
        means = np.maximum(scores, _LOWEST).mean(1)
        at = int(np.abs(means).argmax())
        if abs(means[at]) > abs(self._worst):
            self._worst, self._worst_pulse = float(means[at]), piece.first_pulse + at

    def checks(self) -> list[Check]:
        theory, cells = self._theory, len(self._theory.cells)
        spread = np.sqrt((self._caution * theory.range_span if theory.range_length else 1) / cells)
        if theory.seascape and theory.seascape.waves:
            spread = np.sqrt(self._caution / theory.counts(1, cells, linear=True)[0])
        pulse = _Stray(self._worst, self._limit(spread, self._counts.sum()), f"pulse {self._worst_pulse:,}")
        of_cells = [self._furthest(parts, each_cell=True) for parts in (1, _PARTS)]
        of_pulses = [pulse] + [self._furthest(parts, each_cell=False) for parts in (2, _PARTS)]
        return [_judged(CELLS, of_cells), _judged(PULSES, of_pulses)]

    def _furthest(self, parts: int, each_cell: bool) -> _Stray:
        """With the run cut into so many parts: among all cells and parts, or among the parts alone."""
        theory, counts = self._theory, self._counts.reshape(parts, -1).sum(1)
        means = self._sums.reshape(parts, _PARTS // parts, -1).sum(1) / max(counts.max(), 1)
        textures, speckles = theory.counts(counts.max(), 1 if each_cell else len(theory.cells), linear=True)
        # One cell's mean over a short time has a longer tail than the normal one.
        caution = self._caution * (1.5 if parts > 1 and each_cell else 1)
        spread = np.sqrt(caution * self._by_texture / textures + 2 / speckles)
        if len(theory.cells) >= _FEWEST_TO_MEASURE:
            between = stats.median_abs_deviation(means, axis=1, scale="normal").max()
            spread = max(spread, between / (1 if each_cell else np.sqrt(len(theory.cells))))
        if not each_cell:
            means = means.mean(1, keepdims=True)
        part, cell = divmod(int(np.abs(means).argmax()), means.shape[1])
        places = [f"cell {theory.cells.start + cell}"] if each_cell else []
        if parts > 1:
            places.append(f"part {part + 1} of {parts} of the run")
        return _Stray(means[part, cell], self._limit(spread, means.size), ", ".join(places))

    def _limit(self, spread: float, tries: int) -> float:
        return normal_score(self._theory.risk / (8 * tries)) * min(spread, 1) + _ALLOWANCE


def _judged(name: str, findings: list[_Stray]) -> Check:
    means, limits, places = zip(*findings, strict=True)
    curve = Curve.of(means, low=np.negative(limits), high=limits)
    return judged(
        name, curve, sharp=limits[0] < _SHARP, note=f"mean normal score of |x|² in {places[curve.worst()]}"
    )
