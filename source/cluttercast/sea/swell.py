"""The tables of a sea whose swell travels, and of the radar that moves over it."""

from typing import Any

from cluttercast.scenario.geometry import PERIODS_S, Swell
from cluttercast.scenario.limits import Limits
from cluttercast.sea.formulas import peak_period_s, upwind_db, wind_m_per_s
from cluttercast.sea.site import Site

SWELL_COMMENTS = {
    "clutter.power_db": "of cell 0, looking across the wind; your choice",
    "speckle.doppler_hz": "at every bearing; the wind and the ship add theirs",
    "swell.period_s": "yours, or that of a sea which the wind has raised in full",
    "swell.spread_deg": "typical; no formula gives it",
    "swell.share": "typical; no formula gives it",
    "wind.upwind_db": "over downwind, by the Georgia Tech model",
    "wind.upwind_doppler_hz": "your choice",
}


def swell_tables(site: Site, grazing_deg: float, limits: Limits) -> dict[str, Any]:
    from_deg = Swell().from_deg if site.swell_from_deg is None else site.swell_from_deg
    period_s = site.swell_period_s or peak_period_s(wind_m_per_s(site.sea_state))
    swell = Swell(period_s=limits.keep("swell's period", period_s, PERIODS_S), from_deg=from_deg)
    tables: dict[str, Any] = {
        "antenna": {
            "rpm": site.rpm or 0,
            "azimuth_deg": (from_deg + site.look_deg) % 360,
            "beamwidth_deg": site.beamwidth_deg,
        },
        "swell": swell.model_dump(),
        "wind": {
            "from_deg": from_deg,
            "upwind_db": round(upwind_db(grazing_deg, site.frequency_ghz), 1),
            "upwind_doppler_hz": site.doppler_hz,
        },
    }
    if site.speed_m_s:
        tables["platform"] = {"speed_m_s": site.speed_m_s, "course_deg": site.course_deg or 0}
    return tables
