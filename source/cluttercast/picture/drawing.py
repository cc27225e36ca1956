"""Draws an exposure: in plan position for a turning antenna, and over range and time for a staring one."""

import io
from typing import Any, cast

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.projections import PolarAxes

from cluttercast.measure.power import decibels
from cluttercast.picture.exposure import Exposure

#: The shares of the picture that are darkest and brightest.
_DARK, _BRIGHT = 0.02, 0.002
_COLOURS, _MARK = "inferno", "#4dd2ff"


def draw_picture(exposure: Exposure, *, level: bool = False) -> bytes:
    """As PNG. `level` takes out each range's mean power, as a radar's sensitivity time control does."""
    power, geometry = exposure.power, exposure.geometry
    if level:
        power = power / np.maximum(power.mean(axis=0), np.finfo(float).tiny)
    shown_db = decibels(power, floor=max(power.max() * 1e-20, np.finfo(float).tiny))
    low_db, high_db = np.quantile(shown_db, [_DARK, 1 - _BRIGHT])
    range_km = geometry.range_m(exposure.cell_edges - 0.5).clip(min=0) / 1000
    with style.context(["default", "dark_background"]):
        figure = Figure(figsize=(9, 8 if geometry.turn_deg_s else 6), layout="constrained")
        axes, grid = (_plan_position if geometry.turn_deg_s else _range_and_time)(figure, exposure, range_km)
        mesh = axes.pcolormesh(*grid, shown_db, cmap=_COLOURS, vmin=low_db, vmax=high_db)
        label = "Power over its range's mean, dB" if level else "Power, dB"
        figure.colorbar(mesh, label=label, shrink=0.7)
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=100, metadata={"Software": None})
    return picture.getvalue()


def _plan_position(figure: Figure, exposure: Exposure, range_km: np.ndarray) -> tuple[Axes, list[np.ndarray]]:
    geometry, pulses = exposure.geometry, exposure.pulse_edges
    axes = cast(PolarAxes, figure.add_subplot(projection="polar"))
    axes.set_theta_zero_location("N")
    axes.set_theta_direction(-1)
    axes.set_thetagrids(range(0, 360, 30))
    axes.set_ylim(0, range_km[-1])
    axes.set_yticks([ring for ring in axes.get_yticks() if ring < 0.92 * range_km[-1]])
    axes.yaxis.set_major_formatter("{x:g} km")
    axes.grid(alpha=0.25)
    axes.set_title(
        f"One turn, from {pulses[0] / geometry.prf_hz:g} s. North is up, and rings mark targets", pad=14
    )
    for entry in _strongest([entry for entry in exposure.truth if "azimuth_deg" in entry]):
        place = np.radians(entry["azimuth_deg"]), entry["range_m"] / 1000
        axes.plot(*place, "o", markersize=16, fillstyle="none", color=_MARK)
    azimuth_deg = geometry.azimuth_deg(int(pulses[0])) + geometry.step_deg * (pulses - pulses[0] - 0.5)
    return axes, [*np.broadcast_arrays(np.radians(azimuth_deg)[:, None], range_km)]


def _range_and_time(
    figure: Figure, exposure: Exposure, range_km: np.ndarray
) -> tuple[Axes, list[np.ndarray]]:
    axes = figure.add_subplot(xlabel="Range, km", ylabel="Time, s")
    return axes, [range_km, exposure.pulse_edges / exposure.geometry.prf_hz]


def _strongest(truth: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """One entry for each target."""
    return list({entry["id"]: entry for entry in sorted(truth, key=lambda entry: entry["power"])}.values())
