"""Runs the estimators in order and assembles a scenario that the generator accepts."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from cluttercast.errors import InputError
from cluttercast.estimate.comparison import Figure, compare
from cluttercast.estimate.fits.acf import TimeAcf, fit_range_length, fit_time_acf
from cluttercast.estimate.fits.components import with_components
from cluttercast.estimate.fits.doppler_line import Trend, doppler_trend, fit_doppler
from cluttercast.estimate.fits.law import LawFit, fit_laws
from cluttercast.estimate.intake.channel import RecordedChannel
from cluttercast.estimate.statistics.covariance import Covariance, range_correlation, texture_covariance
from cluttercast.estimate.statistics.measurement import Measurement, measure
from cluttercast.estimate.statistics.spectrum import Spectrum, measure_spectrum
from cluttercast.model import fit_model
from cluttercast.model.laws import TRANSFORMS, make_law
from cluttercast.model.tolerances import CDF_TOLERANCE, TAIL_TOLERANCE
from cluttercast.scenario import Scenario, load_scenario
from cluttercast.scenario.limits import DECIBELS, LENGTHS_CELLS, Limits
from cluttercast.scenario.versions import LATEST
from cluttercast.scenario.writing import corners

#: One cell says nothing of range, so its clone gets this many independent ones.
_CELLS_FOR_ONE = 128


@dataclass(frozen=True)
class Estimate:
    """A fitted scenario, and the measurements behind it."""

    name: str
    scenario: Scenario
    measured: Measurement
    spectrum: Spectrum
    #: Every law that was tried, and the one that was taken.
    laws: tuple[LawFit, ...]
    law: LawFit
    covariance: Covariance
    #: None for a constant texture.
    acf: TimeAcf | None
    range_correlation: np.ndarray
    trend: Trend | None
    #: How far the generator's texture falls short of the scenario, in its own words.
    generator_misses: tuple[str, ...]
    #: The values that were cut back to what a scenario takes, in sentences.
    limits: tuple[str, ...]

    @cached_property
    def figures(self) -> list[Figure]:
        """How detectors that were tuned on a simulation of the scenario fare on the recording."""
        return compare(self.scenario, self.measured)


def estimate(
    samples: RecordedChannel,
    prf_hz: float,
    *,
    law: str | None = None,
    skip_invalid: bool = False,
    keep_all: bool = False,
) -> Estimate:
    """Fit a scenario to the samples. Raises InputError for unusable data.

    `law` forces a texture law. `keep_all` fits targets, interference and odd cells as if they were sea.
    """
    if law is not None and law not in TRANSFORMS:
        raise InputError(f"law must be one of {', '.join(TRANSFORMS)}, not {law!r}")
    load_scenario({"radar": {"prf_hz": prf_hz}})  # Refuse a bad PRF before reading gigabytes.
    measured = measure(samples, prf_hz, skip_invalid=skip_invalid, keep_all=keep_all)
    power_db = 10 * np.log10(measured.cell_power.mean())
    if abs(power_db) > 180:
        raise InputError(
            f"{samples.name} has a power of {power_db:.0f} dB; check the sample type, or rescale it"
        )
    spectrum = measure_spectrum(measured)
    covariance = texture_covariance(measured, spectrum)
    laws, chosen = fit_laws(measured, spectrum, covariance, law)
    along_range = range_correlation(measured, spectrum, covariance)

    texture: dict[str, Any] = {"law": chosen.law, **chosen.keys}
    acfs, limits = [], Limits()
    if chosen.law != "constant":
        length = fit_range_length(measured, along_range, covariance)
        acfs = fit_time_acf(measured, covariance, length)
        if length is not None:
            texture["range_acf"] = {
                "length_cells": limits.keep(
                    "range correlation length in cells", length, LENGTHS_CELLS, digits=3
                )
            }

    # The spectrum's own floor is what dilutes the correlation, even where the levels moved the noise.
    floor = spectrum.noise if spectrum.floor_is_noise and not covariance.fast else chosen.noise
    trend = doppler_trend(measured, spectrum, floor) if acfs else None
    speckle = fit_doppler(
        measured, spectrum, trend=trend, texture=_texture_nodes(chosen), noise=floor, fast=covariance.fast
    )
    scenario, acf, misses = _accepted(
        {
            "version": LATEST,
            "radar": {
                "prf_hz": prf_hz,
                "range_cells": samples.cells if samples.cells > 1 else _CELLS_FOR_ONE,
            },
            **_power_tables(measured, chosen.noise, limits),
            "texture": texture,
            "speckle": {
                "doppler_hz": float(np.clip(_rounded(speckle.centre_hz), -prf_hz / 2, prf_hz / 2)),
                "doppler_std_hz": _rounded(speckle.std_hz),
                "doppler_per_intensity_hz": _rounded(speckle.per_intensity_hz),
            },
        },
        acfs,
        limits,
    )
    # A texture as quick as the speckle spreads the spectrum itself, and leaves no lines to tell apart.
    if not (covariance.fast or spectrum.white):
        # Its many small products take ten times as long when BLAS's threads have to share a core.
        with threadpool_limits(1, user_api="blas"):
            scenario = with_components(scenario, measured, spectrum.speckle_pulses)
    return Estimate(
        name=samples.name,
        scenario=scenario,
        measured=measured,
        spectrum=spectrum,
        laws=laws,
        law=chosen,
        covariance=covariance,
        acf=acf,
        range_correlation=along_range,
        trend=trend,
        generator_misses=misses,
        limits=tuple(limits.notes),
    )


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")


def _texture_nodes(fit: LawFit) -> tuple[np.ndarray, np.ndarray]:
    """V / mean V on a fine grid of normal scores, and the probability of each."""
    if fit.law == "constant":
        return np.ones(1), np.ones(1)
    law, scores = make_law(fit.law, **fit.keys), np.linspace(-6, 6.5, 4001)
    weights = np.exp(-(scores**2) / 2)
    return law.at_score(scores) / law.mean, weights / weights.sum()


def _power_tables(measured: Measurement, noise: float, limits: Limits) -> dict[str, Any]:
    """[clutter] and [noise]. Cells that were left out take the level of their neighbours."""
    total = measured.profile.power
    clutter_db = 10 * np.log10(np.maximum(total - noise, 1e-3 * total))
    power_db = round(float(10 * np.log10(np.mean(10 ** (clutter_db[measured.survey.live] / 10)))), 3)
    power_db = limits.keep("clutter power in dB", power_db, DECIBELS, digits=6)
    tables: dict[str, Any] = {"clutter": {"power_db": power_db}}
    if len(measured.profile.knots) > 1:
        cells = corners(clutter_db, 0.05)
        gains = limits.keep_gains(clutter_db[cells] - power_db, power_db)
        tables["clutter"]["profile"] = {"model": "table", "cells": cells, "gains_db": gains}
    if noise:
        cnr_db = round(float(power_db - 10 * np.log10(noise)), 2)
        tables["noise"] = {"cnr_db": limits.keep("CNR in dB", cnr_db, DECIBELS, digits=5)}
    return tables


def _accepted(
    tables: dict[str, Any], acfs: list[TimeAcf], limits: Limits
) -> tuple[Scenario, TimeAcf | None, tuple[str, ...]]:
    """The scenario with the richest ACF that the generator can make, that ACF, and the generator's misses."""
    scenario = load_scenario(tables)
    for acf in acfs:
        own = Limits()
        try:
            table = acf.shape.table(scenario.radar.prf_hz, own)
            accepted, misses = _keeping_the_law(load_scenario(scenario, {"texture.acf": table}))
        except InputError as error:
            if acf is acfs[-1]:
                raise InputError(f"the fitted texture cannot be generated: {error}") from None
        else:
            limits.notes += own.notes
            return accepted, acf, misses
    return scenario, None, ()


def _keeping_the_law(scenario: Scenario) -> tuple[Scenario, tuple[str, ...]]:
    """`auto` may trade the law for the ACF, or refuse; a named method is accepted with its miss stated."""
    with suppress(InputError):
        model = fit_model(scenario)
        if model.cdf_error <= CDF_TOLERANCE and (model.tail_error or 0) <= TAIL_TOLERANCE:
            return scenario, tuple(model.misses)
    scenario = load_scenario(scenario, {"texture.method": "zmnl"})
    return scenario, tuple(fit_model(scenario).misses)
