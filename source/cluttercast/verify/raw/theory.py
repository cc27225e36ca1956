"""What a scenario with a waveform asks of one channel's window of raw samples."""

from typing import Any, NamedTuple

import numpy as np
from scipy import signal

from cluttercast.model.fast_time import FastTime
from cluttercast.model.timeline import LiveValues
from cluttercast.verify.origins.under_test import SamplesUnderTest
from cluttercast.verify.theory import Theory

#: A sample is judged if its mean power is so many squared quanta, and clear of float32's rounding.
_FAINTEST_SQUARED_QUANTA, _FAINTEST_SHARE = 10, 1e-10


class RawTheory:
    def __init__(self, samples: SamplesUnderTest, channel: int) -> None:
        scenario, window = samples.scenario, samples.cells
        cells = range(scenario.radar.range_cells)
        self.scene = Theory(scenario, channel, cells, samples.pulses, ours=samples.ours)
        self.fast, self.window, self._quantum = FastTime(scenario), window, samples.quantum
        self.pulse = self.fast.pulse
        #: The waveform's correlation with itself, from lag 0 on.
        self.acf = np.append(signal.correlate(self.pulse, self.pulse)[len(self.pulse) - 1 :], 0)
        #: How many neighbouring samples hold one independent value of speckle.
        self.span = float(2 * np.sum(np.abs(self.acf) ** 2) - 1)
        sizes = np.abs(self.acf[:-1])
        #: How much of a cell a matched filter gives another, by their distance within the interval.
        self.sidelobes = np.roll(self.fast.folded(np.concatenate([sizes[:0:-1], sizes])), 1 - len(sizes))
        #: Of the scene's cells and of the window's samples, at a clutter.power_db of 0.
        self.cell_powers = self.scene.powers(LiveValues())[0]
        self._powers = self.fast.power(self.cell_powers)
        self.is_dark = self.fast.echoes[window.start : window.stop] == 0

    def powers(self, setting: LiveValues) -> tuple[np.ndarray, float]:
        """The mean clutter power of each sample, and that of the noise and of rounding to integers."""
        clutter = self._powers[self.window.start : self.window.stop] * setting.gain**2
        return clutter, setting.noise_gain**2 + self._quantum**2 / 6

    def faintest(self, setting: LiveValues) -> float:
        peak = self._powers.max() * setting.gain**2
        return max(_FAINTEST_SQUARED_QUANTA * self._quantum**2, _FAINTEST_SHARE * peak)


class RawPiece(NamedTuple):
    """Consecutive pulses of one channel, whose echoes were all made under one setting."""

    first_pulse: int
    #: Which of the nearly independent stretches of time it lies in.
    segment: int
    setting: LiveValues
    continues: bool
    iq: np.ndarray
    truth: list[dict[str, Any]]
    #: The samples of a pulse that no target reaches and that are not too faint.
    is_judged: np.ndarray
    #: `iq` at a mean power of 1, and 0 where it is not judged.
    scaled: np.ndarray
    #: The clutter's share of each sample's mean power. It has one row, unless the wind's gain swings.
    share: np.ndarray
    #: The beam's at each pulse, in degrees.
    bearings: np.ndarray
    #: The squared quantum of integer samples, over each sample's mean power.
    rounding: np.ndarray
