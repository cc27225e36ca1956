"""The speckle's Doppler centre, its width, and how the centre follows the intensity."""

from dataclasses import dataclass

import numpy as np

from cluttercast.estimate.statistics.measurement import Measurement
from cluttercast.estimate.statistics.spectrum import Spectrum
from cluttercast.measure.power import intensity
from cluttercast.measure.spectra import aliased, windows

_BINS, _STRONG_BINS = 12, 4
_SIGNIFICANCE = 4.0
#: The coupling may explain at most this share of the spectrum's variance.
_MOST_EXPLAINED = 0.7
#: Speckle this wide, as a share of the PRF, is white to within 1%.
WHITE = 0.5


@dataclass(frozen=True)
class Trend:
    """Doppler centroid against texture, for spells sorted from weak to strong."""

    #: The power-weighted mean of V / mean V in each group.
    texture: np.ndarray
    centroid_hz: np.ndarray
    #: Each group's share of the power, less where its spectrum is smeared.
    weights: np.ndarray
    #: What speckle alone scatters each centroid by.
    errors_hz: np.ndarray

    def _line(self, groups: slice = slice(None)) -> tuple[float, float]:
        """The weighted slope through those groups, and its standard error."""
        weights = self.weights[groups] / self.weights[groups].sum()
        across = self.texture[groups] - weights @ self.texture[groups]
        up = self.centroid_hz[groups] - weights @ self.centroid_hz[groups]
        spread = weights @ across**2 + 1e-300
        slope = weights @ (across * up) / spread
        scatter = weights @ (up - slope * across) ** 2 / spread / (len(weights) - 2)
        # The line passes through a lone strong group whatever its error, so the scatter alone can flatter.
        speckle = np.sum((weights * across * self.errors_hz[groups] / spread) ** 2)
        return float(slope), float(np.sqrt(max(scatter, speckle)))

    @property
    def levels_off(self) -> bool:
        """Whether the centroid moves much faster among weak spells than overall, as in very spiky seas."""
        (overall, error), (weak, weak_error) = self._line(), self._line(slice(None, -_STRONG_BINS + 1))
        steeper = np.sign(overall) * (weak - overall) > max(_SIGNIFICANCE * weak_error, abs(overall) / 2)
        return bool(steeper and abs(overall) > _SIGNIFICANCE * error)

    @property
    def slope_hz(self) -> float:
        """Hertz per unit of texture, or 0 if chance explains it.

        Where the trend levels off, the strong end rules. A steeper line would send the clone's spikes to
        frequencies that the sea never reached, and its centroid would swing with each of them.
        """
        overall, error = self._line()
        if self.levels_off:
            return float(np.clip(self._line(slice(-_STRONG_BINS, None))[0], min(overall, 0), max(overall, 0)))
        return overall if abs(overall) > _SIGNIFICANCE * error else 0.0


@dataclass(frozen=True)
class DopplerLine:
    centre_hz: float
    std_hz: float
    per_intensity_hz: float


def doppler_trend(measured: Measurement, spectrum: Spectrum, noise: float) -> Trend | None:
    """None if the recording is too short for it.

    Spells are sorted by the power of their neighbours, not their own. Their own speckle then averages out
    of each group, where it would otherwise stretch the texture axis and flatten the slope.
    """
    length = max(8, spectrum.speckle_pulses)
    blocks = windows(measured.excerpt, length)
    if blocks.shape[1] < 7:
        return None
    level = intensity(blocks)
    power = level.mean(2)
    beside = (power[:, :-6] + power[:, 1:-5] + power[:, 5:-1] + power[:, 6:]) / 4
    floor = np.minimum(noise / measured.excerpt_power, 0.9)[:, None]
    clutter = (power - floor) / (1 - floor)
    square = (np.mean(level**2, 2) / 2 - 2 * floor * power + floor**2) / (1 - floor) ** 2
    lag_one = np.mean(blocks[..., 1:] * blocks[..., :-1].conj(), 2) / (1 - floor)
    usable = np.isfinite(beside + power[:, 3:-3])
    if usable.sum() < 20 * _BINS:
        return None
    order = np.argsort(beside[usable])
    # Groups are smaller at the strong end, where the power is.
    mass = np.cumsum(np.sqrt(beside[usable][order]))
    starts = np.unique(np.searchsorted(mass, np.arange(_BINS) / _BINS * mass[-1]))
    first, second, phasors, total, uneven = (
        np.add.reduceat(values[:, 3:-3][usable][order], starts)
        for values in (clutter, square, lag_one, power, power**2)
    )
    good = (first > 0) & (second > 0) & (phasors != 0)
    if good.sum() < 2 * _STRONG_BINS:
        return None
    first, second, phasors = first[good], second[good], phasors[good]
    turns = np.unwrap(np.angle(phasors * phasors.sum().conj())) + np.angle(phasors.sum())
    weights = first * np.minimum(np.abs(phasors) / first, 1) ** 2
    # A Gaussian spectrum of width σ, watched for a time T, has a centroid of variance σ / (4√π·T).
    std_hz = 0.34 * measured.prf_hz / spectrum.speckle_pulses
    watched_s = (total**2 / uneven)[good] * length / measured.prf_hz
    errors_hz = np.sqrt(std_hz / (4 * np.sqrt(np.pi) * watched_s))
    return Trend(
        texture=second / first,
        centroid_hz=turns * measured.prf_hz / (2 * np.pi),
        weights=weights / weights.sum(),
        errors_hz=errors_hz,
    )


def _coherence(measured: Measurement, spectrum: Spectrum, noise: float, fast: bool) -> tuple[int, float]:
    """A lag at which the clutter's correlation has fallen enough to give the width, and its size there."""
    size = np.abs(spectrum.correlation)
    clutter_share = np.mean(np.maximum(1 - noise / measured.excerpt_power, 1e-3))
    if clutter_share < 0.9 and size[2] > 0.5 * size[1]:
        # Noise touches lag 0 alone, so in heavy noise measure the fall from lag one.
        lag = spectrum.lag_at(0.6)
        coherence = (size[lag] / size[1]) ** (lag**2 / (lag**2 - 1))
    else:
        lag = 1 if size[2] < 0.85 * size[1] else spectrum.lag_at(0.9)
        coherence = size[lag] / clutter_share
    if fast:
        coherence = max(coherence, spectrum.phase_correlation[lag])
    return lag, float(min(coherence, 1 - 1e-9))


def fit_doppler(
    measured: Measurement,
    spectrum: Spectrum,
    *,
    trend: Trend | None,
    texture: tuple[np.ndarray, np.ndarray],
    noise: float,
    fast: bool,
) -> DopplerLine:
    """Choose the keys so that the clone has the measured centroid and correlation.

    `texture` is the fitted law as values of V / mean V and their probabilities. The coupling multiplies
    the clone's correlation at lag k by E[V exp(2πi·c·(V − 1)·k / PRF)], which both turns and shrinks it.
    """
    values, probabilities = texture
    prf = measured.prf_hz

    def factor(coupling: float, lag: int) -> complex:
        turned = np.exp(2j * np.pi * coupling * (values - 1) * lag / prf)
        return complex(np.average(turned, weights=probabilities * values))

    if spectrum.white:
        return DopplerLine(centre_hz=0.0, std_hz=WHITE * prf, per_intensity_hz=0.0)
    lag, coherence = _coherence(measured, spectrum, noise, fast)
    coupling = 0.0 if fast or trend is None else trend.slope_hz
    while abs(factor(coupling, lag)) < coherence**_MOST_EXPLAINED:
        coupling *= 0.95
    std_hz = np.sqrt(-2 * np.log(coherence / abs(factor(coupling, lag)))) * prf / (2 * np.pi * lag)
    centre_hz = measured.centroid_hz - np.angle(factor(coupling, 1)) * prf / (2 * np.pi)
    return DopplerLine(
        centre_hz=float(aliased(centre_hz, prf)), std_hz=float(std_hz), per_intensity_hz=coupling
    )
