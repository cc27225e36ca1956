"""What the beam's bearing does to the speckle: its Doppler, its width and its power.

Whatever is the same at every pulse goes into the model's lines and gains. The rest follows the turning beam.
"""

import cmath
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from cluttercast.errors import InputError
from cluttercast.model.geometry import Geometry, heading
from cluttercast.model.oscillator import TURN
from cluttercast.model.scores import Floats
from cluttercast.model.speckle import Line, SpeckleFilter
from cluttercast.scenario import Scenario
from cluttercast.scenario.geometry import Wind

#: The two-way power pattern is exp(-PATTERN · (offset / beamwidth)²).
PATTERN = 8 * math.log(2)
#: Its standard deviation in beamwidths, and that of the spectrum, in Hz, at one beamwidth a second.
_PATTERN_STD, _SCAN_STD = 1 / math.sqrt(2 * PATTERN), math.sqrt(math.log(2)) / math.pi
#: A width that changes with the bearing costs in proportion to its greatest: so many PRFs at most.
_WIDEST = 10


def _along(vector: complex, azimuth_deg: ArrayLike) -> Floats:
    return abs(vector) * np.cos(np.radians(azimuth_deg) - cmath.phase(vector))


@dataclass(frozen=True, kw_only=True)
class Beam:
    geometry: Geometry
    #: Each points where it is greatest, and its part along the beam counts.
    doppler_hz: complex
    wind_db: complex

    @classmethod
    def of(cls, scenario: Scenario) -> "Beam":
        geometry, wind = Geometry.of(scenario), scenario.wind or Wind()
        own_hz = 2 * geometry.velocity / geometry.wavelength_m
        return cls(
            geometry=geometry,
            doppler_hz=own_hz + heading(wind.upwind_doppler_hz, wind.from_deg),
            wind_db=heading(wind.upwind_db / 2, wind.from_deg),
        )

    @property
    def scan_std_hz(self) -> float:
        return _SCAN_STD * self.geometry.beams_per_s

    @property
    def abeam_std_hz(self) -> float:
        """The width that the platform's motion adds, looking across its course."""
        own = self.geometry
        return 2 * abs(own.velocity) / own.wavelength_m * _PATTERN_STD * math.radians(own.beamwidth_deg)

    def shift_hz(self, azimuth_deg: ArrayLike) -> Floats:
        return _along(self.doppler_hz, azimuth_deg)

    def gain_db(self, azimuth_deg: ArrayLike) -> Floats:
        return _along(self.wind_db, azimuth_deg)

    def motion_std_hz(self, azimuth_deg: ArrayLike) -> Floats:
        off_course = np.radians(azimuth_deg) - cmath.phase(self.geometry.velocity)
        return self.abeam_std_hz * np.abs(np.sin(off_course))

    @property
    def steady_gain_db(self) -> float:
        return 0.0 if self.geometry.turn_deg_s else float(self.gain_db(self.geometry.azimuth_deg(0)))

    @property
    def swing_db(self) -> float:
        """How far the power rises above the model's, and falls below it, in each turn."""
        return abs(self.wind_db) if self.geometry.turn_deg_s else 0.0

    def summary(self) -> dict[str, float]:
        """Plain values for JSON."""
        geometry = self.geometry
        return {
            "wavelength_m": geometry.wavelength_m,
            "first_range_m": geometry.first_range_m,
            "cell_m": geometry.cell_m,
            "step_deg": geometry.step_deg,
            "scan_std_hz": self.scan_std_hz,
            "abeam_std_hz": self.abeam_std_hz,
            "greatest_shift_hz": abs(self.doppler_hz),
        }

    def steady_lines(self, lines: tuple[Line, ...]) -> tuple[Line, ...]:
        """As a staring beam sees them. For a turning one: unshifted, and as narrow as they get."""
        shift_hz, added_hz = 0.0, self.scan_std_hz
        if not self.geometry.turn_deg_s:
            look_deg = self.geometry.azimuth_deg(0)
            shift_hz, added_hz = float(self.shift_hz(look_deg)), float(self.motion_std_hz(look_deg))
        elif self.abeam_std_hz > _WIDEST * self.geometry.prf_hz:
            raise InputError(
                f"platform.speed_m_s makes the spectrum {self.abeam_std_hz:.3g} Hz wide across the course; "
                f"with a turning antenna the limit is {_WIDEST} times radar.prf_hz"
            )
        return tuple(
            replace(line, offset_hz=line.offset_hz + shift_hz, std_hz=math.hypot(line.std_hz, added_hz))
            for line in lines
        )

    def warp(self, line: Line) -> "Warp | None":
        """For one of `steady_lines` whose width changes. One as wide as the PRF is white at every bearing."""
        changes = self.geometry.turn_deg_s and self.abeam_std_hz and line.std_hz < self.geometry.prf_hz
        return Warp(self.geometry, line.std_hz, self.abeam_std_hz) if changes else None


@dataclass(frozen=True)
class Warp:
    """Speckle whose width changes: one fixed filter, through whose noise the pulses move at a changing pace.

    The pace is in proportion to √(narrowest² + abeam²·sin²), so the way gone is an elliptic integral.
    """

    FILTER: ClassVar = SpeckleFilter(hop=1 << 40, taps=9, width=1.0)

    geometry: Geometry
    narrowest_hz: float
    abeam_hz: float

    def places(self, pulses: range) -> tuple[np.ndarray, np.ndarray]:
        """For each pulse, the first noise sample that it takes, and its offset for `FILTER.weights`."""
        hop, beam, counts = self.FILTER.hop, self.geometry.beam, np.arange(len(pulses))
        bearings = np.uint64(beam.phase(pulses.start)) + np.uint64(beam.increment) * counts.astype(np.uint64)
        ahead, fraction = np.divmod(self._lead(bearings) - self._first_lead, 1)
        first, offset = divmod(pulses.start * self._mean_step, hop)
        carried, offsets = np.divmod(
            offset + counts * self._mean_step + (fraction * hop).astype(np.int64), hop
        )
        return first + carried + ahead.astype(np.int64), offsets

    @property
    def _slowest_per_s(self) -> float:
        """In noise samples, which lie one standard deviation of the filter apart."""
        return 2 * math.sqrt(2) * math.pi * self.narrowest_hz

    @property
    def _parameter(self) -> float:
        return -((self.abeam_hz / self.narrowest_hz) ** 2)

    @cached_property
    def _mean_over_slowest(self) -> float:
        return float(special.ellipe(self._parameter)) * 2 / math.pi

    @cached_property
    def _mean_step(self) -> int:
        return round(self._slowest_per_s * self._mean_over_slowest / self.geometry.prf_hz * self.FILTER.hop)

    @cached_property
    def _first_lead(self) -> float:
        return float(self._lead(np.array([self.geometry.beam.origin], np.uint64))[0])

    def _lead(self, bearings: np.ndarray) -> Floats:
        """How many noise samples it is ahead of the mean pace, which repeats at every turn."""
        off_course = bearings * (2 * math.pi / TURN) - cmath.phase(self.geometry.velocity)
        lead = special.ellipeinc(off_course, self._parameter) - self._mean_over_slowest * off_course
        return lead * (self._slowest_per_s / math.radians(self.geometry.turn_deg_s))
