"""Keeps small summaries of one channel for the report's pictures. Nothing here is judged."""

from math import ceil

import numpy as np

from cluttercast.measure.spectra import periodograms, windows
from cluttercast.model.timeline import LiveValues
from cluttercast.verify.sweep import narrowing
from cluttercast.verify.theory import Theory

_COLUMNS, _ROWS = 512, 320
_KEPT_SAMPLES, _KEPT_CELLS = 1 << 20, 4096
_SEGMENT, _BEARINGS = 128, 997
#: The range-time picture covers at most this many texture correlation times, so that the texture shows.
#: Under a turning antenna it covers one turn.
_TIMES_SHOWN = 20


class Pictures:
    def __init__(self, theory: Theory) -> None:
        self.theory = theory
        cells = len(theory.cells)
        self._starts = np.unique(np.arange(_COLUMNS) * cells // _COLUMNS)
        shown = max(_TIMES_SHOWN * theory.texture_time, 2 * theory.texture_reach * bool(theory.seascape))
        self.pulses_per_row = ceil(
            min(theory.pulses, theory.sweep.period if theory.sweep.turns else shown) / _ROWS
        )
        self._power, self._counts = np.zeros((_ROWS, len(self._starts))), np.zeros(_ROWS)
        self._widths = np.diff(self._starts, append=cells)
        self._room = max(_SEGMENT, min(_KEPT_SAMPLES // theory.scenario.channels // cells, 1 << 16))
        self._kept: list[np.ndarray] = []
        self._kept_pulses = 0
        self._setting: LiveValues | None = None
        self.first_pulse = 0

    def add(self, first_pulse: int, iq: np.ndarray, setting: LiveValues) -> None:
        if self._setting is None:
            self._setting, self.first_pulse = setting, first_pulse
        start, span = first_pulse - self.first_pulse, self.pulses_per_row
        for row in range(max(start // span, 0), min(ceil((start + len(iq)) / span), _ROWS)):
            sizes = np.abs(iq[max(row * span - start, 0) : (row + 1) * span - start])
            self._power[row] += np.add.reduceat(
                np.einsum("ij,ij->j", sizes, sizes, dtype=float), self._starts
            )
            self._counts[row] += len(sizes)
        unbroken = first_pulse == self.first_pulse + self._kept_pulses and setting == self._setting
        if unbroken and self._kept_pulses < self._room:
            self._kept.append(
                np.nan_to_num(iq[: self._room - self._kept_pulses, :_KEPT_CELLS], posinf=0, neginf=0)
            )
            self._kept_pulses += len(self._kept[-1])

    def range_time(self) -> np.ndarray:
        """Mean |x|² by time and cell; NaN where pulses were lost."""
        used = np.flatnonzero(self._counts)[-1] + 1
        with np.errstate(invalid="ignore"):
            return self._power[:used] / np.outer(self._counts[:used], self._widths)

    def range_doppler(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Frequencies, each cell's spectrum over the first pulses, and theory's mean over those cells."""
        theory, kept = self.theory, np.concatenate(self._kept).astype(complex)
        length = min(_SEGMENT, len(kept))
        window = np.blackman(length + 2)[1:-1]
        window /= np.linalg.norm(window)
        spectra = periodograms(windows(kept.T, length), window).mean(1).T

        assert self._setting is not None
        clutter, noise = theory.powers(self._setting)
        lags, frequencies = np.arange(1 - length, length), np.fft.fftshift(np.fft.fftfreq(length))
        turns = np.exp(2j * np.pi * self._setting.doppler_hz / theory.prf_hz * lags)
        # A turning beam's spectrum is the mean of those at the bearings that it passed.
        sweep, bearings = theory.sweep, theory.sweep.bearings(self.first_pulse, len(kept))
        bearings = bearings[:: ceil(len(kept) / _BEARINGS), None]
        swung = sweep.gains(bearings) * np.exp(2j * np.pi * sweep.shift_hz(bearings) / theory.prf_hz * lags)
        turns *= (swung * narrowing(sweep.widths(bearings), lags)).mean(0)
        acf = theory.lines.mean_acf(lags, theory.coupling) * turns
        acf = (clutter[:_KEPT_CELLS].mean() * acf + noise * (lags == 0)) * np.correlate(
            window, window, "full"
        )
        expected = np.abs(np.exp(-2j * np.pi * np.outer(frequencies, lags)) @ acf)
        return frequencies * theory.prf_hz, np.fft.fftshift(spectra, 0), expected
