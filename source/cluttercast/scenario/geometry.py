"""The tables that place the radar on a sea: its antenna and platform, the swell and the wind."""

from typing import Annotated

from pydantic import Field

from cluttercast.scenario.fields import Bearing, Hertz, Number, Speed
from cluttercast.scenario.tables import Table, fault

_LEAST_RPM = 0.001


class Antenna(Table):
    rpm: Annotated[Number, Field(ge=0, le=6000)] = 24.0
    azimuth_deg: Bearing = 0.0
    #: One-way, between the 3 dB points.
    beamwidth_deg: Annotated[Number, Field(ge=0.001, le=90)] = 1.2

    def check_turn(self, prf_hz: float) -> None:
        if 0 < self.rpm < _LEAST_RPM:
            raise fault("antenna.rpm", f"must be 0, or at least {_LEAST_RPM:g}, not {self.rpm:g}")
        if (step_deg := 6 * self.rpm / prf_hz) > self.beamwidth_deg:
            raise fault(
                "antenna.rpm",
                f"turns the beam {step_deg:.3g}° between pulses, more than antenna.beamwidth_deg "
                f"({self.beamwidth_deg:g}), so some sea would go unseen; lower it, or raise radar.prf_hz",
            )


class Swell(Table):
    period_s: Annotated[Number, Field(ge=0.5, le=60)] = 8.0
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
