"""One Doppler line of speckle: white noise through a filter, turned by the line's Doppler phase."""

import numpy as np

from cluttercast.model.speckle import SpeckleFilter
from cluttercast.model.timeline import Oscillator
from cluttercast.synthesis.cells import HeldCells
from cluttercast.synthesis.kernels.compiling import aligned
from cluttercast.synthesis.kernels.lanes import LANES
from cluttercast.synthesis.kernels.pulses import SpeckleView, place_in_noise
from cluttercast.synthesis.streams import Keys

#: A filter with a hop up to this has all its weights worked out once.
_TABLED_HOP = 1 << 15


class SpeckleStage:
    """The noise follows from the pulse number, so its rings are only a cache, and are not saved."""

    def __init__(self, design: SpeckleFilter, mixing: np.ndarray, keys: Keys, cells: HeldCells) -> None:
        self._design, self._mixing = design, mixing.astype(np.complex64)
        self._keys = np.array([keys(channel) for channel in range(len(mixing))])
        self._rings = aligned((len(mixing), len(cells.groups) + 1, design.taps, 2 * LANES), np.float32)
        self._weights = self._weights_at(np.arange(design.hop)) if design.hop <= _TABLED_HOP else None
        #: The rings hold the noise up to this sample.
        self._drawn = 0

    def views(self, pulses: range, doppler: Oscillator) -> list[SpeckleView]:
        """For each channel, what a kernel needs to make the speckle of these pulses."""
        places, turns = np.empty((len(pulses), 2), np.int64), np.empty((len(pulses), 2), np.float32)
        first_sample, offset = divmod(pulses.start, self._design.hop)
        phase, increment = np.uint64(doppler.phase(pulses.start)), np.uint64(doppler.increment)
        place_in_noise(places, turns, offset, self._design.hop, phase, increment)
        weights = self._weights
        if weights is None:
            weights = self._weights_at(places[:, 1])
            places[:, 1] = np.arange(len(pulses))
        return [
            SpeckleView(
                ring,
                weights,
                places,
                turns,
                first_sample=first_sample,
                drawn=max(self._drawn, first_sample),
                keys=self._keys,
                mixing=self._mixing[channel, : channel + 1],
            )
            for channel, ring in enumerate(self._rings)
        ]

    def made(self, pulses: range) -> None:
        """Note that a kernel has been through these pulses, and so has drawn their noise."""
        if pulses:
            self._drawn = pulses[-1] // self._design.hop + self._design.taps

    def forget(self) -> None:
        self._drawn = 0

    def _weights_at(self, offsets: np.ndarray) -> np.ndarray:
        return np.tile(self._design.weights(offsets).astype(np.float32), 2)
