"""One Doppler line of speckle: white noise through a filter, turned by the line's Doppler phase."""

import numpy as np

from cluttercast.model.speckle import SpeckleFilter
from cluttercast.model.timeline import Oscillator
from cluttercast.synthesis.cells import HeldCells
from cluttercast.synthesis.kernels.compiling import aligned
from cluttercast.synthesis.kernels.lanes import LANES
from cluttercast.synthesis.kernels.pulses import MOST_PULSES, SpeckleView, place_in_noise
from cluttercast.synthesis.streams import Keys

#: A filter with a hop up to this has all its weights worked out once; a slower one, for each call.
_TABLED_HOP = 1 << 15


class SpeckleStage:
    """The noise follows from the pulse number, so its rings are only a cache, and are not saved."""

    def __init__(self, design: SpeckleFilter, mixing: np.ndarray, keys: Keys, cells: HeldCells) -> None:
        self._design, self._tabled = design, design.hop <= _TABLED_HOP
        self._weights = self._weights_at(np.arange(design.hop if self._tabled else MOST_PULSES))
        self._places, self._turns = (
            np.zeros((MOST_PULSES, 2), np.int64),
            np.zeros((MOST_PULSES, 2), np.float32),
        )
        self._drawn = np.zeros(1, np.int64)
        #: For each channel, what a kernel needs to make the speckle.
        self.views = [
            SpeckleView(
                ring=aligned((len(cells.groups) + 1, design.taps, 2 * LANES), np.float32),
                weights=self._weights,
                places=self._places,
                turns=self._turns,
                drawn=self._drawn,
                keys=np.array([keys(source) for source in range(channel + 1)]),
                mixing=row[: channel + 1].astype(np.complex64),
            )
            for channel, row in enumerate(mixing)
        ]

    def aim_at(self, pulses: range, doppler: Oscillator) -> None:
        """Set `views` to these pulses."""
        count, hop = len(pulses), self._design.hop
        phase, increment = np.uint64(doppler.phase(pulses.start)), np.uint64(doppler.increment)
        place_in_noise(self._places, self._turns, pulses.start, count, hop, phase, increment)
        if not self._tabled:
            self._weights[:count] = self._weights_at(self._places[:count, 1])
            self._places[:count, 1] = np.arange(count)

    def made(self, pulses: range) -> None:
        """Note that a kernel has been through these pulses, and so has drawn their noise."""
        if pulses:
            self._drawn[0] = pulses[-1] // self._design.hop + self._design.taps

    def forget(self) -> None:
        self._drawn[0] = 0

    def _weights_at(self, offsets: np.ndarray) -> np.ndarray:
        return np.tile(self._design.weights(offsets).astype(np.float32), 2)
