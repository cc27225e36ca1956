"""From a radar and a sea state to a scenario, by empirical formulas. Angles are in degrees."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cluttercast.errors import InputError
from cluttercast.model import fit_model
from cluttercast.model.tolerances import BAD_MISS
from cluttercast.scenario import Scenario, load_scenario
from cluttercast.scenario.fields import MAX_CELLS
from cluttercast.scenario.limits import DECIBELS, DURATIONS_S, LENGTHS_CELLS, SHAPES, Limits
from cluttercast.scenario.writing import commented_toml, corners

_LIGHT_M_PER_S = 299_792_458.0
_GRAVITY_M_PER_S2 = 9.81
#: Standard refraction bends rays as if the Earth had 4/3 of its radius.
_EARTH_M = 4 / 3 * 6_371_000.0

_REFLECTIVITY = {"H": (-73.0, 20.781, 7.351, 25.65, 0.0054), "V": (-50.796, 25.93, 0.7093, 21.588, 0.00211)}
_SHAPE_OFFSET = {"H": 2.09, "V": 1.39}
#: Wind in m/s for sea states 0 to 9. The source gives 1 to 6; the rest continue its end slopes.
_WINDS = (0.5, 2.5, 4.5, 6.0, 8.5, 11.0, 14.0, 17.0, 20.0, 23.0)
_VELOCITY_SPREAD = 0.11
_SPIKY_SHAPE = 0.1


def reflectivity_db(grazing_deg: Any, frequency_ghz: float, sea_state: float, polarisation: str) -> Any:
    """σ⁰ by the NRL model of Gregers-Hansen and Mital."""
    c1, c2, c3, c4, c5 = _REFLECTIVITY[polarisation]
    return (
        c1
        + c2 * np.log10(np.sin(np.radians(grazing_deg)))
        + (27.5 + c3 * grazing_deg) * np.log10(frequency_ghz) / (1 + 0.95 * grazing_deg)
        + c4 * (1 + sea_state) ** (1 / (2 + 0.085 * grazing_deg + 0.033 * sea_state))
        + c5 * grazing_deg**2
    )


def k_shape(grazing_deg: Any, area_m2: Any, look_deg: float, polarisation: str) -> Any:
    """Ward's shape: log₁₀ ν = ⅔ log₁₀ ψ + ⅝ log₁₀ A − k − cos(2θ)/3."""
    offset = _SHAPE_OFFSET[polarisation] + np.cos(np.radians(2 * look_deg)) / 3
    return grazing_deg ** (2 / 3) * area_m2 ** (5 / 8) * 10**-offset


def correlation_length_m(wind_m_per_s: float, look_deg: float) -> float:
    """Watts's length along range: (π/2)(U²/g) √(3 cos²θ + 1)."""
    along = np.sqrt(3 * np.cos(np.radians(look_deg)) ** 2 + 1)
    return float(np.pi / 2 * wind_m_per_s**2 / _GRAVITY_M_PER_S2 * along)


def grazing_deg(height_m: float, range_m: Any) -> Any:
    """The angle between the ray and a curved sea, at that slant range."""
    sine = height_m / range_m + (height_m**2 - range_m**2) / (2 * _EARTH_M * range_m)
    return np.degrees(np.arcsin(sine))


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
    shapes = k_shape(
        grazing_deg(site.height_m, ranges), _area_m2(site, ranges), site.look_deg, site.polarisation
    )
    shape = float(k_shape(angle, _area_m2(site, middle), site.look_deg, site.polarisation))
    wind = float(np.interp(site.sea_state, range(len(_WINDS)), _WINDS))
    length_m = correlation_length_m(wind, site.look_deg)
    length_cells = length_m * np.cos(np.radians(angle)) / site.resolution_m
    width_hz = 2 * _VELOCITY_SPREAD * wind * site.frequency_ghz * 1e9 / _LIGHT_M_PER_S

    limits = Limits()
    tables: dict[str, Any] = {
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
    warnings = [*_warnings(site, grazing_deg(site.height_m, ranges), shapes, width_hz), *limits.notes]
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
        "speckle.doppler_std_hz": f"from a velocity spread of {_VELOCITY_SPREAD:g} × wind; approximate",
        "noise.cnr_db": "in cell 0; it falls with range as the profile does",
    }
    return SeaScenario(scenario, commented_toml(tables, heading, comments), tuple(warnings))


def _count_cells(site: Site) -> int:
    """The number of cells, once the site has been checked."""
    near, far = site.range_m
    if site.polarisation not in _REFLECTIVITY:
        raise InputError(f"--polarisation must be H or V, not {site.polarisation!r}")
    for flag, value, low, high in [
        ("--frequency-ghz", site.frequency_ghz, 0.001, 300),
        ("--height-m", site.height_m, 0.1, 2e6),
        ("--resolution-m", site.resolution_m, 0.001, 1e5),
        ("--beamwidth-deg", site.beamwidth_deg, 0.001, 360),
        ("--sea-state", site.sea_state, 0, 9),
        ("--look-deg", site.look_deg, -360, 360),
        ("--prf-hz", site.prf_hz, 1e-6, 1e10),
        ("--doppler-hz", site.doppler_hz, -1e12, 1e12),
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
    horizon = np.sqrt(site.height_m * (2 * _EARTH_M + site.height_m))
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
