"""The cells that the scope shows of one channel: their samples, compressed, and their mean power."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import signal

from cluttercast.measure.compression import Compressor
from cluttercast.model import ClutterModel
from cluttercast.model.fast_time import FastTime
from cluttercast.model.scores import Floats
from cluttercast.scope.recent import Excerpt

_MOST_COLUMNS = 512
#: Work is done so many samples at a time. Fresh pages for larger arrays cost more than the arithmetic.
PIECE_SAMPLES = 1 << 15


class Echoes:
    """`window` is the cells of a frame. With `injected`, frames hold more than the model knows."""

    def __init__(self, model: ClutterModel, window: range, *, channel: int, injected: bool) -> None:
        self.model, self.channel, self.injected = model, channel, injected
        scenario = model.scenario
        self._window, self._interval = window, scenario.frame_cells
        #: How far an echo reaches on either side of its cell, once it is compressed.
        self.reach = scenario.waveform.length - 1 if scenario.waveform else 0
        # With a waveform, the samples beyond the scene's cells hold only noise.
        lit = range(window.start, min(window.stop, scenario.radar.range_cells))
        self.cells = window if injected or not lit else lit
        #: The samples that a pulse takes. Whole rows run on into the next, and a window just ends.
        self.width = len(self.cells) + self.reach
        if len(window) < self._interval:
            self.width = min(self.width, len(window))
        #: How many later pulses that is.
        self.lag = (self.width - 1) // len(window)
        #: The cells that one column of a picture stands for.
        self.column_cells = math.ceil(len(self.cells) / _MOST_COLUMNS)
        # `pieces` joins each row to its sequel, so to the filter they are all windows.
        self._compress = Compressor(scenario, cells=self._interval + 1)
        #: In each cell, at a clutter.power_db of 0 and across the wind.
        self.mean_clutter = self._mean_clutter()

    def pieces(self, excerpt: Excerpt, pulses: range) -> Iterator[tuple[slice, np.ndarray]]:
        """Some of the pulses at a time, and their (pulse, cell). The excerpt must have `lag` pulses more."""
        count, row = max(PIECE_SAMPLES // self.width, 1), len(self._window)
        for first in range(0, len(pulses), count):
            own = pulses[first : first + count]
            raw = np.empty((len(own), self.width), np.complex64)
            for lag in range(self.lag + 1):
                later = range(own.start + lag, own[-1] + lag + 1, own.step)
                excerpt.read(later, channel=self.channel, into=raw[:, lag * row : (lag + 1) * row])
            yield slice(first, first + count), self._compress(raw)[:, : len(self.cells)]

    def peaks(self, power: np.ndarray) -> np.ndarray:
        """(row, cell) as (row, column): the strongest, where a mean would bury a target of one cell."""
        if self.column_cells > 16:
            return np.maximum.reduceat(power, np.arange(0, power.shape[1], self.column_cells), axis=1)
        # `reduceat` pays for each short run as it would for a hundred cells.
        peaks = power[:, :: self.column_cells].copy()
        for offset in range(1, self.column_cells):
            others = power[:, offset :: self.column_cells]
            np.maximum(peaks[:, : others.shape[1]], others, out=peaks[:, : others.shape[1]])
        return peaks

    def truth(self, excerpt: Excerpt) -> list[dict[str, Any]]:
        """Of the frames that were read. An input's own entries may hold anything, and are checked."""
        entries = [entry for header in excerpt.headers.values() for entry in header.get("targets", ())]
        return list(filter(_is_whole, entries)) if self.injected else entries

    def cell_of(self, entry: dict[str, Any]) -> int:
        """Where a target shows. An echo from beyond the pulse interval folds back."""
        return int(entry["cell"] % self._interval if self.model.scenario.waveform else entry["cell"])

    def free_of(self, truth: list[dict[str, Any]]) -> np.ndarray:
        """For each cell: whether it has its whole echo, and none of these targets'."""
        is_free = np.arange(len(self.cells)) < self.width - self.reach
        folds = (-self._interval, 0, self._interval) if self.reach else (0,)
        for cell in {self.cell_of(entry) - self.cells.start for entry in truth}:
            for fold in folds:
                is_free[max(cell + fold - self.reach, 0) : max(cell + fold + self.reach + 1, 0)] = False
        return is_free

    def _mean_clutter(self) -> Floats:
        scenario = self.model.scenario
        if not scenario.waveform:
            return 10 ** (self.model.gain_db(self.cells, self.channel) / 10)
        fast = FastTime(scenario)
        powers = 10 ** (self.model.gain_db(np.arange(scenario.radar.range_cells), self.channel) / 10)
        response = np.abs(signal.correlate(fast.pulse, fast.pulse)) ** 2
        return np.roll(fast.spread(powers, response), -self.reach)[self.cells.start : self.cells.stop]


def _is_whole(entry: Any) -> bool:
    keys = ("id", "cell", "first_pulse", "pulses", "doppler_hz", "power")
    return isinstance(entry, dict) and all(
        isinstance(entry.get(key), int | float) and math.isfinite(entry[key]) for key in keys
    )
