"""From a radar and a sea state to a scenario. Angles are in degrees."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cluttercast.model import fit_model
from cluttercast.model.tolerances import BAD_MISS
from cluttercast.scenario import Scenario, load_scenario
from cluttercast.scenario.fields import LIGHT_M_S, SHAPES
from cluttercast.scenario.limits import LENGTHS_CELLS, Limits
from cluttercast.scenario.writing import commented_toml, corners
from cluttercast.sea.formulas import (
    VELOCITY_SPREAD,
    correlation_length_m,
    doppler_std_hz,
    grazing_deg,
    k_shape,
    reflectivity_db,
    wind_m_per_s,
)
from cluttercast.sea.site import Site, count_cells
from cluttercast.sea.swell import SWELL_COMMENTS, swell_tables

#: Only a K shape this small can have fades below single precision.
_SPIKY_SHAPE = 0.1
#: The formulas take their middle values here, which stand for a whole turn.
_MEAN_LOOK_DEG = 45


@dataclass(frozen=True)
class SeaScenario:
    scenario: Scenario
    #: The scenario as commented TOML.
    text: str
    #: One sentence for each formula that is used outside its range.
    warnings: tuple[str, ...]


def sea_scenario(site: Site) -> SeaScenario:
    """Raises InputError for a geometry that cannot be."""
    cells = count_cells(site)
    near, last = site.range_m[0], site.range_m[0] + (cells - 1) * site.resolution_m
    knots, gains_db = _profile(site, cells)
    ranges = near + site.resolution_m * knots
    middle = (near + last) / 2
    angle = float(grazing_deg(site.height_m, middle))
    angles = grazing_deg(site.height_m, ranges)
    look_deg = _MEAN_LOOK_DEG if site.rpm else site.look_deg
    shapes = k_shape(angles, _area_m2(site, ranges), look_deg, site.polarisation)
    shape = float(k_shape(angle, _area_m2(site, middle), look_deg, site.polarisation))
    wind = wind_m_per_s(site.sea_state)
    length_m = correlation_length_m(wind, look_deg)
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
    if site.has_swell:
        tables["radar"] |= {
            "frequency_hz": round(site.frequency_ghz * 1e9),
            "cell_m": site.resolution_m,
            "first_range_m": near,
        }
        tables["speckle"]["doppler_hz"] = 0
        tables |= swell_tables(site, angle, limits)
    warnings = [*_warnings(site, angles, shapes, width_hz), *limits.notes]
    warnings += _name_a_method(tables["texture"], site.prf_hz)
    scenario = load_scenario(tables)

    sigma0_db = reflectivity_db(angle, site.frequency_ghz, site.sea_state, site.polarisation)
    look = "all round" if site.rpm else f"{site.look_deg:g}° from the swell"
    heading = [
        f"Sea state {site.sea_state:g} (wind {wind:g} m/s), {look}, "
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
        **(SWELL_COMMENTS if site.has_swell else {}),
    }
    return SeaScenario(scenario, commented_toml(tables, heading, comments), tuple(warnings))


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
    if site.rpm:
        found.append(
            "The K shape is 4.6 times greater across the swell than along it, but a scenario has one; "
            "it is that of 45°."
        )
    ship_hz = 2 * (site.speed_m_s or 0) * site.frequency_ghz * 1e9 / LIGHT_M_S
    if abs(site.doppler_hz) + ship_hz + 2 * width_hz > site.prf_hz / 2:
        moved = f", moved up to {ship_hz:.0f} Hz by the ship," if ship_hz else ""
        found.append(
            f"A spectrum {width_hz:.3g} Hz wide at {site.doppler_hz:g} Hz{moved} aliases at this PRF."
        )
    return found
