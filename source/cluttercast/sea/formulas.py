"""Empirical formulas for sea clutter, and the geometry that they need. Angles are in degrees."""

from typing import Any

import numpy as np

from cluttercast.scenario.fields import LIGHT_M_S

_GRAVITY_M_PER_S2 = 9.81
#: Standard refraction bends rays as if the Earth had 4/3 of its radius.
_EARTH_M = 4 / 3 * 6_371_000.0

_REFLECTIVITY = {"H": (-73.0, 20.781, 7.351, 25.65, 0.0054), "V": (-50.796, 25.93, 0.7093, 21.588, 0.00211)}
_SHAPE_OFFSET = {"H": 2.09, "V": 1.39}
#: Wind in m/s for sea states 0 to 9. The source gives 1 to 6; the rest continue its end slopes.
_WINDS = (0.5, 2.5, 4.5, 6.0, 8.5, 11.0, 14.0, 17.0, 20.0, 23.0)
#: The standard deviation of the scatterers' speed, over the wind's.
VELOCITY_SPREAD = 0.11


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


def horizon_m(height_m: float) -> float:
    return float(np.sqrt(height_m * (2 * _EARTH_M + height_m)))


def wind_m_per_s(sea_state: float) -> float:
    return float(np.interp(sea_state, range(len(_WINDS)), _WINDS))


def peak_period_s(wind_m_per_s: float) -> float:
    """Of the sea that this wind raises in the end, by Pierson and Moskowitz."""
    return 2 * np.pi * wind_m_per_s / (0.877 * _GRAVITY_M_PER_S2)


def upwind_db(grazing_deg: float, frequency_ghz: float) -> float:
    """Upwind over downwind, by the wind factor of the Georgia Tech model, held within its 1 to 10 GHz."""
    wavelength_m = LIGHT_M_S / (1e9 * np.clip(frequency_ghz, 1, 10))
    exponent = 0.2 * max(1 - 2.8 * np.radians(grazing_deg), 0) / (wavelength_m + 0.015) ** 0.4
    return float(20 * exponent / np.log(10))


def doppler_std_hz(wind_m_per_s: float, frequency_ghz: float) -> float:
    return 2 * VELOCITY_SPREAD * wind_m_per_s * frequency_ghz * 1e9 / LIGHT_M_S
