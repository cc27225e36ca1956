"""The fitted model of a whole scenario, with its predicted errors."""

import logging
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cluttercast.errors import InputError
from cluttercast.model.correlation import Correlation
from cluttercast.model.law_errors import worst
from cluttercast.model.laws import Law, Stable
from cluttercast.model.recipe import Drive, TextureFit
from cluttercast.model.scores import Complexes, Floats
from cluttercast.model.shares import Shares
from cluttercast.model.speckle import Line, SpeckleFilter, describe_lines, speckle_filter
from cluttercast.model.spectrum_table import SpectrumFit
from cluttercast.model.tolerances import ACF_TOLERANCE, CDF_TOLERANCE, CLAMP_TOLERANCE, TAIL_TOLERANCE
from cluttercast.scenario import Scenario

#: From this version of the scenario on, `auto` shuns a rough texture.
SMOOTH_VERSION = 2
#: Past this, a sample ACF of 25,000 independent textures is apt to be off by more than its tolerance.
_HUGE_KURTOSIS = 1000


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

    def acf(self, lags_s: ArrayLike, channel: int = 0) -> Floats:
        """The texture's correlation coefficient, as asked for."""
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
    def _promises_smoothness(self) -> bool:
        return self.scenario.version >= SMOOTH_VERSION and self.scenario.texture.method == "auto"

    @property
    def _roughness(self) -> str:
        faults = ", ".join(next(fit.roughness.faults for fit in self.textures if fit.rough))
        return f"the texture is rough, which can add false alarms outside the clutter's band: {faults}"

    @property
    def _splash(self) -> str | None:
        """No miss, since any texture with this ACF has it."""
        noise = self.scenario.noise
        clean_db = min(fit.details.get("clean_cnr_db", math.inf) for fit in self.textures)
        if not (noise and noise.cnr_db > clean_db and self._promises_smoothness) or self.correlation.white:
            return None
        return (
            f"texture.acf falls so fast that above a CNR of about {clean_db} dB the texture adds false "
            f"alarms outside the clutter's band, and noise.cnr_db is {noise.cnr_db:g}"
        )

    @property
    def advice(self) -> str | None:
        """One line, if a later version of the scenario would be truer."""
        if self._promises_smoothness or self.scenario.texture.method != "auto" or not self.rough:
            return None
        pairs = zip(self.textures, self.smooth_textures(), strict=True)
        if not any(fit.rough and not later.rough for fit, later in pairs):
            return None
        return f"{self._roughness}; version = {SMOOTH_VERSION} in the scenario gives a smooth one"

    @property
    def misses(self) -> list[str]:
        """A sentence for each error past its tolerance."""
        checks = (
            (self.cdf_error, CDF_TOLERANCE, "the texture's CDF is off by up to {:.2g} (tolerance {:g})"),
            (self.acf_error, ACF_TOLERANCE, "the texture's ACF is off by up to {:.2g} (tolerance {:g})"),
            (self.range_acf_error, ACF_TOLERANCE, "the range ACF is off by up to {:.2g} (tolerance {:g})"),
            (
                self.tail_error or 0,
                TAIL_TOLERANCE,
                "false-alarm rates are off by up to {:.0%} (tolerance {:.0%})",
            ),
            (
                self.clamped_fraction,
                CLAMP_TOLERANCE,
                "a share {:.2g} of texture values is clamped at zero",
            ),
        )
        misses = [text.format(error, limit) for error, limit, text in checks if error > limit]
        if self.acf_error > ACF_TOLERANCE and self.correlation.interpolation_error > ACF_TOLERANCE:
            misses.append("texture.rate_hz is so low that interpolating to the pulses smooths the texture")
        if self.tail_error is None:
            misses.append("false-alarm rates are not predicted for this method")
        quickest_s = min(self.scenario.speckle.wander_times_s.values(), default=math.inf)
        if quickest_s * self.scenario.radar.prf_hz < 4:
            misses.append("a share that decorrelates in under 4 pulses changes more slowly than was asked")
        if self.rough and self._promises_smoothness:
            misses.append(f"{self._roughness}; no smooth method is as true to the law and the ACFs")
        return misses + (self.spectrum.misses if self.spectrum else [])

    def log_misses(self, log: logging.Logger) -> None:
        for miss in self.misses:
            log.warning("method %s misses: %s", self.method, miss)
        if log.isEnabledFor(logging.INFO) and (advice := self.advice or self._splash):
            log.info("%s", advice)

    @property
    def remarks(self) -> list[str]:
        """What a user should know of a run, though the fit has no miss there."""
        remarks = [self._splash]
        if not self.correlation.white or self.scenario.texture.range_acf:
            remarks += [_of_sample_acf(own.law, self.textures[own.texture].method) for own in self.channels]
        if self.rough and not self._promises_smoothness:
            remarks.append(self.advice or self._roughness)
        return list(dict.fromkeys(filter(None, remarks)))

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


def _of_sample_acf(law: Law, method: str) -> str:
    if isinstance(law, Stable) and method == "zmnl":
        return "the law has no variance, so no ACF: the ACFs and their errors are those of its normal scores"
    if math.isinf(law.variance):
        return "the law has no variance, so no ACF: the ACF error is the filter's, and no run will show it"
    # Every spike out of a linear filter has the same shape, so its height cancels from a sample ACF.
    if method != "zmnl" or not law.variance or law.kurtosis <= _HUGE_KURTOSIS:
        return ""
    cause = "no fourth moment" if math.isinf(law.kurtosis) else f"a kurtosis of {law.kurtosis:.3g}"
    return (
        f"a run is unlikely to show the ACF within its predicted error: the law has {cause}, so a sample "
        "ACF settles very slowly and mostly reads too high; `verify` measures that of log V"
    )
