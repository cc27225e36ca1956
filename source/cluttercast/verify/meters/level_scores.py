"""Each sample's level as its normal score under the scenario's law.

A mean of such scores has a variance of at most 1 and a tail close to the normal one, however spiky the law.
"""

import numpy as np
from scipy import special

from cluttercast.model.scores import normal_pdf
from cluttercast.model.timeline import LiveValues
from cluttercast.verify.theory import Theory

# The exponent of a float32 numbers its octave. The last is that of NaN; levels end below `_TOP`.
_SHIFT, _OCTAVES, _TOP = 23, 256, 226
_FURTHEST = 8.0


class Scores:
    def __init__(self, theory: Theory) -> None:
        self._theory = theory
        self._tables: dict[tuple[float, int], tuple[np.ndarray, float]] = {}

    def settle(self, setting: LiveValues, rounding: float) -> None:
        clutter, noise = self._theory.powers(setting)
        # A row of cells for each whole decibel of the wind's gain.
        self._reach = round(self._theory.sweep.beam.swing_db) if noise else 0
        clutter = np.outer(10 ** (np.arange(-self._reach, self._reach + 1) / 10), clutter)
        cnr_db = np.round(np.clip(10 * np.log10(clutter / noise), -60, 400)) if noise else clutter * np.inf
        distinct, rows = np.unique(cnr_db, return_inverse=True)
        rows = rows.reshape(clutter.shape)
        # Integer samples cannot tell apart the levels below a few counts.
        lowest = max(int(np.float32(4 * rounding).view(np.int32)) >> _SHIFT, 4)
        for key in {(value, lowest) for value in distinct} - self._tables.keys():
            self._tables[key] = self._table(*key)
        tables, shares = zip(*(self._tables[value, lowest] for value in distinct), strict=True)
        self._scores, self._rows = np.concatenate(tables), rows * _OCTAVES
        #: In each cell, the share of a score's variance that is the texture's.
        self.by_texture = np.array(shares)[rows].mean(0)

    def of(self, level: np.ndarray, bearings: np.ndarray) -> np.ndarray:
        """A sample that is not to be judged scores 0."""
        steps = np.round(self._theory.sweep.gain_db(bearings)).astype(int) + self._reach if self._reach else 0
        return self._scores.take(((level.view(np.int32) >> _SHIFT) & (_OCTAVES - 1)) + self._rows[steps])

    def _table(self, cnr_db: float, lowest: int) -> tuple[np.ndarray, float]:
        """The mean score in each octave, of which those up to `lowest` count as one; the texture's share."""
        nodes, weights = self._theory.nodes[::4], self._theory.weights[::4] / self._theory.weights[::4].sum()
        clutter, noise = special.expit(np.array([1, -1]) * cnr_db * np.log(10) / 10)
        edges = np.array([0, *2.0 ** (np.arange(lowest + 1, _TOP + 1) - 127), np.inf])
        above = np.exp(-edges / np.maximum(clutter * nodes + noise, 1e-100)[:, None])
        shares = np.minimum(weights @ above, 1)
        bounds, within = -special.ndtri(shares), -np.diff(shares)
        with np.errstate(all="ignore"):
            means = np.where(within > 1e-12, -np.diff(normal_pdf(bounds)) / within, bounds[:-1])
        means = np.clip(means, -_FURTHEST, _FURTHEST)
        table = np.pad(means, (lowest, _OCTAVES - 1 - _TOP), "edge").astype(np.float32)
        table[-1] = 0
        return table, float(weights @ (np.diff(above) @ means) ** 2)
