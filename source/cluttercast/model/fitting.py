"""Fits a whole scenario: which channel takes which texture, the textures, and the speckle."""

import threading
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from threadpoolctl import threadpool_limits

from cluttercast.errors import InputError
from cluttercast.forking import hold_across_forks
from cluttercast.model.beam import Beam
from cluttercast.model.correlation import Correlation, make_correlation
from cluttercast.model.field import Surface
from cluttercast.model.fitted import SMOOTH_VERSION, ChannelModel, ClutterModel
from cluttercast.model.geometry import Geometry
from cluttercast.model.laws import Constant, Law, Stable, make_law
from cluttercast.model.methods.choice import fit_texture
from cluttercast.model.methods.field import fit_field
from cluttercast.model.recipe import TextureFit
from cluttercast.model.shares import Shares, fit_shares
from cluttercast.model.speckle import Line, channel_correlation, lines_of
from cluttercast.model.spectrum_table import SpectrumFit, fit_spectrum
from cluttercast.model.swell import Waves
from cluttercast.scenario import Scenario
from cluttercast.scenario.fields import MAX_CELL_POWER_DB
from cluttercast.scenario.geometry import Swell
from cluttercast.scenario.speckle import Component, SpectrumTable
from cluttercast.scenario.texture import LawTable, Texture

_fitting = threading.Lock()
hold_across_forks(_fitting)


def law_of(table: LawTable) -> Law:
    return make_law(table.law, **table.parameters())


@lru_cache(maxsize=16)
def _fit_textures(
    texture: Texture, prf_hz: float, groups: tuple[tuple[Law, ...], ...], smooth: bool
) -> tuple[Correlation, tuple[TextureFit, ...]]:
    # LAPACK's rounding depends on its thread count, and the samples must not.
    with _fitting, threadpool_limits(1, user_api="blas"):
        correlation = make_correlation(texture, prf_hz)
        length = texture.range_acf.length_cells if texture.range_acf else 0.0
        fits = (fit_texture(laws, texture.method, correlation, length, smooth=smooth) for laws in groups)
        return correlation, tuple(fits)


@lru_cache(maxsize=16)
def _fit_fields(
    texture: Texture,
    groups: tuple[tuple[Law, ...], ...],
    *,
    geometry: Geometry,
    swell: Swell | None,
    cells: int,
) -> tuple[Correlation, tuple[TextureFit, ...]]:
    with _fitting, threadpool_limits(1, user_api="blas"):
        surface = Surface(
            geometry=geometry,
            cells=cells,
            own=make_correlation(texture, geometry.prf_hz),
            length_cells=texture.range_acf.length_cells if texture.range_acf else 0.0,
            waves=Waves(swell, geometry, cells) if swell else None,
        )
        correlation = surface.scan.correlation(texture.rate_hz) if surface.scan else surface.own
        return correlation, tuple(fit_field(laws, texture.method, correlation, surface) for laws in groups)


def _texture_fitter(
    scenario: Scenario, groups: tuple[tuple[Law, ...], ...]
) -> Callable[[bool], tuple[Correlation, tuple[TextureFit, ...]]]:
    """It takes whether to shun a rough texture. A swell or a turning antenna makes the textures fields."""
    geometry, cells = Geometry.of(scenario), scenario.radar.range_cells
    swell = scenario.swell if scenario.swell and scenario.swell.share else None
    varies = not all(isinstance(law, Constant) for laws in groups for law in laws)
    if swell and not varies:
        raise InputError("[swell] needs a texture that varies, and texture.law is constant")
    if swell or (geometry.turn_deg_s and varies):
        return lambda _: _fit_fields(scenario.texture, groups, geometry=geometry, swell=swell, cells=cells)
    return partial(_fit_textures, scenario.texture, scenario.radar.prf_hz, groups)


@lru_cache(maxsize=16)
def _fit_shares(lines: tuple[Line, ...], components: tuple[Component, ...] | None, law: Law) -> Shares:
    with _fitting, threadpool_limits(1, user_api="blas"):
        return fit_shares(lines, components, law)


@lru_cache(maxsize=16)
def _fit_spectrum(table: SpectrumTable, prf_hz: float) -> SpectrumFit:
    with _fitting, threadpool_limits(1, user_api="blas"):
        return fit_spectrum(table, prf_hz)


def fit_model(scenario: Scenario) -> ClutterModel:
    """Fit the scenario, or raise an InputError that says why it cannot be had."""
    tables = [own if own.law else scenario.texture for own in scenario.channel]
    tables = tables or [scenario.texture] * scenario.channels
    gains = [own.power_db for own in scenario.channel] or [0.0] * scenario.channels
    laws = [law_of(table) for table in tables]
    if scenario.texture.acf.model == "vector_ar":
        groups, places = [tuple(laws)], [(0, output) for output in range(len(laws))]
    else:
        # Channels that name no law share the scenario's texture; the others each have their own.
        owners = [-1 if table is scenario.texture else number for number, table in enumerate(tables)]
        distinct = list(dict.fromkeys(owners))
        groups = [(laws[owners.index(owner)],) for owner in distinct]
        places = [(distinct.index(owner), 0) for owner in owners]
    if scenario.speckle.doppler_per_intensity_hz and any(isinstance(law, Stable) for law in laws):
        raise InputError("speckle.doppler_per_intensity_hz needs a mean texture, which law pas lacks")
    speckle_correlation = channel_correlation(scenario.speckle, scenario.channels)
    fit_textures = _texture_fitter(scenario, tuple(groups))
    correlation, textures = fit_textures(scenario.version >= SMOOTH_VERSION)
    table = scenario.speckle.spectrum
    spectrum = _fit_spectrum(table, scenario.radar.prf_hz) if table else None
    beam = Beam.of(scenario)
    lines = beam.steady_lines(spectrum.lines if spectrum else lines_of(scenario.speckle))
    channels = [
        ChannelModel(
            law,
            texture=texture,
            output=output,
            gain_db=gain + beam.steady_gain_db,
            shares=_fit_shares(lines, scenario.speckle.component, law),
        )
        for law, (texture, output), gain in zip(laws, places, gains, strict=True)
    ]
    model = ClutterModel(
        scenario=scenario,
        correlation=correlation,
        textures=textures,
        smooth_textures=lambda: fit_textures(True)[1],
        channels=tuple(channels),
        lines=lines,
        spectrum=spectrum,
        speckle_correlation=speckle_correlation,
    )
    for channel in range(scenario.channels):
        gain_db = model.gain_db(np.arange(scenario.radar.range_cells), channel)
        if np.abs(gain_db + scenario.clutter.power_db).max() > MAX_CELL_POWER_DB:
            raise InputError(
                f"clutter.profile and clutter.edge take the power beyond ±{MAX_CELL_POWER_DB:g} dB"
            )
    return model
