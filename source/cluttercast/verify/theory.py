"""What a scenario asks of one channel, worked out from the requested law and ACF, not from the generator."""

from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from cluttercast.errors import InputError
from cluttercast.model import ClutterModel, fit_model
from cluttercast.model.distortion import Distortion
from cluttercast.model.fitted import SMOOTH_VERSION
from cluttercast.model.laws import Tempered
from cluttercast.model.timeline import LiveValues
from cluttercast.scenario import Scenario, load_scenario
from cluttercast.verify.lines import Lines
from cluttercast.verify.seascape import Seascape
from cluttercast.verify.sweep import Sweep

#: Ripple and rounding in a correlation of speckle phases.
PHASE_ALLOWANCE = 3e-4

NODE_SCORES = np.linspace(-8, 8, 801)
_FADED = 0.05
#: The share of a nearly linear function's variance that may lie in its bend.
_BEND = 0.25
#: More pulses than any run has, yet few enough to count in whole numbers.
_FOR_EVER = 1e15


def setting_of(values: LiveValues) -> LiveValues:
    """The values that the clutter's statistics depend on, with the rest cleared.

    Meters start afresh where one setting differs from the last, which a change of targets must not cause.
    """
    return replace(values, first_pulse=0, doppler=replace(values.doppler, origin=0), targets=())


@lru_cache(maxsize=4)
def model_of(scenario: Scenario) -> ClutterModel:
    """Another generator may meet a law and an ACF that no method of ours does, so a miss is accepted."""
    try:
        return fit_model(scenario)
    except InputError as refusal:
        for method in ("ar", "zmnl"):
            with suppress(InputError):
                return fit_model(load_scenario(scenario, {"texture.method": method}))
        raise refusal from None


@lru_cache(maxsize=8)
def _seascape_of(scenario: Scenario, channel: int, cells: range) -> Seascape | None:
    model = model_of(scenario)
    field = model.field(channel)
    return Seascape(field, Sweep(model.beam), cells) if field else None


class Theory:
    """One channel over at most `pulses` pulses. Times are in pulses, and the texture has unit mean.

    `ours` says that the scenario's own fit made the samples. Only then may a check rest on its method.
    For speckle alone, `sea` is the scenario that it was taken from, whose texture may move the lines' shares.
    """

    def __init__(
        self,
        scenario: Scenario,
        channel: int,
        cells: range,
        pulses: int,
        *,
        ours: bool,
        sea: Scenario | None = None,
    ) -> None:
        self.scenario, self.channel, self.cells, self.pulses = scenario, channel, cells, pulses
        self.model = model_of(scenario)
        self.law = law = self.model.law(channel)
        self.prf_hz = scenario.radar.prf_hz
        self.sweep, self.seascape = Sweep(self.model.beam), _seascape_of(scenario, channel, cells)
        self.steady = law.variance == 0
        self.coupling = 0.0 if self.steady else scenario.speckle.doppler_per_intensity_hz / self.prf_hz
        #: The chance that one check fails on correct samples.
        self.risk = 1e-3 / scenario.channels
        self._power = np.asarray(self.model.power(np.arange(cells.start, cells.stop), channel), float)

        self.unit = law.unit
        self.variance = law.variance / self.unit**2
        # Averages over the law are sums over these nodes.
        scores = np.zeros(1) if self.steady else NODE_SCORES
        self.nodes = np.clip(np.asarray(law.at_score(scores), float) / self.unit, 1e-300, 1e100)
        self.weights = special.softmax(-(scores**2) / 2)
        self.method = self.model.textures[self.model.channels[channel].texture].method if ours else None
        range_acf = scenario.texture.range_acf
        self.range_length = range_acf.length_cells if range_acf and not self.steady else 0.0

        lags = np.unique(np.geomspace(1, max(pulses, 2), 1000).round())
        offsets = np.arange(1, min(len(cells), 20 * self.range_length) + 1)
        in_time = self.seascape.local_acf(lags) if self.seascape else self.acf(lags)
        in_range = np.exp(-offsets / (self.range_length or 1))
        self.distortion, self.stretch = None, 1.0
        # For samples from elsewhere, the counts are those of the process that is usual for the law.
        transformed = self.method == "zmnl" if ours else not isinstance(law, Tempered)
        # In version 2 that may be either, so the cautious part of each is taken.
        either = not ours and scenario.version >= SMOOTH_VERSION
        if (transformed or either) and not self.steady and np.isfinite(self.variance):
            # No function of a Gaussian series is more correlated than the series is.
            self.distortion = Distortion(law.at_score, law.variance)
            in_time, in_range = self.distortion.inverse(in_time), self.distortion.inverse(in_range)
        if not (transformed and self.distortion):
            # A spiky texture takes several decorrelation times to fall from a spike to its median.
            logs = np.log(self.nodes)
            self.stretch = max(1.0, float(np.sqrt(self.weights @ (logs - self.weights @ logs) ** 2)))
        size = np.abs(in_time)
        #: How many pulses, or cells, hold one independent sample. `counts` adds the swell and the turns.
        self.texture_time = float(1 + size[0] + 2 * np.trapezoid(size, lags))
        self.range_span = float(1 + 2 * in_range.sum())
        #: The lag by which the texture's correlation has faded.
        self.texture_reach = float(lags[size > _FADED].max(initial=0))
        self._revisits = 1.0
        if self.seascape:
            lasts = (np.maximum(size, np.abs(self.acf(lags))) > _FADED) & (lags < self.sweep.period / 3)
            self.texture_reach = float(lags[lasts].max(initial=0))
            self._revisits = self.seascape.revisits(pulses)

        self._sea = None if sea is None else Theory(sea, channel, cells, pulses, ours=ours)
        self._settle_lines()

    @property
    def sea(self) -> "Theory":
        """The theory of the texture that the shares follow."""
        return self._sea or self

    def _settle_lines(self) -> None:
        sea = self.sea
        self.lines = lines = Lines(
            sea.model, self.channel, nodes=self.nodes, weights=self.weights, textured=sea is self
        )
        #: The lines' mean width.
        self.width = float(lines.powers @ lines.widths)
        self.speckle_time = max(1.0, 1 / max(2 * np.sqrt(np.pi) * lines.widths.min(), 1 / _FOR_EVER))
        #: How many pulses, or cells, hold one independent state of the shares.
        self.share_time, self.share_span = 1.0, 1.0
        if lines.vary:
            self.share_time = max(sea.texture_time, np.sqrt(np.pi) * max(lines.times.values(), default=0))
            # The series are correlated along range even where the texture is constant.
            range_acf = sea.scenario.texture.range_acf
            self.share_span = max(sea.range_span, 1 + 2 * range_acf.length_cells if range_acf else 1)

    def acf(self, lags: np.ndarray) -> np.ndarray:
        if self.steady:
            return np.where(lags == 0, 1.0, 0.0)
        if self.seascape:
            return self.seascape.acf(lags)
        return np.asarray(self.model.acf(np.abs(lags) / self.prf_hz, self.channel), float)

    def speckle_acf(self, lags: ArrayLike) -> np.ndarray:
        """The size of the speckle's mean correlation, were its lines all in phase."""
        return np.abs(self.lines.acfs(lags)) @ self.lines.powers

    def powers(self, setting: LiveValues) -> tuple[np.ndarray, float]:
        """The mean clutter power of each cell, and the noise power."""
        gain = 10 ** ((setting.power_db - self.scenario.clutter.power_db) / 10)
        noise = 0.0 if setting.cnr_db is None else 10 ** ((setting.power_db - setting.cnr_db) / 10)
        return self._power * gain, noise

    def local_count(self, pulses: float, cells: float) -> float:
        """How many independent textures so many pulses and cells would hold, were there no swell."""
        return max(1, pulses / self.texture_time / self._revisits) * max(1, cells / self.range_span)

    def counts(
        self, pulses: float, cells: float, *, visits: int = 1, linear: bool = False
    ) -> tuple[float, float]:
        """How many independent textures and speckles so many pulses and cells hold, at least.

        The pulses are consecutive, or shared among so many `visits` of a turning beam to one bearing.
        `linear` is for a mean of something that is nearly in proportion to the texture's normal score.
        """
        textures = self.local_count(pulses, cells)
        if self.seascape:
            # Crests and troughs cancel in a mean of scores, but not in one of their squares or products.
            alike, squared = self.seascape.likeness(max(round(pulses), 1), max(round(cells), 1), visits)
            textures = max(1, 1 / (1 / textures + alike + (_BEND if linear else 2) * squared))
        return textures, max(1, pulses / self.speckle_time) * max(1, cells)

    def states(self, pulses: float, cells: float) -> float:
        """How many independent states of the texture and the shares they hold, at least."""
        shares = max(1, pulses / self.share_time) * max(1, cells / self.share_span)
        return min(shares, self.counts(pulses, cells)[0])

    def clutter_share(self, fractions: np.ndarray) -> np.ndarray:
        """The clutter's share of the local power in each of the lines' states, for each of the mean power."""
        clutter = fractions[:, None] * self.lines.nodes
        return clutter / (clutter + (1 - fractions[:, None]))
