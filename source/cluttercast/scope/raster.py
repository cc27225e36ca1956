"""Intensity over range and time, in rows that take the place of the oldest."""

import math

import numpy as np

from cluttercast.measure.power import decibels
from cluttercast.model.geometry import Geometry

#: The level of a place whose samples were not numbers.
BLANK = -32768
_STARING_ROWS, _STARING_ROW_S = 240, 0.05
_FEWEST_SECTORS, _MOST_SECTORS = 360, 720
#: With two pulses in a beamwidth, a target loses 1.5 dB at most between them.
_PULSES_A_BEAM = 2


def levels_of(power: np.ndarray) -> np.ndarray:
    """In tenths of a dB."""
    tenths = np.rint(10 * np.minimum(decibels(power, 1e-37), 400))
    return np.where(np.isnan(tenths), BLANK, tenths).astype("<i2")


class Raster:
    """Rows are numbered along the stream. If the antenna turns it holds one turn, and row 0 faces north."""

    def __init__(self, geometry: Geometry, columns: int) -> None:
        self.rows, self._first_row = _STARING_ROWS, 0.0
        self.row_pulses: float = max(round(_STARING_ROW_S * geometry.prf_hz), 1)
        pass_pulses = math.inf
        if geometry.turn_deg_s:
            turn_pulses = 360 / geometry.step_deg
            sectors = min(max(_PULSES_A_BEAM * 360 / geometry.beamwidth_deg, _FEWEST_SECTORS), _MOST_SECTORS)
            self.rows = int(min(sectors, turn_pulses))
            self.row_pulses = turn_pulses / self.rows
            self._first_row = geometry.azimuth_deg(0) / 360 * self.rows
            pass_pulses = geometry.beamwidth_deg / geometry.step_deg
        #: Pulses that are further apart would leave a row empty, or pass over a target.
        self.longest_stride = max(int(min(self.row_pulses, pass_pulses / _PULSES_A_BEAM)), 1)
        self._levels = np.zeros((self.rows, columns), "<i2")
        #: The number of the row in each place, and the look that last wrote it.
        self._numbers, self._looks = np.zeros(self.rows, np.int64), np.zeros(self.rows, np.int64)
        #: The newest row may get more pulses: its number, their sum and their count.
        self._open: tuple[int, np.ndarray, int] = (-1, np.zeros(columns), 0)

    def add(self, pulses: range, power: np.ndarray, look: int) -> None:
        """`power` is (pulse, column). A row is the mean of its pulses, which calms the speckle."""
        rows = (self._first_row + np.array(pulses) / self.row_pulses).astype(np.int64)
        numbers, starts, counts = np.unique(rows, return_index=True, return_counts=True)
        sums = np.add.reduceat(power, starts)
        if numbers[0] == self._open[0]:
            sums[0] += self._open[1]
            counts[0] += self._open[2]
        self._open = (numbers[-1], sums[-1], counts[-1])
        fit = numbers > numbers[-1] - self.rows
        places = numbers[fit] % self.rows
        self._levels[places] = levels_of(sums[fit] / counts[fit, None].astype(np.float32))
        self._numbers[places], self._looks[places] = numbers[fit], look

    def since(self, look: int) -> tuple[list[int], np.ndarray]:
        """The numbers and levels of the rows that were written after that look."""
        is_new = self._looks > look
        return self._numbers[is_new].tolist(), self._levels[is_new]
