"""The swell: deep-water waves with Gaussian amplitudes, and how much of each a radar's cell resolves.

Places and wavenumbers are complex, as in `geometry`. The seed draws only the waves' amplitudes.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.interpolate import BSpline

from cluttercast.model.clock import Clock
from cluttercast.model.geometry import Geometry, heading
from cluttercast.model.interpolation import ROOM_TAPS, SWELL_TAPS, weights_at
from cluttercast.model.scores import Complexes, Floats
from cluttercast.scenario.geometry import Swell

GRAVITY_M_S2 = 9.80665
WAVES = 256
#: The standard deviation of the logarithm of a wave's period.
_PERIOD_SPREAD = 0.06
#: A wave's amplitude is a cubic B-spline through independent values, so many periods apart.
_KNOT_PERIODS = 2
_KNOT_ACF = BSpline.basis_element(np.arange(-4, 5), extrapolate=False)
#: The two-way power pattern's standard deviation, in one-way beamwidths.
_PATTERN_STD = 1 / math.sqrt(16 * math.log(2))
#: A wide beam is an arc, which also averages the waves that it meets head on. This is how strongly.
_ARC = 2.0
#: The most that a step may turn a wave's phase, in radians, and the beam, in its standard deviations.
_STEP_PHASE, _STEP_STDS = 0.6, 1.2
#: An error of this in the score's variance is one of about 0.4% in a false-alarm rate of 1e-9.
_STRAY_GOAL = 3e-4


def wavelength_m(swell: Swell) -> float:
    return GRAVITY_M_S2 * swell.period_s**2 / (2 * math.pi)


def speed_m_s(swell: Swell) -> float:
    return wavelength_m(swell) / swell.period_s


def crest_speed_m_s(swell: Swell, bearing_deg: ArrayLike, velocity: complex = 0j) -> Floats:
    """How fast a crest's range grows along a bearing, from a platform of this velocity.

    It is negative looking into the swell, and grows without bound looking along the crests.
    """
    past_platform = speed_m_s(swell) + (velocity / heading(1, swell.from_deg)).real
    return -past_platform / np.cos(np.radians(np.asarray(bearing_deg, float) - swell.from_deg))


def _normal_scores(order: Floats) -> Floats:
    """One from each of as many equally likely strata, ranked like `order` and at uneven places in them."""
    return special.ndtri((order.argsort().argsort() + 0.1 + 0.8 * (order * len(order) % 1)) / len(order))


@dataclass(frozen=True)
class Waves:
    """Their sum is a unit Gaussian at every place and time, since each has a Gaussian amplitude."""

    swell: Swell
    geometry: Geometry
    cells: int

    @cached_property
    def wavenumbers(self) -> Complexes:
        """In radians a metre, pointing the way that each wave travels."""
        # On a lattice the waves would come back into step a few kilometres on.
        periods, directions = (
            _normal_scores(np.arange(WAVES, dtype=float) ** 2 * math.sqrt(n) % 1) for n in (2, 3)
        )
        # Neighbours in direction fade together with range, and are summed together.
        periods, directions = periods[directions.argsort()], np.sort(directions)
        sizes = 2 * np.pi / wavelength_m(self.swell) * np.exp(2 * _PERIOD_SPREAD * periods)
        origins = np.radians(self.swell.from_deg + self.swell.spread_deg * directions)
        return np.asarray(-sizes * np.exp(1j * origins), complex)

    @cached_property
    def encounter(self) -> Floats:
        """Each wave's frequency at the platform, in radians a second."""
        carried = (self.wavenumbers.conj() * self.geometry.velocity).real
        return np.sqrt(GRAVITY_M_S2 * np.abs(self.wavenumbers)) - carried

    @property
    def beam_std(self) -> float:
        """Of the two-way power pattern, in radians."""
        return _PATTERN_STD * math.radians(self.geometry.beamwidth_deg)

    @cached_property
    def arcs(self) -> Floats:
        """For each wave, the wavenumber across the beam that would fade it as the beam's curve does."""
        return _ARC * self.beam_std * np.abs(self.wavenumbers)

    @property
    def clock(self) -> Clock:
        """Of the steps at which the swell is made."""
        return self._sampling[0]

    @property
    def stray(self) -> float:
        """How far from 1 the score's variance may be between those steps, with the swell's share at 1."""
        return self._sampling[1]

    @cached_property
    def _sampling(self) -> tuple[Clock, float]:
        """The longest steps that hold all that the beam lets through."""
        geometry = self.geometry
        quickest = max(np.abs(self.encounter).max(), 2 * np.pi / self.swell.period_s)
        rate_hz = quickest / _STEP_PHASE + geometry.beams_per_s / (_STEP_STDS * _PATTERN_STD)
        while (hop := Fraction(math.floor(32 * min(geometry.prf_hz / rate_hz, 2**40)), 32)) > 1:
            clock = Clock(hop.denominator, hop.numerator, geometry.prf_hz)
            if abs(stray := self._stray_at(clock)) < _STRAY_GOAL:
                return clock, stray
            rate_hz *= 1.07
        return Clock(1, 1, geometry.prf_hz), 0.0

    def _stray_at(self, clock: Clock) -> float:
        """Midway between steps. Far out the swell shows only in a narrow sector, which is searched too."""
        geometry, times_s = self.geometry, np.arange(SWELL_TAPS) / clock.rate_hz
        near_m, far_m = geometry.range_m([0, self.cells - 1])
        azimuths = np.array([geometry.azimuth_deg(0)])
        if geometry.turn_deg_s:
            aside = np.geomspace(geometry.beamwidth_deg / 8, 90, 16) - geometry.turn_deg_s * times_s.mean()
            azimuths = self.swell.from_deg + aside
        # Where the beam is far narrower than a wave, range makes no difference.
        ranges_m = np.geomspace(np.clip(wavelength_m(self.swell), near_m, far_m) + 1e-3, far_m + 1e-3, 10)
        gains, phases = self.seen(ranges_m[:, None, None], azimuths[:, None] + geometry.turn_deg_s * times_s)
        waves = weights_at(0.5, SWELL_TAPS) @ (
            gains * np.exp(1j * (phases - np.outer(times_s, self.encounter)))
        )
        rooms = np.sqrt(np.abs(1 - (gains**2).sum(-1)))[..., (SWELL_TAPS - ROOM_TAPS) // 2 :][..., :ROOM_TAPS]
        variances = (np.abs(waves) ** 2).sum(-1) + (rooms @ weights_at(0.5, ROOM_TAPS)) ** 2
        return float(max(variances.ravel() - 1, key=abs))

    @property
    def knot_s(self) -> float:
        return _KNOT_PERIODS * self.swell.period_s

    def coherence(self, lag_s: ArrayLike) -> Floats:
        """The correlation of a wave's amplitude with itself."""
        return np.nan_to_num(_KNOT_ACF(np.asarray(lag_s, float) / self.knot_s)) / _KNOT_ACF(0)

    def seen(self, range_m: ArrayLike, azimuth_deg: ArrayLike) -> tuple[Floats, Floats]:
        """Each wave's gain in a cell, and its phase there. The waves lie along a new last axis.

        The gains' squares add up to 1 if the cell resolves every wave. It loses those shorter than two cells.
        """
        range_m, azimuth = np.asarray(range_m, float)[..., None], np.radians(azimuth_deg)[..., None]
        in_beam = self.wavenumbers * np.exp(-1j * azimuth)
        across = (range_m * self.beam_std) ** 2 / 2 * (in_beam.imag**2 + self.arcs**2)
        along = np.square(np.square(np.square(in_beam.real * (self.geometry.cell_m / np.pi))))
        # A gain so small that it is denormal would slow every later sum.
        return np.exp(-np.minimum(across + along, 30)) / math.sqrt(WAVES), in_beam.real * range_m

    def resolved(self, range_m: ArrayLike, azimuth_deg: ArrayLike) -> Floats:
        """The share of the swell's variance that a cell does not average away."""
        return (self.seen(range_m, azimuth_deg)[0] ** 2).sum(-1)
