"""The last pass over a recording: statistics of the corrected samples."""

from dataclasses import dataclass

import numpy as np

from cluttercast.estimate.intake.channel import RecordedChannel
from cluttercast.estimate.intake.first_pass import Survey, survey
from cluttercast.estimate.intake.receiver import Receiver, find_receiver
from cluttercast.estimate.screen.screening import Screened, screen
from cluttercast.estimate.statistics.profile import PowerProfile, fit_profile
from cluttercast.measure.power import decibels, intensity
from cluttercast.measure.spans import add_by_span

#: Histogram of intensity over the mean, in decibels.
_LOWEST_DB, _HIGHEST_DB, _BIN_DB = -200.0, 100.0, 0.01
_BINS = round((_HIGHEST_DB - _LOWEST_DB) / _BIN_DB)
_SERIES_VALUES = 1 << 21
_SERIES_CELLS = 2048


@dataclass(frozen=True)
class Measurement:
    """What is kept of a recording. Intensities are over the profile, so their mean is 1."""

    prf_hz: float
    pulses: int
    survey: Survey
    #: What was set aside as not sea, in sentences.
    set_aside: tuple[str, ...]
    receiver: Receiver
    profile: PowerProfile
    histogram: np.ndarray
    #: Mean of the squared intensity.
    second_moment: float
    #: From the lag-one phase of all samples, with each cell over its profile.
    centroid_hz: float
    #: Mean intensity over each `series_span` pulses, as (spans, cells); NaN where there are no samples.
    series: np.ndarray
    series_span: int
    #: The survey's excerpt, corrected and scaled to unit mean power, and the power taken out of each segment.
    excerpt: np.ndarray
    excerpt_power: np.ndarray
    #: The same, but with its impulses if those were all that was set aside and held little power. They leave
    #: the levels alone, yet a Doppler detector meets them.
    excerpt_for_lines: np.ndarray

    @property
    def samples(self) -> int:
        return int(self.histogram.sum())

    @property
    def duration_s(self) -> float:
        return self.pulses / self.prf_hz

    @property
    def cell_power(self) -> np.ndarray:
        """Mean |x|² of the cells that hold a signal."""
        return self.profile.power[self.survey.live]

    def levels_db(self, shares: np.ndarray) -> np.ndarray:
        """The intensity that those shares of the samples exceed."""
        below = np.cumsum(self.histogram)
        bins = np.searchsorted(below, (1 - np.asarray(shares)) * below[-1])
        return _LOWEST_DB + (bins + 0.5) * _BIN_DB


def measure(
    samples: RecordedChannel, prf_hz: float, *, skip_invalid: bool = False, keep_all: bool = False
) -> Measurement:
    """Read the recording a few times over, in bounded memory."""
    screened = Screened(samples, survey(samples, skip_invalid=skip_invalid))
    if not keep_all:
        screened = screen(samples, screened.survey, prf_hz)
    samples, found = screened.samples, screened.survey
    receiver = find_receiver(found, samples.pulses)
    profile = fit_profile(receiver.powers(found), found.counts, found.live, samples.pulses / prf_hz)

    first_live = int(np.argmax(found.live))
    kept = slice(first_live, min(samples.cells, first_live + _SERIES_CELLS))
    span = -(-samples.pulses * (kept.stop - kept.start) // _SERIES_VALUES)
    sums, counts = np.zeros((2, samples.pulses // span, kept.stop - kept.start))
    histogram = np.zeros(_BINS, np.int64)
    lag_one, squares, previous = 0j, 0.0, np.zeros(samples.cells, complex)
    for first, chunk in samples.chunks("measuring"):
        valid = np.isfinite(chunk) & found.live
        if found.dropouts:
            valid &= chunk != 0
        with np.errstate(invalid="ignore"):
            chunk = receiver.correct(chunk)
            chunk *= profile.power**-0.5
        chunk[~valid] = 0
        lag_one += np.vdot(chunk[:-1], chunk[1:]) + np.vdot(previous, chunk[0])
        previous = chunk[-1]
        level = intensity(chunk)
        squares += float(np.vdot(level, level))
        add_by_span(sums, level[:, kept], first, span)
        add_by_span(counts, valid[:, kept], first, span)
        level_db = decibels(level[valid].astype(np.float32), floor=1e-30)
        bins = np.clip((level_db - _LOWEST_DB) / _BIN_DB, 0, _BINS - 1).astype(np.intp)
        histogram += np.bincount(bins, minlength=_BINS)

    def corrected(own: Survey) -> np.ndarray:
        scaled = receiver.correct(own.excerpt.T, own.excerpt_cells) / np.sqrt(
            profile.power[own.excerpt_cells]
        )
        return np.ascontiguousarray(scaled.T)

    excerpt = corrected(found)
    return Measurement(
        prf_hz=prf_hz,
        pulses=samples.pulses,
        survey=found,
        set_aside=screened.notes,
        receiver=receiver,
        profile=profile,
        histogram=histogram,
        second_moment=squares / histogram.sum(),
        centroid_hz=float(np.angle(lag_one)) * prf_hz / (2 * np.pi),
        series=np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0),
        series_span=span,
        excerpt=excerpt,
        excerpt_power=profile.power[found.excerpt_cells],
        excerpt_for_lines=corrected(screened.with_impulses) if screened.with_impulses else excerpt,
    )
