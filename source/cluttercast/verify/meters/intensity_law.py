"""The law of |x|²: mean power, power along range, the distribution and its tail.

The exceedance of |x|² is the Laplace transform of 1/V, so it pins down the texture law through the IQ.
"""

from dataclasses import dataclass

import numpy as np

from cluttercast.measure.power import decibels
from cluttercast.model.tolerances import CDF_TOLERANCE, TAIL_TOLERANCE
from cluttercast.verify.checks import Check, Curve, judged, unchecked
from cluttercast.verify.meters.batches import Batches, Mix, Piece, binomial_limits, thinned
from cluttercast.verify.theory import Theory

# The top bits of a float32 number its bin, four to an octave, so no logarithm is taken.
_SHIFT, _BINS = 21, 1024
_FINITE = 1020
_EDGES = (np.arange(_FINITE, dtype=np.uint32) << _SHIFT).view(np.float32).astype(float)

_POINTS = 24
_STRIPS = 16
#: A level is judged if this many independent samples are expected on either side of it.
FEWEST_EVENTS = 5
_EVENTS_ABOVE_CAP = 50
_TAIL = 0.1
_POWER_ALLOWANCE = 0.003
_SHARP_DB = 3.0
SHARP_CDF = 0.1

POWER, PROFILE, BODY, TAIL = "mean power", "range profile", "intensity law", "intensity tail"


@dataclass(frozen=True)
class _Exceedances:
    """By batch and level: counts above the level and their expected shares. By level: the rest."""

    levels: np.ndarray
    above: np.ndarray
    sizes: np.ndarray
    means: np.ndarray
    expected: np.ndarray
    variance: np.ndarray
    rounding: np.ndarray

    @property
    def events(self) -> np.ndarray:
        """Independent samples expected on the rarer side of each level."""
        rarer = np.minimum(self.expected, 1 - self.expected)
        return rarer**2 * (1 - rarer) / np.maximum(self.variance, 1e-300)


class IntensityLaw:
    def __init__(self, theory: Theory, batches: Batches, mix: Mix) -> None:
        self._theory, self._batches, self._mix = theory, batches, mix
        self._counts = batches.zeros(_BINS)

    def add(self, piece: Piece) -> None:
        bins = (piece.level.view(np.int32) >> _SHIFT) & (_BINS - 1)
        self._counts[piece.segment] += self._batches.tally(bins, _BINS)

    def checks(self, rounding: float) -> list[Check]:
        """`rounding` is the square of an integer format's quantum, over the power of the weakest cell."""
        table = self._table(rounding)
        profile = [self._profile(table)] if self._batches.groups > 1 else []
        if len(self._theory.cells) > 1 and not profile:
            profile = [unchecked(PROFILE, "the texture is correlated across all these cells")]
        return [self._power(table), *profile, self._body(table), self._tail(table)]

    def _exceedance(self, fraction: float, levels: np.ndarray) -> np.ndarray:
        """At each node of the texture, by level."""
        local = fraction * self._theory.nodes + (1 - fraction)
        return np.exp(-np.minimum(levels / np.maximum(local, 1e-100)[:, None], 300))

    def _table(self, rounding: float) -> _Exceedances:
        theory = self._theory
        fractions, by_batch, overall = self._mix.table()
        textures, speckles = self._mix.counts()
        lowest = max(1e-4 * min(1, theory.nodes[len(theory.nodes) // 4]), 4 * rounding, 1e-24)
        kept = np.flatnonzero((lowest <= _EDGES) & (min(40 * max(1, theory.nodes[-1]), 1e29) >= _EDGES))
        levels = _EDGES[kept]
        shares, variance = np.zeros((len(fractions), len(kept))), np.zeros(len(kept))
        for index, fraction in enumerate(fractions):
            given = self._exceedance(fraction, levels)
            shares[index] = mean = theory.weights @ given
            between, within = theory.weights @ (given - mean) ** 2, theory.weights @ (given * (1 - given))
            variance += overall[index] * (between / textures + within / speckles)
        counts = self._counts.reshape(-1, _BINS)[:, :_FINITE]
        above = counts[:, ::-1].cumsum(1)[:, ::-1]
        expected = overall @ shares
        # Integer samples lie on a lattice, which a circle of radius R fits to about R^0.6 points.
        lattice = np.abs(np.gradient(expected, np.log(levels))) * (rounding / levels) ** 0.7
        return _Exceedances(
            levels=levels,
            above=above[:, kept],
            sizes=above[:, 0],
            means=by_batch @ shares,
            expected=expected,
            variance=variance,
            rounding=lattice,
        )

    def _curve(self, table: _Exceedances, points: np.ndarray) -> Curve:
        points = thinned(points, _POINTS)
        measured, expected, low, high = self._batches.share_limits(
            table.above[:, points],
            sizes=table.sizes,
            means=table.means[:, points],
            variance=table.variance[points],
            risk=self._theory.risk / len(points),
        )
        slack = allowance(expected, self._theory) + table.rounding[points]
        levels_db = 10 * np.log10(table.levels[points])
        return Curve.of(
            measured,
            x=levels_db,
            expected=expected,
            low=np.maximum(low - slack, 0),
            high=np.minimum(high + slack, 1),
        )

    def _body(self, table: _Exceedances) -> Check:
        within = (table.expected >= _TAIL) & (table.expected < 0.999)
        points = np.flatnonzero(within & (table.events >= FEWEST_EVENTS))
        if not len(points):
            return unchecked(BODY)
        curve = self._curve(table, points)
        sharp = (curve.high - curve.low).max() < 2 * SHARP_CDF
        return judged(BODY, curve, sharp=sharp, note="share above {x:.1f} dB")

    def _tail(self, table: _Exceedances) -> Check:
        points = np.flatnonzero((table.expected < _TAIL) & (table.events >= FEWEST_EVENTS))
        if not len(points):
            return unchecked(TAIL)
        curve = self._curve(table, points)
        note = f"share above {{x:.1f}} dB; judged down to {curve.expected[-1]:.1e}"
        return judged(TAIL, curve, sharp=curve.high[0] < 2 * curve.expected[0], note=note)

    def _power(self, table: _Exceedances) -> Check:
        """The area under the exceedance, up to a level that enough samples pass. Any law has one."""
        theory = self._theory
        common = np.flatnonzero((table.expected < 0.5) & (table.events >= _EVENTS_ABOVE_CAP))
        if not len(common):
            return unchecked(POWER)
        stop = common[-1] + 1
        levels = table.levels[:stop]
        heights = levels / levels[-1]
        rises, square_rises = np.diff(heights, prepend=0), np.diff(heights**2, prepend=0)
        fractions, _, overall = self._mix.table()
        textures, speckles = self._mix.counts()
        variance = np.zeros(1)
        for fraction, weight in zip(fractions, overall, strict=True):
            given = self._exceedance(fraction, levels)
            mean, square = given @ rises, given @ square_rises
            between = theory.weights @ (mean - theory.weights @ mean) ** 2
            variance += weight * (between / textures + theory.weights @ (square - mean**2) / speckles)
        sums, means = (by_level[:, :stop] @ rises[:, None] for by_level in (table.above, table.means))
        measured, expected, low, high = self._batches.share_limits(
            sums, sizes=table.sizes, means=means, variance=variance, risk=theory.risk
        )
        slack = _POWER_ALLOWANCE * expected + table.rounding[:stop] @ rises
        ratios = np.array([measured, low - slack, high + slack]) / expected
        measured_db, low_db, high_db = decibels(ratios, floor=1e-30)
        curve = Curve.of(measured_db, low=low_db, high=high_db)
        note = f"against the scenario, with |x|² capped at {10 * np.log10(levels[-1]):.1f} dB"
        return judged(POWER, curve, sharp=curve.low[0] > -_SHARP_DB, note=note, unit="dB")

    def _profile(self, table: _Exceedances) -> Check:
        """Each strip of cells' share above one level, read as a shift in power."""
        theory, batches = self._theory, self._batches
        # Judge where a change of power moves the share most, for its standard error.
        slope = np.abs(np.gradient(table.expected, np.log(table.levels)))
        middling = np.abs(table.expected - 0.5) < 0.45
        at = int(np.argmax(middling * slope / np.sqrt(table.variance + 1e-30)))
        strips = np.array_split(np.arange(batches.groups), min(_STRIPS, batches.groups))
        group = np.arange(len(table.sizes)) % batches.groups
        levels_db, points = 10 * np.log10(table.levels), []
        for strip in strips:
            rows = np.isin(group, strip)
            size = table.sizes[rows].sum()
            if not size:
                continue
            shares = table.sizes[rows] @ table.means[rows] / size
            mean = shares[at]
            # A strip may hold all of the variance that noise hides in the others, or all of the swell.
            variance = table.variance[at] * table.sizes.sum() / size
            if len(self._mix.table()[0]) > 1 or theory.seascape:
                variance = max(variance, self._noiseless_variance(table.levels[at], size))
            count = np.asarray(mean * (1 - mean) / (variance * batches.caution))
            low, high = binomial_limits(np.asarray(mean), count, theory.risk / len(strips))
            slack = CDF_TOLERANCE + table.rounding[at]
            figures = np.array([table.above[rows, at].sum() / size, mean, low - slack, high + slack])
            # Rising strictly, so that a share outside the limits stays outside them as a shift.
            rising = shares[::-1] + 1e-12 * np.arange(len(shares))
            found = np.interp(figures, rising, levels_db[::-1])
            measured_db, _, low_db, high_db = found[1] - found
            first_cell = theory.cells.start + batches.starts[strip[0]]
            points.append(Curve.of(measured_db, x=first_cell, low=low_db, high=high_db))
        curve = Curve.joined(points)
        sharp = np.median(curve.high - curve.low) < 2 * _SHARP_DB
        return judged(
            PROFILE, curve, sharp=bool(sharp), note="against the scenario, from cell {x:.0f}", unit="dB"
        )

    def _noiseless_variance(self, level: float, samples: float) -> float:
        theory = self._theory
        textures, speckles = theory.counts(self._mix.pulses, samples / self._mix.pulses, linear=True)
        given = self._exceedance(1.0, np.array([level]))[:, 0]
        return float(theory.weights @ (given - theory.weights @ given) ** 2 / textures + 0.25 / speckles)


def allowance(exceedance: np.ndarray, theory: Theory) -> np.ndarray:
    """How far a fit within its tolerances may move an exceedance."""
    return np.minimum(CDF_TOLERANCE, TAIL_TOLERANCE * exceedance) * (0.1 if theory.steady else 1)
