"""What a swell or a turning antenna asks of the texture in the cells under test: correlations and counts."""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
from scipy.interpolate import PchipInterpolator

from cluttercast.model.field import TextureField
from cluttercast.model.scan import overlap
from cluttercast.verify.sweep import Sweep

#: Means take a Fibonacci lattice of so many places, or so many ranges of a staring beam.
_PLACES, _PLACE_STRIDE, _RANGES = 233, 144, 24
#: The swell's correlation between two samples is averaged over the pairs of so many.
_POINTS = 384
#: A wave's amplitude is forgotten after so many of its knots.
_KNOTS = 4
_LAGS_AT_ONCE = 8


class Seascape:
    """Times are in pulses. `Theory` counts the local part within a pass; the swell and the turns are here."""

    def __init__(self, field: TextureField, sweep: Sweep, cells: range) -> None:
        self.field, self._sweep, self._cells = field, sweep, cells
        self.waves, self._geometry = field.surface.waves, field.surface.geometry
        index = np.arange(_PLACES if sweep.turns else _RANGES)
        #: The places over which means are taken: a cell, counted from the first under test, and a bearing.
        self.columns = ((index + 0.5) / len(index) * len(cells)).astype(int)
        turned = 360 * (index * _PLACE_STRIDE % _PLACES) / _PLACES
        self.bearings = self._geometry.azimuth_deg(0) + sweep.turns * turned
        self._ranges_m = self._geometry.range_m(cells.start + self.columns)
        self._swell_pulses = _KNOTS * self.waves.knot_s * self._geometry.prf_hz if self.waves else 0.0
        own = field.surface.own
        self._local_pulses = own.horizon * self._geometry.prf_hz / own.clock.rate_hz
        self.likeness = lru_cache(maxsize=256)(self._likeness)

    def local_acf(self, lags: np.ndarray) -> np.ndarray:
        """Of the local part, within one pass of the beam."""
        beams = overlap(lags * self._geometry.step_deg, self._geometry.beamwidth_deg)
        return np.asarray(self._own(lags) * beams * (lags < self._sweep.period / 2))

    def _own(self, lags: np.ndarray) -> np.ndarray:
        own = self.field.surface.own
        return own.wanted(lags * own.clock.rate_hz / self._geometry.prf_hz)

    def revisits(self, pulses: float) -> float:
        """How many turns of a run hold one independent local part."""
        turns = pulses / self._sweep.period
        if turns <= 1:
            return 1.0
        later = np.unique(np.geomspace(1, turns, 200).round())
        kept = np.abs(self.field.distortion.inverse(self._own(later * self._sweep.period)))
        return float(1 + 2 * (kept * np.maximum(1 - later / turns, 0)) @ np.diff(later, prepend=0))

    @property
    def memory(self) -> float:
        """The lag beyond which the turning beam finds nothing of the local part."""
        scan = self.field.surface.scan
        return self._local_pulses if scan and scan.remembers else 0.0

    @cached_property
    def strongest_swell(self) -> float:
        """The most that the swell can make two scores correlate."""
        if not self.waves:
            return 0.0
        bearing = self.waves.swell.from_deg if self._sweep.turns else self.bearings[0]
        seen = self.waves.resolved(self._ranges_m[0], np.append(self.bearings, bearing))
        return self.field.swell_variance * float(seen.max())

    @cached_property
    def swell_by_cell(self) -> np.ndarray:
        """The swell's share of the scores' variance in each cell, as a mean over the bearings."""
        if not self.waves:
            return np.zeros(len(self._cells))
        some = np.unique(np.geomspace(1, len(self._cells), _RANGES).astype(int)) - 1
        bearings = self.bearings[0] + np.arange(0, 180, 2 if self._sweep.turns else 180)
        seen = self.waves.resolved(self._geometry.range_m(self._cells.start + some)[:, None], bearings)
        return self.field.swell_variance * np.interp(np.arange(len(self._cells)), some, seen.mean(1))

    def correlations(self, lags: np.ndarray, cells: int = 0) -> np.ndarray:
        """(lag, place): with the sample so many pulses later, and so many cells further."""
        geometry = self._geometry
        parts = np.array_split(np.asarray(lags, float)[:, None], -(-len(lags) // _LAGS_AT_ONCE))
        return np.concatenate(
            [
                self.field.correlation(
                    range_m=self._ranges_m,
                    azimuth_deg=self.bearings,
                    lag_m=cells * geometry.cell_m,
                    lag_deg=part * geometry.step_deg if self._sweep.turns else 0.0,
                    lag_s=part / geometry.prf_hz,
                )
                for part in parts
            ]
        )

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        if self._sweep.turns:
            longest = max(self._sweep.period / 2, 2)
            spans = [(min(2 * self._sweep.dwell, longest), 24), (min(self._local_pulses, longest), 16)]
        else:
            longest = max(self._swell_pulses, self._local_pulses)
            spans = [(self._swell_pulses, 400), (self._local_pulses, 300)]
        even = [np.linspace(0, stop, count) for stop, count in spans]
        if self._sweep.turns:
            even.append(
                self._sweep.period
                + self._sweep.look * np.linspace(-2, 2, 17).clip(-longest / self._sweep.look)
            )
        lags = np.unique(np.concatenate([np.geomspace(1, longest, 40), *even]).round())
        return lags, self.correlations(lags)

    def acf(
        self,
        lags: np.ndarray,
        *,
        weights: np.ndarray | None = None,
        through: Callable[[np.ndarray], np.ndarray] = np.asarray,
    ) -> np.ndarray:
        """The mean over the places of a function of their ACFs. It ends just after a turn."""
        known, table = self._table
        means = np.average(through(table), 1, weights).round(9)  # Slopes near 0 would overflow.
        curve = PchipInterpolator(known, means, extrapolate=False)
        return np.nan_to_num(curve(np.abs(lags)))

    def doubt(self, pulses: float) -> float:
        """How far a mean over the places may lie from that of a run, which may end within a turn."""
        return self.strongest_swell * self._sweep.turns * min(0.02 + 0.15 * self._sweep.period / pulses, 1)

    def _likeness(self, pulses: float, cells: float, visits: int = 1) -> tuple[float, float]:
        """The mean of the correlation that the swell gives two scores, and of its square.

        The samples lie in the nearest cells, which resolve most. Their pulses are shared among so many
        visits, a turn apart, to the bearing at which they are most alike.
        """
        if not (waves := self.waves):
            return 0.0, 0.0
        geometry, period = self._geometry, self._sweep.period if visits > 1 else 0.0
        # Beyond what the swell remembers, a mean falls as the run grows.
        stay = min(pulses / visits, 2 * self._swell_pulses)
        returns = min(visits, int(2 * self._swell_pulses / (period or 1)) + 1)
        within, across, which = np.random.default_rng(0).random((3, _POINTS))
        ranges_m = geometry.range_m(self._cells.start + np.floor(across * cells))
        times_s = (np.floor(within * stay) + np.floor(which * returns) * period) / geometry.prf_hz
        lags_s = np.linspace(0, _KNOTS * waves.knot_s, 65)
        coherence = np.interp(np.abs(times_s[:, None] - times_s), lags_s, waves.coherence(lags_s))
        np.fill_diagonal(coherence, 0)
        middles = waves.swell.from_deg + np.array([0, 90]) if self._sweep.turns else self.bearings[:1]
        means = []
        for middle in middles:
            gains, phases = waves.seen(ranges_m, middle + (within - 0.5) * stay * geometry.step_deg)
            angles = (phases - np.outer(times_s, waves.encounter)).astype(np.float32)
            parts = np.tile(gains.astype(np.float32), 2) * np.hstack([np.cos(angles), np.sin(angles)])
            alike = self.field.swell_variance * coherence * (parts @ parts.T)
            means.append([max(alike.mean(), 0), np.square(alike).mean()])
        first, second = np.max(means, 0) * stay * returns / pulses
        return float(first), float(second)
