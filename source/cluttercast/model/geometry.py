"""Where the radar is and looks at each pulse, and where its cells lie.

Bearings run clockwise from north. A place or a velocity is the complex number north + j·east, so that the
bearing is its angle. The sea is flat and seen at grazing incidence, and the radar starts at 0.
"""

import cmath
import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from cluttercast.model.oscillator import TURN, Oscillator
from cluttercast.model.scores import Floats
from cluttercast.scenario import Scenario
from cluttercast.scenario.fields import LIGHT_M_S


def heading(size: float, bearing_deg: float) -> complex:
    return cmath.rect(size, math.radians(bearing_deg))


@dataclass(frozen=True, kw_only=True)
class Geometry:
    prf_hz: float
    wavelength_m: float
    cell_m: float
    first_range_m: float
    #: Its phase at a pulse is the beam's bearing, which stays exact however long the run.
    beam: Oscillator
    turn_deg_s: float
    #: 0 without an antenna: a pencil beam that looks north.
    beamwidth_deg: float
    #: The platform's, in metres a second.
    velocity: complex

    @classmethod
    def of(cls, scenario: Scenario) -> "Geometry":
        radar, antenna, platform = scenario.radar, scenario.antenna, scenario.platform
        beam = Oscillator()
        if antenna:
            beam = Oscillator(
                increment=round(Fraction(antenna.rpm) * TURN / (60 * Fraction(radar.prf_hz))) % TURN,
                origin=round(Fraction(antenna.azimuth_deg) * TURN / 360) % TURN,
            )
        return cls(
            prf_hz=radar.prf_hz,
            wavelength_m=LIGHT_M_S / scenario.carrier_hz,
            cell_m=scenario.cell_m,
            first_range_m=scenario.first_range_m,
            beam=beam,
            turn_deg_s=6 * antenna.rpm if antenna else 0.0,
            beamwidth_deg=antenna.beamwidth_deg if antenna else 0.0,
            velocity=heading(platform.speed_m_s, platform.course_deg) if platform else 0j,
        )

    def range_m(self, cells: ArrayLike) -> Floats:
        return self.first_range_m + self.cell_m * np.asarray(cells, float)

    def azimuth_deg(self, pulse: int) -> float:
        return self.beam.phase(pulse) * 360 / TURN % 360

    @property
    def step_deg(self) -> float:
        """The turn from one pulse to the next."""
        return self.turn_deg_s / self.prf_hz

    @property
    def beams_per_s(self) -> float:
        """The beamwidths that the antenna turns in a second."""
        return self.turn_deg_s and self.turn_deg_s / self.beamwidth_deg
