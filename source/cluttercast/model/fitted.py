"""The fitted model of a whole scenario, with its predicted errors."""

import logging
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cluttercast.errors import InputError
from cluttercast.model.beam import PATTERN, Beam
from cluttercast.model.correlation import Correlation
from cluttercast.model.field import Surface, TextureField
from cluttercast.model.law_errors import worst
from cluttercast.model.laws import Law
from cluttercast.model.notices import SMOOTH_VERSION, advice_on, misses_of, remarks_on, splash_of
from cluttercast.model.recipe import Drive, TextureFit
from cluttercast.model.scores import Complexes, Floats
from cluttercast.model.shares import Shares
from cluttercast.model.speckle import Line, SpeckleFilter, describe_lines, speckle_filter
from cluttercast.model.spectrum_table import SpectrumFit
from cluttercast.model.swell import speed_m_s, wavelength_m
from cluttercast.scenario import Scenario

__all__ = ["SMOOTH_VERSION", "ChannelModel", "ClutterModel"]


@dataclass(frozen=True)
class ChannelModel:
    law: Law
    #: Which of the model's textures the channel takes, and which of that texture's outputs.
    texture: int
    output: int
    gain_db: float
    shares: Shares


@dataclass(frozen=True)
class ClutterModel:
    """Made by `fit_model`. Powers are those before any live change."""

    scenario: Scenario
    correlation: Correlation
    textures: tuple[TextureFit, ...]
    #: Fits the textures as `SMOOTH_VERSION` would. That takes time, so it waits until advice is wanted.
    smooth_textures: Callable[[], tuple[TextureFit, ...]]
    channels: tuple[ChannelModel, ...]
    lines: tuple[Line, ...]
    speckle_correlation: Complexes
    #: How the lines came from a table, if they did.
    spectrum: SpectrumFit | None = None

    @property
    def surface(self) -> Surface | None:
        """What the textures have in common, if a swell or a turning antenna makes them fields."""
        return next((fit.surface_field.surface for fit in self.textures if fit.surface_field), None)

    @cached_property
    def beam(self) -> Beam:
        return Beam.of(self.scenario)

    @property
    def wander_times_s(self) -> dict[int, float]:
        """Those of the shares' series, which a turning beam cuts short as it moves on to other sea."""
        moving_on = math.sqrt(PATTERN / 2) * self.beam.geometry.beams_per_s
        return {
            series: own_s / math.hypot(1, moving_on * own_s)
            for series, own_s in self.scenario.speckle.wander_times_s.items()
        }

    @property
    def line_filters(self) -> list[SpeckleFilter]:
        return [speckle_filter(line.std_hz / self.scenario.radar.prf_hz) for line in self.lines]

    @property
    def speckle(self) -> SpeckleFilter:
        """The filter of the first line."""
        return self.line_filters[0]

    def check_channel(self, channel: int) -> None:
        if channel not in range(len(self.channels)):
            raise InputError(f"the channel must be from 0 to {len(self.channels) - 1}, not {channel}")

    def law(self, channel: int = 0) -> Law:
        return self.channels[channel].law

    def field(self, channel: int = 0) -> TextureField | None:
        """The theory over range, azimuth and time, if the texture has a swell or the antenna turns."""
        return self.textures[self.channels[channel].texture].surface_field

    def acf(self, lags_s: ArrayLike, channel: int = 0) -> Floats:
        """The texture's correlation coefficient, as asked for. That of a field is a mean over the scene."""
        if field := self.field(channel):
            return field.acf(lags_s)
        own = self.channels[channel]
        implied = self.textures[own.texture].acfs
        function = implied[own.output] if implied else self.correlation.wanted
        return function(np.asarray(lags_s, float) * self.correlation.clock.rate_hz)

    def gain_db(self, cells: ArrayLike, channel: int = 0) -> Floats:
        """Mean clutter power in these cells, over clutter.power_db."""
        clutter, cells = self.scenario.clutter, np.asarray(cells, float)
        gain = np.full(cells.shape, self.channels[channel].gain_db)
        keys = clutter.profile.parameters() if clutter.profile else {}
        if "exponent" in keys:
            gain -= 10 * keys["exponent"] * np.log10(1 + cells * keys["cell_m"] / keys["first_range_m"])
        elif keys:
            gain += np.interp(cells, keys["cells"], keys["gains_db"])
        edges = sorted((edge.cell, edge.step_db) for edge in clutter.edge)
        levels = np.cumsum([0.0] + [rise for _, rise in edges])
        return gain + levels[np.searchsorted([cell for cell, _ in edges], cells, side="right")]

    def power(self, cells: ArrayLike, channel: int = 0) -> Floats:
        """Mean |x|² of the clutter in these cells."""
        return 10 ** ((self.scenario.clutter.power_db + self.gain_db(cells, channel)) / 10)

    def strongest(self, channel: int = 0) -> tuple[Floats, Floats]:
        """In each cell, at the bearing where they are greatest: the mean clutter, and any target's peak."""
        scenario = self.scenario
        clutter = self.power(np.arange(scenario.radar.range_cells), channel) * 10 ** (self.beam.swing_db / 10)
        targets = np.zeros(len(clutter))
        for target in scenario.target:
            cell = target.first_cell(scenario)
            targets[cell] = max(targets[cell], clutter[cell] * 10 ** (target.scr_db / 10))
        return clutter, targets

    def reference_power(self, channel: int = 0) -> float:
        """Mean |x|² of the clutter before the profile and edges."""
        return 10 ** ((self.scenario.clutter.power_db + self.channels[channel].gain_db) / 10)

    @property
    def noise_power(self) -> float:
        noise = self.scenario.noise
        return 10 ** ((self.scenario.clutter.power_db - noise.cnr_db) / 10) if noise else 0.0

    @property
    def method(self) -> str:
        return "+".join(dict.fromkeys(fit.method for fit in self.textures))

    @property
    def cdf_error(self) -> float:
        return max(fit.law_errors.cdf for fit in self.textures)

    @property
    def tail_error(self) -> float | None:
        return worst([fit.law_errors for fit in self.textures]).tail

    @property
    def clamped_fraction(self) -> float:
        return max(fit.law_errors.clamped for fit in self.textures)

    @property
    def acf_error(self) -> float:
        return max(fit.acf_error for fit in self.textures)

    @property
    def range_acf_error(self) -> float:
        return max(fit.range_acf_error for fit in self.textures)

    @property
    def rough(self) -> bool:
        return any(fit.rough for fit in self.textures)

    @property
    def swell_share(self) -> float:
        """The swell's share of the texture's variance, as a mean over the scene; 0 without one."""
        fields = (fit.surface_field for fit in self.textures if fit.surface_field)
        return next((float(np.mean(field.share(*field.surface.places))) for field in fields), 0.0)

    @property
    def advice(self) -> str | None:
        """One line, if a later version of the scenario would be truer."""
        return advice_on(self)

    @property
    def misses(self) -> list[str]:
        """A sentence for each error past its tolerance."""
        return misses_of(self)

    def log_misses(self, log: logging.Logger) -> None:
        for miss in self.misses:
            log.warning("method %s misses: %s", self.method, miss)
        if log.isEnabledFor(logging.INFO) and (advice := self.advice or splash_of(self)):
            log.info("%s", advice)

    @property
    def remarks(self) -> list[str]:
        """What a user should know of a run, though the fit has no miss there."""
        return remarks_on(self)

    def summary(self, terms: bool = False) -> dict[str, Any]:
        """Plain values for JSON. `terms` adds the inputs' terms, and the remarks."""
        summary: dict[str, Any] = {
            "method": self.method,
            "cdf_error": self.cdf_error,
            "acf_error": self.acf_error,
            "range_acf_error": self.range_acf_error,
            "tail_error": self.tail_error,
            "clamped_fraction": self.clamped_fraction,
            "rough": self.rough,
            "misses": self.misses,
        }
        if terms:
            summary["remarks"] = [*self.remarks, *(self.spectrum.remarks if self.spectrum else ())]
        if self.spectrum:
            summary["spectrum_error_db"] = self.spectrum.error_db
        if swell := self.scenario.swell:
            summary["swell"] = {
                "wavelength_m": wavelength_m(swell),
                "speed_m_s": speed_m_s(swell),
                "mean_share": self.swell_share,
            }
        if self.scenario.antenna or self.scenario.platform:
            summary["beam"] = self.beam.summary()
        return summary | {
            "rate_hz": self.correlation.clock.rate_hz,
            "textures": [self._describe(index, terms) for index in range(len(self.textures))],
            "speckle": describe_lines(self.lines, self.scenario),
        }

    def _describe(self, index: int, terms: bool) -> dict[str, Any]:
        fit = self.textures[index]
        users = [number for number, channel in enumerate(self.channels) if channel.texture == index]
        described: dict[str, Any] = {"channels": users, "method": fit.method, **fit.details}
        if (recipe := fit.recipe) is None:
            return {**described, "constant": True}
        described["filter_order"] = len(recipe.a)
        described["roughness"] = asdict(fit.roughness)
        if recipe.drive == Drive.JUMPS:
            described["jumps_per_step"] = float(recipe.rates.sum())
        if recipe.drive == Drive.JUMPS and terms:
            # Reported in the law's own units, as in the paper; a vector AR's inputs are in those already.
            unit = self.law(users[0]).unit if len(recipe.c) == 1 else 1.0
            gains = recipe.c @ np.linalg.solve(np.eye(len(recipe.a)) - recipe.a, recipe.b)
            drifts = np.linalg.lstsq(gains, recipe.offset)[0] * unit
            described["inputs"] = [
                {"drift": float(drift), "lambda": r[r > 0].tolist(), "a": (1 / (s[r > 0] * unit)).tolist()}
                for drift, r, s in zip(drifts, recipe.rates, recipe.sizes, strict=True)
            ]
        return described
