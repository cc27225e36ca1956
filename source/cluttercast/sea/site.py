"""From a radar and a sea state to a scenario. Angles are in degrees."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cluttercast.errors import InputError
from cluttercast.model import fit_model
from cluttercast.model.tolerances import BAD_MISS
from cluttercast.scenario import Scenario, load_scenario
from cluttercast.scenario.fields import MAX_CELLS, MAX_HERTZ, RATES_HZ, SHAPES
from cluttercast.scenario.limits import DECIBELS, DURATIONS_S, LENGTHS_CELLS, Limits
from cluttercast.scenario.writing import commented_toml, corners
from cluttercast.sea.formulas import (
    VELOCITY_SPREAD,
    correlation_length_m,
    doppler_std_hz,
    grazing_deg,
    horizon_m,
    k_shape,
    reflectivity_db,
    wind_m_per_s,
)

#: Only a K shape this small can have fades below single precision.
_SPIKY_SHAPE = 0.1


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


@dataclass(frozen=True)
class SeaScenario:
    scenario: Scenario
    #: The scenario as commented TOML.
    text: str
    #: One sentence for each formula that is used outside its range.
    warnings: tuple[str, ...]


def sea_scenario(site: Site) -> SeaScenario:
    """Raises InputError for a geometry that cannot be."""
    cells = _count_cells(site)
    near, last = site.range_m[0], site.range_m[0] + (cells - 1) * site.resolution_m
    knots, gains_db = _profile(site, cells)
    ranges = near + site.resolution_m * knots
    middle = (near + last) / 2
    angle = float(grazing_deg(site.height_m, middle))
    angles = grazing_deg(site.height_m, ranges)
    shapes = k_shape(angles, _area_m2(site, ranges), site.look_deg, site.polarisation)
    shape = float(k_shape(angle, _area_m2(site, middle), site.look_deg, site.polarisation))
    wind = wind_m_per_s(site.sea_state)
    length_m = correlation_length_m(wind, site.look_deg)
    length_cells = length_m * np.cos(np.radians(angle)) / site.resolution_m
    width_hz = doppler_std_hz(wind, site.frequency_ghz)

    limits = Limits()
    tables: dict[str, Any] = {
        "version": 2,
        "radar": {"prf_hz": site.prf_hz, "range_cells": cells},
        "clutter": {"power_db": site.power_db},
        "texture": {
            "law": "gamma",
            "shape": limits.keep("K shape", shape, SHAPES),
            "acf": {"model": "exponential", "decorrelation_s": site.decorrelation_s},
        },
        "speckle": {"doppler_hz": site.doppler_hz, "doppler_std_hz": float(f"{width_hz:.4g}")},
    }
    if cells > 1:
        tables["clutter"]["profile"] = {
            "model": "table",
            "cells": knots.tolist(),
            "gains_db": limits.keep_gains(gains_db, site.power_db),
        }
        length = limits.keep("range correlation length in cells", length_cells, LENGTHS_CELLS)
        tables["texture"]["range_acf"] = {"length_cells": length}
    if site.cnr_db is not None:
        tables["noise"] = {"cnr_db": site.cnr_db}
    warnings = [*_warnings(site, angles, shapes, width_hz), *limits.notes]
    warnings += _name_a_method(tables["texture"], site.prf_hz)
    scenario = load_scenario(tables)

    sigma0_db = reflectivity_db(angle, site.frequency_ghz, site.sea_state, site.polarisation)
    heading = [
        f"Sea state {site.sea_state:g} (wind {wind:g} m/s), {site.look_deg:g}° from the swell, "
        f"seen from {site.height_m:g} m at {site.frequency_ghz:g} GHz, {site.polarisation * 2}, "
        f"with a {site.beamwidth_deg:g}° beam.",
        f"At mid-range ({middle:g} m): grazing angle {angle:.3g}°, "
        f"cell area {_area_m2(site, middle):.4g} m², reflectivity {sigma0_db:.1f} dB.",
        *(f"Warning: {warning}" for warning in warnings),
    ]
    comments = {
        "radar.range_cells": f"{site.resolution_m:g} m each, from {near:g} m",
        "clutter.power_db": "of cell 0; your choice",
        "clutter.profile": "NRL reflectivity × cell area / range⁴",
        "texture.shape": f"Ward's, at mid-range; {shapes.min():.3g} to {shapes.max():.3g} over the span",
        "texture.acf.decorrelation_s": "your choice",
        "texture.range_acf.length_cells": f"Watts's formula gives {length_m:.3g} m",
        "speckle.doppler_hz": "your choice",
        "speckle.doppler_std_hz": f"from a velocity spread of {VELOCITY_SPREAD:g} × wind; approximate",
        "noise.cnr_db": "in cell 0; it falls with range as the profile does",
    }
    return SeaScenario(scenario, commented_toml(tables, heading, comments), tuple(warnings))


def _count_cells(site: Site) -> int:
    """The number of cells, once the site has been checked."""
    near, far = site.range_m
    if site.polarisation not in ("H", "V"):
        raise InputError(f"--polarisation must be H or V, not {site.polarisation!r}")
    for flag, value, low, high in [
        ("--frequency-ghz", site.frequency_ghz, 0.001, 300),
        ("--height-m", site.height_m, 0.1, 2e6),
        ("--resolution-m", site.resolution_m, 0.001, 1e5),
        ("--beamwidth-deg", site.beamwidth_deg, 0.001, 360),
        ("--sea-state", site.sea_state, 0, 9),
        ("--look-deg", site.look_deg, -360, 360),
        ("--prf-hz", site.prf_hz, *RATES_HZ),
        ("--doppler-hz", site.doppler_hz, -MAX_HERTZ, MAX_HERTZ),
        ("--decorrelation-s", site.decorrelation_s, *DURATIONS_S),
        ("--power-db", site.power_db, *DECIBELS),
        ("--cnr-db", site.cnr_db or 0, *DECIBELS),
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


def _area_m2(site: Site, range_m: Any) -> Any:
    """The patch of sea in one cell, where the pulse and not the elevation beam limits its depth."""
    depth = site.resolution_m / np.cos(np.radians(grazing_deg(site.height_m, range_m)))
    return range_m * np.radians(site.beamwidth_deg) * depth


def _profile(site: Site, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """Cells and gains in dB over cell 0, by the radar equation with the same antenna gain at every range."""
    ranges = site.range_m[0] + site.resolution_m * np.arange(cells)
    angles = grazing_deg(site.height_m, ranges)
    echo_db = reflectivity_db(angles, site.frequency_ghz, site.sea_state, site.polarisation)
    echo_db += 10 * np.log10(_area_m2(site, ranges) / ranges**4)
    knots = np.array(corners(echo_db, 0.05))
    return knots, echo_db[knots] - echo_db[0]


def _name_a_method(texture: dict[str, Any], prf_hz: float) -> list[str]:
    """`auto` refuses a K law whose fades lie below single precision. A named method takes it, with a miss."""
    if texture["shape"] > _SPIKY_SHAPE:
        return []
    named = {"law": "gamma", "shape": texture["shape"], "acf": texture["acf"], "method": "zmnl"}
    miss = fit_model(load_scenario({"radar": {"prf_hz": prf_hz}, "texture": named})).cdf_error
    if miss < BAD_MISS / 2:
        return []
    texture["method"] = "zmnl"
    return [f"The K shape is so small that the texture's CDF is off by up to {miss:.2g}; zmnl is written."]


def _warnings(site: Site, angles: np.ndarray, shapes: np.ndarray, width_hz: float) -> list[str]:
    found = []
    span = f"The grazing angle runs from {angles.min():.3g}° to {angles.max():.3g}°"
    for formula, highest in [("reflectivity", 60), ("K shape", 10)]:
        if angles.min() < 0.1 or angles.max() > highest:
            found.append(f"{span}, outside the 0.1° to {highest}° of the {formula} formula.")
    if not 0.5 <= site.frequency_ghz <= 35:
        found.append(f"{site.frequency_ghz:g} GHz is outside the 0.5 to 35 GHz of the reflectivity formula.")
    if not 1 <= site.sea_state <= 6:
        found.append(f"Sea state {site.sea_state:g} is outside 1 to 6, so its wind is extrapolated.")
    if shapes.max() > 2 * shapes.min():
        found.append(
            f"The K shape runs from {shapes.min():.3g} to {shapes.max():.3g} over the span, but a scenario "
            "has one; split the span for a closer match."
        )
    if abs(site.doppler_hz) + 2 * width_hz > site.prf_hz / 2:
        found.append(f"A spectrum {width_hz:.3g} Hz wide at {site.doppler_hz:g} Hz aliases at this PRF.")
    return found
