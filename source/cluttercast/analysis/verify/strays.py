"""One cell or one pulse whose level is out of line: dead, blanked, or of the wrong gain.

Each sample's level is turned into its normal score under the scenario's law. A mean of such scores has a
variance of at most 1 and a tail close to the normal one, however spiky the law.
"""

import numpy as np
from scipy import special, stats

from cluttercast.analysis.verify.batches import Batches, Piece, normal_score
from cluttercast.analysis.verify.result import Check, Curve, judged
from cluttercast.analysis.verify.theory import Setting, Theory
from cluttercast.model.scores import normal_pdf

CELLS, PULSES = "stray cells", "stray pulses"
# The exponent of a float32 numbers its octave. The last is that of NaN; levels end below `_TOP`.
_SHIFT, _OCTAVES, _TOP = 23, 256, 226
#: No single sample counts for more, so that one rounded to zero fails nothing.
_FURTHEST = 5.2
_ALLOWANCE = 0.05
_FEWEST_TO_MEASURE = 16
_SHARP = 2.5


class Strays:
    def __init__(self, theory: Theory, batches: Batches) -> None:
        self._theory, self._caution = theory, batches.caution
        self._tables: dict[tuple[float, int], np.ndarray] = {}
        self._setting: Setting | None = None
        self._sums, self._pulses = np.zeros(len(theory.cells)), 0
        self._worst, self._worst_pulse = 0.0, 0
        #: The largest share of a score's variance that is the texture's.
        self._by_texture = 0.0

    def add(self, piece: Piece, rounding: float) -> None:
        if piece.setting != self._setting:
            self._settle(piece.setting, rounding)
        scores = self._scores.take(((piece.level.view(np.int32) >> _SHIFT) & (_OCTAVES - 1)) + self._rows)
        self._sums += scores.sum(0)
        self._pulses += len(scores)
        means = scores.mean(1)
        at = int(np.abs(means).argmax())
        if abs(means[at]) > abs(self._worst):
            self._worst, self._worst_pulse = float(means[at]), piece.first_pulse + at

    def _settle(self, setting: Setting, rounding: float) -> None:
        self._setting = setting
        clutter, noise = self._theory.powers(setting)
        cnr_db = np.round(np.clip(10 * np.log10(clutter / noise), -60, 400)) if noise else clutter * np.inf
        distinct, rows = np.unique(cnr_db, return_inverse=True)
        # Integer samples cannot tell apart the levels below a few counts.
        lowest = max(int(np.float32(4 * rounding).view(np.int32)) >> _SHIFT, 4)
        for key in {(value, lowest) for value in distinct} - self._tables.keys():
            self._tables[key] = self._table(*key)
        self._scores = np.concatenate([self._tables[value, lowest] for value in distinct])
        self._rows = rows * _OCTAVES

    def _table(self, cnr_db: float, lowest: int) -> np.ndarray:
        """The mean score in each octave. Those up to `lowest` count as one."""
        nodes, weights = self._theory.nodes[::4], self._theory.weights[::4] / self._theory.weights[::4].sum()
        clutter, noise = special.expit(np.array([1, -1]) * cnr_db * np.log(10) / 10)
        edges = np.array([0, *2.0 ** (np.arange(lowest + 1, _TOP + 1) - 127), np.inf])
        above = np.exp(-edges / np.maximum(clutter * nodes + noise, 1e-100)[:, None])
        shares = np.minimum(weights @ above, 1)
        bounds, within = -special.ndtri(shares), -np.diff(shares)
        with np.errstate(all="ignore"):
            means = np.where(within > 1e-12, -np.diff(normal_pdf(bounds)) / within, bounds[:-1])
        means = np.clip(means, -_FURTHEST, _FURTHEST)
        self._by_texture = max(self._by_texture, weights @ (np.diff(above) @ means) ** 2)
        table = np.pad(means, (lowest, _OCTAVES - 1 - _TOP), "edge").astype(np.float32)
        table[-1] = 0
        return table

    def checks(self) -> list[Check]:
        theory, cells = self._theory, len(self._sums)
        means = self._sums / self._pulses
        textures, speckles = theory.counts(self._pulses, 1)
        spread = np.sqrt(self._caution * self._by_texture / textures + 2 / speckles)
        if cells >= _FEWEST_TO_MEASURE:
            spread = max(spread, stats.median_abs_deviation(means, scale="normal"))
        at = int(np.abs(means).argmax())
        of_cell = self._judged(CELLS, theory.cells.start + at, means[at], spread, cells)
        spread = np.sqrt((self._caution * theory.range_span if theory.range_length else 1) / cells)
        of_pulse = self._judged(PULSES, self._worst_pulse, self._worst, spread, self._pulses)
        return [of_cell, of_pulse] if cells > 1 else []

    def _judged(self, name: str, place: int, mean: float, spread: float, tries: int) -> Check:
        limit = normal_score(self._theory.risk / (4 * tries)) * min(spread, 1) + _ALLOWANCE
        note = f"mean normal score of |x|² in {'cell' if name == CELLS else 'pulse'} {{x:.0f}}"
        return judged(name, Curve.of(place, mean, 0, -limit, limit), limit < _SHARP, note)
