"""The tables that place the radar on a sea: its antenna and platform, the swell and the wind."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from cluttercast.scenario.fields import Bearing, Hertz, Number, Speed
from cluttercast.scenario.tables import Table, fault

_LEAST_RPM, MAX_RPM = 0.001, 6000
#: The texture takes up to four steps in a beamwidth, and a recipe may have 32 in a pulse.
_MOST_BEAMS_A_PULSE = 8
MAX_BEAMWIDTH_DEG = 90
PERIODS_S = (0.5, 60)


class Antenna(Table):
    rpm: Annotated[Number, Field(ge=0, le=MAX_RPM)] = 24.0
    azimuth_deg: Bearing = 0.0
    #: One-way, between the 3 dB points.
    beamwidth_deg: Annotated[Number, Field(ge=0.001, le=MAX_BEAMWIDTH_DEG)] = 1.2

    @model_validator(mode="after")
    def _check_rpm(self) -> Self:
        if 0 < self.rpm < _LEAST_RPM:
            raise fault("rpm", f"must be 0, or at least {_LEAST_RPM:g}, not {self.rpm:g}")
        return self

    def check_step(self, prf_hz: float) -> None:
        if (step_deg := 6 * self.rpm / prf_hz) > min(_MOST_BEAMS_A_PULSE * self.beamwidth_deg, 180):
            limit = f"the limit is {_MOST_BEAMS_A_PULSE} times antenna.beamwidth_deg, and 180°"
            raise fault("antenna.rpm", f"turns the beam {step_deg:.3g}° between pulses; {limit}")


class Swell(Table):
    period_s: Annotated[Number, Field(ge=PERIODS_S[0], le=PERIODS_S[1])] = 8.0
    from_deg: Bearing = 270.0
    spread_deg: Annotated[Number, Field(ge=0, le=180)] = 15.0
    share: Annotated[Number, Field(ge=0, le=1)] = 0.6


class Wind(Table):
    from_deg: Bearing = 270.0
    #: Clutter power looking upwind, over that looking downwind.
    upwind_db: Annotated[Number, Field(ge=-60, le=60)] = 0.0
    #: The Doppler that it adds looking upwind. Downwind it takes as much away.
    upwind_doppler_hz: Hertz = 0.0


class Platform(Table):
    speed_m_s: Speed = 0.0
    course_deg: Bearing = 0.0
