"""What a waveform makes of the cells' mean powers: the mean power of each raw sample of a pulse."""

from functools import cached_property
from typing import cast

import numpy as np
from scipy import fft

from cluttercast.model.scores import Floats
from cluttercast.scenario import Scenario
from cluttercast.scenario.waveform import Waveform


class FastTime:
    """Speckle is independent from cell to cell, so the powers of the echoes that meet in a sample add."""

    def __init__(self, scenario: Scenario) -> None:
        self.pulse = cast(Waveform, scenario.waveform).samples().astype(complex)
        self.interval, self._cells = scenario.frame_cells, scenario.radar.range_cells
        #: Whether a cell's echoes of two pulses can meet. They are correlated, so their powers do not add.
        self.overlaps = len(self.pulse) > self.interval
        #: The share of a cell's power in each sample from its own on; the most it can be, if echoes overlap.
        self.shares = self.folded(np.abs(self.pulse)) ** 2

    def folded(self, values: np.ndarray) -> Floats:
        """Values along a span of any length, summed by their place within the interval."""
        return np.bincount(np.arange(len(values)) % self.interval, values, self.interval).astype(float)

    def spread(self, values: np.ndarray, shape: np.ndarray) -> Floats:
        """`values` along range, convolved with `shape` and folded."""
        spectrum = fft.rfft(self.folded(values)) * fft.rfft(self.folded(shape))
        return np.maximum(fft.irfft(spectrum, self.interval), 0)

    @cached_property
    def echoes(self) -> np.ndarray:
        """How many cells' echoes meet in each sample."""
        return np.rint(self.spread(np.ones(self._cells), 1.0 * (self.pulse != 0))).astype(int)

    def power(self, cell_powers: Floats) -> Floats:
        """Of each sample, once the first pulses' echoes have all come in. It is good to 1e-15 of the peak."""
        return self.spread(cell_powers, self.shares) * (self.echoes > 0)

    def power_at(self, cell_powers: Floats, sample: int) -> float:
        """The same for one sample, however faint."""
        return float(
            self.folded(cell_powers) @ self.shares[(sample - np.arange(self.interval)) % self.interval]
        )
