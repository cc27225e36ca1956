"""What the complex samples say before any law is chosen: correlation, spectrum and noise floor."""

from dataclasses import dataclass

import numpy as np

from cluttercast.estimate.intake.first_pass import MIN_PULSES
from cluttercast.estimate.statistics.measurement import Measurement
from cluttercast.measure.lags import lag_products, phase_correlation
from cluttercast.measure.spectra import blackman_harris, periodograms, whole_windows, windows

#: Speckle counts as decorrelated when |ρ| has fallen to this share of its value at lag one.
_DECORRELATED = 0.1
#: The floor is read from this share of the band.
_FLOOR_BAND = 8
_FAINT = 1e-4


@dataclass(frozen=True)
class Spectrum:
    #: Normalised autocorrelation of the samples by lag in pulses.
    correlation: np.ndarray
    #: Its magnitude as the phases alone give it. A fast texture cannot lower this one, but noise does.
    phase_correlation: np.ndarray
    #: Pulses after which the speckle has decorrelated.
    speckle_pulses: int
    #: Mean periodogram in FFT order, with a mean of 1.
    density: np.ndarray
    #: The flat floor of quiet spells, in the recording's units: noise is at most this.
    floor: float
    #: The floor less the skirts of the clutter's spectrum.
    noise: float
    #: Whether the lag-one correlation is no more than chance.
    white: bool

    @property
    def floor_is_noise(self) -> bool:
        """False if the clutter fills the band, so that its spectrum cannot show the noise."""
        return self.noise > 0.7 * self.floor and not self.white

    def lag_at(self, share: float) -> int:
        """The first lag at which the correlation is below that share of its value at lag one."""
        size = np.abs(self.correlation)
        fallen = size[1:] < share * size[1]
        return 1 + int(np.argmax(fallen)) if fallen.any() else len(size) - 1


def measure_spectrum(measured: Measurement) -> Spectrum:
    excerpt = measured.excerpt
    lags = excerpt.shape[1] // 2
    correlation = lag_products(excerpt, lags)
    correlation /= correlation[0].real
    phases = np.abs(lag_products(excerpt * (1 / np.maximum(np.abs(excerpt), 1e-300)), lags))
    # From the correlation of the phasors back to that of Gaussian speckle.
    grid = np.sin(np.linspace(0, np.pi / 2, 512))
    phases = np.interp(phases / phases[0], phase_correlation(grid), grid)

    size = np.abs(correlation)
    fallen = size[1:] < max(_DECORRELATED * size[1], 4 / np.sqrt(excerpt.size))
    speckle_pulses = 1 + int(np.argmax(fallen)) if fallen.any() else lags
    length = 1 << int(np.log2(np.clip(16 * speckle_pulses, MIN_PULSES, excerpt.shape[1])))
    while length > MIN_PULSES and len(whole_windows(excerpt, length)) < 16:
        length //= 2
    spectra, powers = excerpt_spectra(measured, length)
    floor, noise = _noise(spectra * powers[:, None])
    density = spectra.mean(0)
    white = bool(size[1] < 3 * np.sqrt(measured.second_moment / 2 / excerpt.size))
    return Spectrum(
        correlation=correlation,
        phase_correlation=phases,
        speckle_pulses=speckle_pulses,
        density=density / density.mean(),
        floor=floor,
        noise=noise,
        white=white,
    )


def excerpt_spectra(measured: Measurement, length: int) -> tuple[np.ndarray, np.ndarray]:
    """(windows, length) periodograms of the excerpt, and the power that each was scaled by."""
    blocks = windows(measured.excerpt, length)
    whole = np.isfinite(blocks).all(2)
    spectra = periodograms(blocks[whole], blackman_harris(length))
    return spectra, np.broadcast_to(measured.excerpt_power[:, None], whole.shape)[whole]


def _noise(spectra: np.ndarray) -> tuple[float, float]:
    """The floor and the noise. Quiet bands and spells are chosen on other data, or it would run low."""
    length = spectra.shape[1]
    width = length // _FLOOR_BAND
    scaled = spectra / np.maximum(spectra.mean(1, keepdims=True), 1e-300)
    floors, quiet = [], []
    for choose, read in [(scaled[::2], spectra[1::2]), (scaled[1::2], spectra[::2])]:
        running = np.convolve(np.tile(choose.mean(0), 2), np.ones(width), "valid")[:length]
        band = np.zeros(length, bool)
        band[(np.argmin(running) + np.arange(width)) % length] = True
        power = read[:, ~band].mean(1)
        # Windows that round to nothing say nothing of the noise.
        weak = read[(power <= np.quantile(power[power > 1e-6 * np.median(power)], 0.4))]
        floors.append(weak[:, band].mean(1))
        quiet.append(weak.mean(0))
    readings, shape = np.concatenate(floors), np.mean(quiet, axis=0)
    floor = float(readings.mean())
    if floor < _FAINT * spectra.mean() and np.median(readings) < floor / 2:
        # Noise is steady. A faint floor that comes and goes is splatter from jumps in the texture.
        floor = float(np.quantile(readings, 0.25))

    # Take off what a Gaussian spectrum with the quiet spells' lag-one correlation puts in that band.
    total, lag_one = shape.mean(), abs(np.fft.ifft(shape)[1])
    lags = np.arange(1, 65)
    noise = 0.0
    for _ in range(40):
        rho = lag_one / max(total - noise, lag_one, 1e-300)
        skirt = (
            0.0 if rho > 0.95 else 1 + 2 * np.sum((-1.0) ** lags * rho**lags**2 * np.sinc(lags / _FLOOR_BAND))
        )
        noise = float(np.clip(floor - (total - noise) * max(skirt, 0), 0, floor))
    return floor, noise
