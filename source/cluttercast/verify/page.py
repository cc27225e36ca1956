"""Lays a verification out as a report."""

from typing import TYPE_CHECKING

import numpy as np

from cluttercast._version import __version__
from cluttercast.measure.power import decibels
from cluttercast.measure.report import Report
from cluttercast.scenario import scenario_toml
from cluttercast.verify.checks import Check
from cluttercast.verify.pictures import Pictures
from cluttercast.verify.result import COLUMNS, Verification

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FAINTEST = 1e-60
_LEVEL = "|x|² over its expected mean (dB)"
_BAND = "Doppler band, from speckle.doppler_hz (Hz)"
#: For each check that is drawn: the two axes' labels and scales.
_AXES = {
    "texture law": ("V", "P(texture > V)", "log", "log"),
    "texture ACF": ("lag (s)", "correlation", "linear", "linear"),
    "range ACF": ("lag (cells)", "correlation", "linear", "linear"),
    "range profile": ("first cell of the strip", "power against the scenario (dB)", "linear", "linear"),
    "intensity law": (_LEVEL, "share of samples above", "linear", "linear"),
    "intensity tail": (_LEVEL, "share of samples above", "linear", "log"),
    "Doppler spectrum": ("lag (s)", "correlation of x / |x|", "linear", "linear"),
    "Doppler by bearing": ("bearing (°)", "Doppler shift (Hz)", "linear", "linear"),
    "power by bearing": ("bearing (°)", "power over that across the wind (dB)", "linear", "linear"),
    "raw power": ("first sample of the strip", "power against the scenario (dB)", "linear", "linear"),
    "raw intensity law": (_LEVEL, "share of samples above", "linear", "log"),
    "raw noise law": (_LEVEL, "share of samples above", "linear", "log"),
    "raw spectrum": ("lag (samples)", "error of the correlation", "log", "linear"),
    "raw Doppler spectrum": ("lag (s)", "error of the correlation", "linear", "linear"),
    "component powers": (_BAND, "mean share, over that of white noise (dB)", "linear", "linear"),
    "component spreads": (_BAND, "standard deviation of that share (dB)", "linear", "linear"),
    "components and texture": (_BAND, "correlation of that share with the power", "linear", "linear"),
}


def report(result: Verification) -> Report:
    page = Report("Cluttercast verification")
    page.verdict(result.summary(), good=result.passed)
    for line in (result.description() + ".", *result.notes):
        page.text(line)
    page.table(COLUMNS, result.rows())
    if result.pictures:
        page.heading("The samples")
    for pictures in result.pictures:
        _draw_pictures(page, pictures)
    page.heading("Measured against theory")
    page.text("Shading shows the limits. A check fails if any point lies outside them.")
    for check in result.checks:
        _draw_check(page, check)
    page.heading("Scenario")
    page.code(scenario_toml(result.scenario))
    page.text(f"Made by Cluttercast {__version__}.")
    return page


def _draw_check(page: Report, check: Check) -> None:
    title = f"{check.title[0].upper()}{check.title[1:]}: {check.status}"
    if sketch := check.sketch:
        with page.figure(f"{title}. This is {sketch.caption}.") as axes:
            for label, line in sketch.lines.items():
                axes.plot(sketch.x, line, label=label)
            axes.plot(sketch.x, sketch.measured, "k.", label="measured")
            axes.set(xlabel=sketch.labels[0], ylabel=sketch.labels[1])
    labels, curve = _AXES.get(check.name.removesuffix(" through IQ")), check.curve
    if labels is None or curve is None or len(curve.x) < 2:
        return
    with page.figure(title) as axes:
        axes.fill_between(curve.x, curve.low, curve.high, color="C0", alpha=0.2, linewidth=0, label="limits")
        axes.plot(curve.x, curve.expected, color="C0", label="theory")
        outside = ~((curve.low <= curve.measured) & (curve.measured <= curve.high))
        axes.plot(curve.x[~outside], curve.measured[~outside], "k.", label="measured")
        if outside.any():
            axes.plot(curve.x[outside], curve.measured[outside], "x", color="C3", label="outside the limits")
        axes.set(xlabel=labels[0], ylabel=labels[1], xscale=labels[2], yscale=labels[3])


def _draw_pictures(page: Report, pictures: Pictures) -> None:
    theory = pictures.theory
    channel = f", channel {theory.channel}" if theory.scenario.channels > 1 else ""
    left, right = theory.cells.start - 0.5, theory.cells.stop - 0.5
    power = pictures.range_time()
    start = pictures.first_pulse / theory.prf_hz
    stop = start + len(power) * pictures.pulses_per_row / theory.prf_hz
    with page.figure(f"Range-time{channel}: mean |x|² over {pictures.pulses_per_row:,} pulses a row") as axes:
        _show(axes, power, (left, right, start, stop), "time (s)")
    hertz, spectra, expected = pictures.range_doppler()
    half = theory.prf_hz / len(hertz) / 2
    with page.figure(f"Range-Doppler{channel}, over the first pulses") as axes:
        _show(
            axes, spectra, (left, left + spectra.shape[1], hertz[0] - half, hertz[-1] + half), "Doppler (Hz)"
        )
    caption = f"Their mean spectrum{channel}. Theory leaves out targets and the skirts that texture adds."
    with page.figure(caption) as axes:
        theory_db, measured_db = decibels(expected, _FAINTEST), decibels(spectra.mean(1), _FAINTEST)
        axes.plot(hertz, theory_db, label="theory")
        axes.plot(hertz, measured_db, "k.", markersize=3, label="measured")
        axes.set(xlabel="Doppler (Hz)", ylabel="power (dB)")
        axes.set_ylim(bottom=max(axes.get_ylim()[0], theory_db.max() - 80))


def _show(axes: "Axes", power: np.ndarray, extent: tuple[float, float, float, float], label: str) -> None:
    power_db = decibels(power, _FAINTEST)
    finite = power_db[np.isfinite(power_db)]
    low, high = np.percentile(finite, [1, 99.95]) if finite.size else (0, 1)
    image = axes.imshow(
        power_db, extent=extent, origin="lower", aspect="auto", vmin=max(low, high - 70), vmax=high
    )
    axes.figure.colorbar(image, label="power (dB)")
    axes.set(xlabel="cell", ylabel=label)
