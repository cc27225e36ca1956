"""An estimate in words: what was corrected, how laws and detectors did, and what is left out."""

import numpy as np
from scipy import ndimage

from cluttercast.estimate.estimating import Estimate
from cluttercast.estimate.fits.doppler_line import WHITE
from cluttercast.estimate.fits.law import HEADLINE
from cluttercast.measure.spectra import aliased

LEVEL_NAMES = [f"{100 * share:g}%" for share in HEADLINE]
#: Fewer independent values of the texture than this leave the tail uncertain by decibels.
_FEW_SPELLS = 100
#: The mean squared intensity is 2 for Rayleigh clutter and more for any other sea; a steady echo has 1.
_LEAST_SECOND_MOMENT = 1.6


def overview(found: Estimate) -> str:
    measured = found.measured
    cells = len(measured.survey.live)
    size = f"{measured.pulses:,} pulses of {cells:,} {'cells' if cells > 1 else 'cell'}"
    return f"{size} at {measured.prf_hz:g} Hz ({measured.duration_s:.4g} s)"


def corrections(found: Estimate) -> list[str]:
    """What was done to the samples before fitting."""
    measured, receiver = found.measured, found.measured.receiver
    notes = [*measured.survey.notes, *measured.set_aside]
    if found.scenario.speckle.component and measured.excerpt_for_lines is not measured.excerpt:
        notes.append(
            "The impulses are slight, and a Doppler detector meets them, so the lines allow for them."
        )
    if offset := receiver.common_offset:
        relative_db = 10 * np.log10(abs(offset) ** 2 / measured.cell_power.mean())
        notes.append(
            f"DC offset removed: I {offset.real:+.4g}, Q {offset.imag:+.4g} "
            f"({relative_db:+.1f} dB relative to the mean power)."
        )
    if receiver.steady_cells:
        notes.append(f"DC offset removed from {receiver.steady_cells} cell(s) that have one of their own.")
    if receiver.imbalance:
        notes.append(
            f"I/Q imbalance corrected: gain of Q over I {receiver.gain_db:+.2f} dB, "
            f"phase error {receiver.phase_deg:+.1f}°."
        )
    if not (offset or receiver.steady_cells or receiver.imbalance):
        notes.append("DC offset and I/Q imbalance: none beyond chance.")
    return notes


def law_rows(found: Estimate) -> list[list[str]]:
    """A heading, the measured levels in dB over the mean, and each law's misses, best first."""
    levels = zip(found.measured.levels_db(HEADLINE), found.law.misses_db, strict=True)
    rows = [
        ["Level exceeded by", *LEVEL_NAMES, ""],
        [
            "measured, dB over the mean",
            *("zero" if np.isnan(miss) else f"{db:.2f}" for db, miss in levels),
            "",
        ],
    ]
    for fit in sorted(found.laws, key=lambda fit: fit.misfit_db):
        keys = ", ".join(f"{key} {value:.3g}" for key, value in fit.keys.items())
        label = f"{fit.title} misses by (chosen)" if fit is found.law else f"{fit.title} misses by"
        rows.append(
            [
                label,
                *("" if np.isnan(miss) else f"{miss:+.2f}" for miss in fit.misses_db),
                f"{fit.law}: {keys}".rstrip(": "),
            ]
        )
    return rows


def law_table(found: Estimate) -> list[str]:
    rows = law_rows(found)
    width = max(len(row[0]) for row in rows)
    return [f"{row[0]:{width}}{''.join(f'{c:>8}' for c in row[1:-1])}  {row[-1]}".rstrip() for row in rows]


def detector_table(found: Estimate) -> list[str]:
    rows = [figure.row() for figure in found.figures]
    width = max(len(row[0]) for row in rows)
    lines = [f"{name:{width}}{value:>8}  {limit:12}{result}" for name, value, limit, result in rows]
    return ["Detectors with their thresholds set on the clone, run on the recording:", *lines]


def shortfalls(found: Estimate) -> list[str]:
    """What the recording shows and the scenario does not, and where the recording is weak evidence."""
    return [
        *_of_levels(found),
        *_of_spectrum(found),
        *_of_texture(found),
        *found.limits,
        *found.generator_misses,
    ]


def _of_levels(found: Estimate) -> list[str]:
    measured, law, notes = found.measured, found.law, []
    if law.worst_db > 0.5:
        worst = int(np.nanargmax(np.abs(law.misses_db)))
        notes.append(
            f"The {law.title} law misses the {LEVEL_NAMES[worst]} level by {law.misses_db[worst]:+.1f} dB."
        )
    if measured.second_moment < _LEAST_SECOND_MOMENT:
        notes.append("The amplitude is steadier than any sea's: a target or a fixed echo rules the fit.")
    if np.isnan(law.misses_db).any():
        notes.append("Over half of the samples are zero, so the lower levels could not be fitted.")
    if share := measured.survey.clipped_share:
        notes.append(
            f"{100 * share:.2g}% of the samples are clipped, so the true tail is heavier than the fit."
        )
    quantum = measured.survey.quantum
    if 10 ** (measured.levels_db(HEADLINE)[0] / 10) * measured.cell_power.min() < 10 * quantum**2:
        notes.append(
            f"Weak samples are only a few rounding steps ({quantum:.3g}) in size; the clone is not rounded."
        )
    floor = found.spectrum.noise
    if not found.spectrum.floor_is_noise or found.covariance.fast:
        notes.append(
            "The clutter fills the Doppler band, so the noise cannot be told from it with confidence."
        )
    elif law.noise and floor and abs(moved_db := 10 * np.log10(law.noise / floor)) > 0.5:
        notes.append(
            f"To match the levels, the noise is set {moved_db:+.1f} dB from the measured spectral floor."
        )
    return notes


def _of_spectrum(found: Estimate) -> list[str]:
    speckle, prf, density = found.scenario.speckle, found.measured.prf_hz, found.spectrum.density
    if (speckle.doppler_std_hz or 0) >= WHITE * prf:
        return [
            "The samples are uncorrelated from pulse to pulse, so the speckle is white and has no centre."
        ]
    if peaks := _separate_peaks(density):
        first, second = np.fft.fftfreq(len(density), 1 / prf)[peaks]
        return [
            f"The Doppler spectrum has separate peaks at {first:+.3g} and {second:+.3g} Hz. One may be a "
            "target that could not be set aside; the clone "
            + ("takes it for sea." if speckle.component else "has a single peak.")
        ]
    if speckle.component:
        return []
    offsets = aliased(np.fft.fftfreq(len(density), 1 / prf) - found.measured.centroid_hz, prf)
    floor = np.quantile(density, 0.2)
    if density.max() < 30 * floor:
        return []  # Too little of the spectrum stands clear of the noise to tell its shape.
    weights = np.where(density > max(1.5 * floor, 0.003 * density.max()), density - floor, 0)
    offsets -= np.average(offsets, weights=weights)
    variance, third, fourth = (np.average(offsets**order, weights=weights) for order in (2, 3, 4))
    skewness, kurtosis = third / variance**1.5, fourth / variance**2
    if variance > (0.15 * prf) ** 2:
        return []
    if abs(skewness) > 0.3:
        side = "positive" if skewness > 0 else "negative"
        return [
            f"The Doppler spectrum is skewed toward {side} frequencies (skewness {skewness:+.2f}). "
            "The clone's is Gaussian at each intensity, and skewed only as far as its centre moves."
        ]
    if not 2.2 < kurtosis < 4:
        return [f"The Doppler spectrum is not Gaussian (kurtosis {kurtosis:.1f}, not 3); the clone's is."]
    return []


def _separate_peaks(density: np.ndarray) -> list[int]:
    """The bins of the highest peak and of the next, if deep valleys part them and the lower one matters."""
    smooth = ndimage.uniform_filter1d(density, max(1, len(density) // 64), mode="wrap")
    highest = int(np.argmax(smooth))
    around = np.roll(smooth, -highest)
    valley = np.maximum(np.minimum.accumulate(around), np.minimum.accumulate(around[::-1])[::-1])
    apart = np.where(around > np.maximum(6 * valley, 0.003 * around[0]), around, 0)
    return [highest, (highest + int(np.argmax(apart))) % len(density)] if apart.any() else []


def _of_texture(found: Estimate) -> list[str]:
    acf, notes = found.acf, []
    if found.measured.profile.smoothed:
        notes.append(
            "The recording is too short to average the texture out of a cell, so only a clear trend or "
            "edge along range counts as mean power."
        )
    if acf is None:
        return notes
    if found.trend is not None and found.trend.levels_off and not found.scenario.speckle.component:
        notes.append("The Doppler centre levels off at high intensity; the clone's line follows the spikes.")
    if found.covariance.scale_s > found.covariance.lags_s[-1]:
        notes.append("The texture barely changes within the recording, so its decorrelation time is a guess.")
    if acf.miss > 0.1 + 1.5 / np.sqrt(acf.independent):
        notes.append(f"The measured texture ACF departs from the fitted curve by up to {acf.miss:.2f}.")
    if acf.independent < _FEW_SPELLS:
        notes.append(
            f"The recording holds only about {acf.independent:.0f} independent values of the texture. "
            "The clone matches this recording; the sea's long-run tail may differ."
        )
    along_range, fitted = found.range_correlation, found.scenario.texture.range_acf
    if fitted is not None:
        cells = np.arange(min(len(along_range), int(5 * fitted.length_cells) + 2))
        miss = np.abs(along_range[cells] - np.exp(-cells / fitted.length_cells)).max()
        if miss > 0.1 + 1.5 / np.sqrt(acf.independent):
            notes.append(f"The correlation along range departs from an exponential by up to {miss:.2f}.")
    return notes
