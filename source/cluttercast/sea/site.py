"""A radar over a sea, as the user describes it. Angles are in degrees."""

from dataclasses import dataclass

from cluttercast.errors import InputError
from cluttercast.scenario.fields import MAX_CELLS, MAX_HERTZ, MAX_SPEED_M_S, RATES_HZ
from cluttercast.scenario.geometry import MAX_BEAMWIDTH_DEG, MAX_RPM, PERIODS_S
from cluttercast.scenario.limits import DECIBELS, DURATIONS_S
from cluttercast.sea.formulas import horizon_m


@dataclass(frozen=True, kw_only=True)
class Site:
    """A radar over a sea. Each field is the flag of the same name."""

    frequency_ghz: float
    #: "H" or "V".
    polarisation: str
    height_m: float
    #: Slant range of the first cell, and where the last one ends.
    range_m: tuple[float, float]
    resolution_m: float
    beamwidth_deg: float
    sea_state: float
    #: Between the beam and the direction of swell and wind.
    look_deg: float = 0.0
    # No formula gives the rest.
    prf_hz: float = 1000.0
    doppler_hz: float = 0.0
    decorrelation_s: float = 1.0
    power_db: float = 0.0
    cnr_db: float | None = None
    # Any of these brings a swell that travels.
    rpm: float | None = None
    swell_from_deg: float | None = None
    swell_period_s: float | None = None
    speed_m_s: float | None = None
    course_deg: float | None = None

    @property
    def has_swell(self) -> bool:
        given = self.rpm, self.swell_from_deg, self.swell_period_s, self.speed_m_s, self.course_deg
        return any(value is not None for value in given)


def count_cells(site: Site) -> int:
    """The number of cells, once the site has been checked."""
    near, far = site.range_m
    if site.polarisation not in ("H", "V"):
        raise InputError(f"--polarisation must be H or V, not {site.polarisation!r}")
    for flag, value, low, high in [
        ("--frequency-ghz", site.frequency_ghz, 0.001, 300),
        ("--height-m", site.height_m, 0.1, 2e6),
        ("--resolution-m", site.resolution_m, 0.001, 1e5),
        ("--beamwidth-deg", site.beamwidth_deg, 0.001, MAX_BEAMWIDTH_DEG if site.has_swell else 360),
        ("--sea-state", site.sea_state, 0, 9),
        ("--look-deg", site.look_deg, -360, 360),
        ("--prf-hz", site.prf_hz, *RATES_HZ),
        ("--doppler-hz", site.doppler_hz, -MAX_HERTZ, MAX_HERTZ),
        ("--decorrelation-s", site.decorrelation_s, *DURATIONS_S),
        ("--power-db", site.power_db, *DECIBELS),
        ("--cnr-db", site.cnr_db or 0, *DECIBELS),
        ("--rpm", site.rpm or 0, 0, MAX_RPM),
        ("--swell-from-deg", site.swell_from_deg or 0, -360, 360),
        ("--swell-period-s", site.swell_period_s or PERIODS_S[0], *PERIODS_S),
        ("--speed-m-s", site.speed_m_s or 0, 0, MAX_SPEED_M_S),
        ("--course-deg", site.course_deg or 0, -360, 360),
    ]:
        if not low <= value <= high:
            raise InputError(f"{flag} must be from {low:g} to {high:g}, not {value:g}")
    if not site.height_m < near < far:
        raise InputError(
            f"--range-m must rise and start beyond the height ({site.height_m:g} m), not {near:g}:{far:g}"
        )
    horizon = horizon_m(site.height_m)
    if far >= horizon:
        raise InputError(f"--range-m ends at {far:g} m, past the radar horizon at {horizon:.0f} m")
    cells = int((far - near) / site.resolution_m + 1e-9)
    if not 1 <= cells <= MAX_CELLS:
        raise InputError(f"--range-m holds {cells:,} cells of --resolution-m; 1 to {MAX_CELLS:,} are allowed")
    return cells
