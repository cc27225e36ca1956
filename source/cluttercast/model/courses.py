"""The straight course of a target in metres, as the radar sees it."""

import cmath
import math
from typing import NamedTuple

from cluttercast.model.geometry import Geometry, heading
from cluttercast.model.oscillator import TURN
from cluttercast.scenario.targets import Target


class Course(NamedTuple):
    """Places count from the radar, wherever its platform has got to."""

    geometry: Geometry
    #: Where it is at `pulse`, and how far it moves from one pulse to the next.
    place: complex
    pulse: int
    step: complex

    @classmethod
    def of(cls, target: Target, geometry: Geometry) -> "Course":
        velocity = heading(target.speed_m_s, target.course_deg) - geometry.velocity
        place = heading(target.range_m or 0, target.azimuth_deg)
        return cls(geometry, place, pulse=target.at_pulse or 0, step=velocity / geometry.prf_hz)

    def place_at(self, pulse: float) -> complex:
        return self.place + self.step * (pulse - self.pulse)

    def phase(self, pulse: int) -> int:
        """That of the way there and back, in units of 2⁻⁶⁴ turn."""
        return round(-2 * abs(self.place_at(pulse)) / self.geometry.wavelength_m % 1 * TURN)

    def truth(self, pulse: float) -> dict[str, float]:
        range_m, bearing = cmath.polar(self.place_at(pulse))
        opening_m_s = (self.step * cmath.rect(self.geometry.prf_hz, -bearing)).real
        return {
            "doppler_hz": 0 - 2 * opening_m_s / self.geometry.wavelength_m,
            "range_m": range_m,
            "azimuth_deg": (math.degrees(bearing) + 360) % 360,
        }
