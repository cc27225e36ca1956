"""The report: a recording beside a simulation of its clone, both measured by the same code."""

from dataclasses import dataclass

import numpy as np

from cluttercast.estimate import findings
from cluttercast.estimate.estimating import Estimate
from cluttercast.estimate.fits.doppler_line import doppler_trend
from cluttercast.estimate.fits.law import HEADLINE
from cluttercast.estimate.intake.channel import RecordedChannel
from cluttercast.estimate.printing import scenario_text
from cluttercast.estimate.simulation import simulate
from cluttercast.estimate.statistics.covariance import Covariance, range_correlation, texture_covariance
from cluttercast.estimate.statistics.measurement import Measurement, measure
from cluttercast.estimate.statistics.spectrum import Spectrum, excerpt_spectra, measure_spectrum
from cluttercast.measure.detectors import DWELL, levels_db
from cluttercast.measure.power import decibels
from cluttercast.measure.report import Report
from cluttercast.measure.spectra import aliased, spectrogram

_SIMULATED_SAMPLES = 1 << 23
_SIMULATED_CELLS = 128
#: A spectrogram shows at most so many dwells.
_SHOWN_DWELLS = 512
#: The clone passes if its levels and its centroid are this close.
_LEVEL_DB, _CENTROID_OF_PRF = 1.0, 0.005


@dataclass(frozen=True)
class _Side:
    label: str
    measured: Measurement
    spectrum: Spectrum
    covariance: Covariance


@dataclass(frozen=True)
class _Comparison:
    """One quantity of the recording and of the clone."""

    name: str
    measured: float
    simulated: float
    miss: float
    limit: float

    @property
    def passed(self) -> bool:
        return abs(self.miss) <= self.limit

    def row(self) -> list[str]:
        figures = [f"{self.measured:.2f}", f"{self.simulated:.2f}", f"{self.miss:+.2f}", f"{self.limit:g}"]
        return [self.name, *figures, "pass" if self.passed else "fail"]


def _simulate(found: Estimate) -> _Side:
    radar = found.scenario.radar
    cells = min(radar.range_cells, _SIMULATED_CELLS)
    iq, _ = simulate(found.scenario, cells=cells, pulses=_SIMULATED_SAMPLES // cells)
    measured = measure(RecordedChannel.of_array(iq, "the simulation"), radar.prf_hz, keep_all=True)
    spectrum = measure_spectrum(measured)
    return _Side("simulated", measured, spectrum, texture_covariance(measured, spectrum))


def report(found: Estimate) -> Report:
    """Simulate the clone and draw it against the recording."""
    sides = (_Side("measured", found.measured, found.spectrum, found.covariance), _simulate(found))
    page = Report(f"Clone of {found.name}")
    page.text(f"{findings.overview(found)}, against {sides[1].measured.samples:,} simulated samples.")
    _verdict(page, found, sides)
    page.heading("Not captured, or uncertain")
    for note in findings.shortfalls(found) or ["Nothing was found."]:
        page.text(note)
    page.heading("Corrections to the recording")
    for note in findings.corrections(found):
        page.text(note)
    _intensity(page, found, sides)
    _doppler(page, found, sides)
    _texture(page, found, sides)
    page.heading("Scenario")
    page.code(scenario_text(found))
    return page


def _verdict(page: Report, found: Estimate, sides: tuple[_Side, _Side]) -> None:
    real, clone = (side.measured for side in sides)
    prf = real.prf_hz
    pairs = zip(findings.LEVEL_NAMES, real.levels_db(HEADLINE), clone.levels_db(HEADLINE), strict=True)
    figures = [
        _Comparison(f"Level exceeded by {name}, dB over the mean", a, b, miss=b - a, limit=_LEVEL_DB)
        for name, a, b in pairs
    ]
    if abs(sides[0].spectrum.correlation[1]) > 0.05:
        a, b = real.centroid_hz, clone.centroid_hz
        figures.append(
            _Comparison("Doppler centroid, Hz", a, b, miss=aliased(b - a, prf), limit=_CENTROID_OF_PRF * prf)
        )
    good = all(figure.passed for figure in figures)
    verdict = "matches the recording's levels and centroid" if good else "misses the recording; see the table"
    page.verdict(f"The clone {verdict}.", good=good)
    page.table(["", "measured", "simulated", "difference", "limit", ""], [figure.row() for figure in figures])
    page.heading("Detectors")
    good = all(figure.good is not False for figure in found.figures)
    verdict = "behave alike on the recording" if good else "behave otherwise on the recording; see the table"
    page.verdict(f"Detectors that were tuned on the clone {verdict}.", good=good)
    page.table(["", "figure", "limit", ""], [figure.row() for figure in found.figures])


def _intensity(page: Report, found: Estimate, sides: tuple[_Side, _Side]) -> None:
    page.heading("Intensity")
    heading, *rows = findings.law_rows(found)
    page.table(heading, rows)
    with page.figure("Share of the samples above each level") as axes:
        for side in sides:
            shares = np.geomspace(0.95, 10 / side.measured.samples, 200)
            axes.semilogy(side.measured.levels_db(shares), shares, label=side.label)
        axes.set(xlabel="intensity over the mean, dB", ylabel="share of samples")
    with page.figure("One cell over time; the clone is another draw, not a replay") as axes:
        span_s = min(120.0, sides[0].measured.duration_s, sides[1].measured.duration_s)
        for side in sides:
            spacing_s = side.measured.series_span / side.measured.prf_hz
            series = side.measured.series[: int(span_s / spacing_s), 0]
            size = max(1, len(series) // 600)
            means = np.ma.masked_invalid(series[: len(series) // size * size]).reshape(-1, size).mean(1)
            axes.plot(
                np.arange(len(means)) * size * spacing_s,
                decibels(means, floor=1e-12),
                label=side.label,
                linewidth=0.9,
            )
        axes.set(xlabel="time, s", ylabel="intensity over the mean, dB")


def _doppler(page: Report, found: Estimate, sides: tuple[_Side, _Side]) -> None:
    page.heading("Doppler")
    prf = found.measured.prf_hz
    with page.figure("Mean power spectrum") as axes:
        for side in sides:
            length = min(len(found.spectrum.density), side.measured.excerpt.shape[1])
            density = np.fft.fftshift(excerpt_spectra(side.measured, length)[0].mean(0))
            hertz = np.fft.fftshift(np.fft.fftfreq(length, 1 / prf))
            axes.plot(hertz, 10 * np.log10(density / density.mean()), label=side.label)
        axes.set(xlabel="Doppler, Hz", ylabel="density over its mean, dB")
    _dwells(page, sides)
    if found.trend is not None:
        clone = doppler_trend(sides[1].measured, sides[1].spectrum, found.law.noise)
        with page.figure("Doppler centroid of spells sorted by their intensity") as axes:
            for side, trend in zip(sides, (found.trend, clone), strict=True):
                if trend is not None:
                    axes.plot(trend.texture, trend.centroid_hz, "o-", label=side.label)
            axes.set(xlabel="texture over its mean", ylabel="centroid, Hz")


def _dwells(page: Report, sides: tuple[_Side, _Side]) -> None:
    prf = sides[0].measured.prf_hz
    spectra = [np.fft.fftshift(spectrogram(side.measured.excerpt, DWELL), -1) for side in sides]
    hertz = np.fft.fftshift(np.fft.fftfreq(DWELL, 1 / prf))
    levels = [levels_db(own, [0.5, 0.01]) for own in spectra]
    with page.figure("Power in each Doppler bin that half of the dwells exceed, and that 1% do") as axes:
        for number, (side, (usual, strong)) in enumerate(zip(sides, levels, strict=True)):
            axes.plot(hertz, usual, color=f"C{number}", label=side.label)
            axes.plot(hertz, strong, color=f"C{number}")
        axes.set(xlabel="Doppler, Hz", ylabel="power over the mean, dB")
    count, top = min(_SHOWN_DWELLS, *(own.shape[1] for own in spectra)), levels[0].max()
    for side, own in zip(sides, spectra, strict=True):
        with page.figure(f"Spectrogram of one cell, {side.label}") as axes:
            image = axes.imshow(
                decibels(own[0, :count].T, floor=1e-12),
                extent=(0, count * DWELL / 2 / prf, -prf / 2, prf / 2),
                origin="lower",
                aspect="auto",
                vmin=max(levels[0].min(), top - 70),
                vmax=top,
            )
            axes.figure.colorbar(image, label="power over the mean, dB")
            axes.set(xlabel="time, s", ylabel="Doppler, Hz")


def _texture(page: Report, found: Estimate, sides: tuple[_Side, _Side]) -> None:
    page.heading("Texture and range")
    if found.acf is None:
        page.text("The texture is constant.")
    else:
        with page.figure("Texture ACF, with the speckle taken out") as axes:
            for side in sides:
                curve = side.covariance
                axes.plot(curve.lags_s, curve.values / curve.values[0], label=side.label)
            axes.set(xlabel="lag, s", ylabel="correlation", xlim=(0, found.covariance.lags_s[-1]))
    if len(found.range_correlation) > 1:
        with page.figure("Texture correlation along range") as axes:
            for side in sides:
                values = range_correlation(side.measured, side.spectrum, side.covariance)
                axes.plot(values[: min(64, len(found.range_correlation))], ".-", label=side.label)
            axes.set(xlabel="distance, cells", ylabel="correlation")
    survey = found.measured.survey
    if len(survey.live) > 1:
        cells = np.flatnonzero(survey.live)
        means = found.measured.receiver.powers(survey).sum(0)[cells] / survey.counts.sum(0)[cells]
        with page.figure("Mean power of each cell, noise included") as axes:
            axes.plot(cells, 10 * np.log10(means), ".", label="measured")
            axes.plot(10 * np.log10(found.measured.profile.power), label="scenario")
            axes.set(xlabel="cell", ylabel="power, dB")
