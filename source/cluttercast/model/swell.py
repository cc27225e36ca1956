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
from cluttercast.model.scores import Complexes, Floats
from cluttercast.scenario.geometry import Swell

GRAVITY_M_S2 = 9.80665
WAVES = 256
#: The standard deviation of the logarithm of a wave's period.
_PERIOD_SPREAD = 0.06
#: A wave's amplitude is a cubic B-spline through independent values, so many periods apart.
_KNOT_PERIODS = 3
_KNOT_ACF = BSpline.basis_element(np.arange(-4, 5), extrapolate=False)
#: The two-way power pattern's standard deviation, in one-way beamwidths.
_PATTERN_STD = 1 / math.sqrt(16 * math.log(2))
#: A wide beam is an arc, which also averages the waves that it meets head on. This is how strongly.
_ARC = 2.0
#: The most that a wave's phase may turn in a step, in radians.
_STEP_PHASE = 0.6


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

    @cached_property
    def wavenumbers(self) -> Complexes:
        """In radians a metre, pointing the way that each wave travels."""
        # On a lattice the waves would come back into step a few kilometres on.
        periods, directions = (
            _normal_scores(np.arange(WAVES, dtype=float) ** 2 * math.sqrt(n) % 1) for n in (2, 3)
        )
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

    def clock(self, cells: int) -> Clock:
        """Steps close enough to hold all that the beam lets through, out to the last of these cells."""
        geometry = self.geometry
        rate_hz = max(np.abs(self.encounter).max(), 2 * np.pi / self.swell.period_s) / _STEP_PHASE
        if geometry.turn_deg_s:
            # Far out, the swell shows only in a sector that narrows towards the beam's own width.
            narrowing = np.abs(self.wavenumbers).max() * float(geometry.range_m(cells)) * self.beam_std**2
            rate_hz += geometry.beams_per_s / _PATTERN_STD * np.clip(5 * narrowing, 1, 6)
        hop = Fraction(max(math.floor(8 * min(geometry.prf_hz / rate_hz, 2**40)), 8), 8)
        return Clock(hop.denominator, hop.numerator, geometry.prf_hz)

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
        across = (range_m * self.beam_std) ** 2 * (in_beam.imag**2 + self.arcs**2) / 2
        along = (in_beam.real * self.geometry.cell_m / np.pi) ** 8
        return np.exp(-across - along) / math.sqrt(WAVES), in_beam.real * range_m

    def resolved(self, range_m: ArrayLike, azimuth_deg: ArrayLike) -> Floats:
        """The share of the swell's variance that a cell does not average away."""
        return (self.seen(range_m, azimuth_deg)[0] ** 2).sum(-1)
