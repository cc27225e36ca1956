"""Receiver noise: white, and a function of the pulse number and the cell alone."""

import numpy as np

from cluttercast.model.timeline import LiveValues
from cluttercast.synthesis.cells import HeldCells
from cluttercast.synthesis.crew import Crew
from cluttercast.synthesis.kernels.finishing import NoiseView, add_noise
from cluttercast.synthesis.streams import Stream, stream_key

SILENCE = NoiseView(gain=np.float32(0), key=np.uint64(0), first_pulse=0)


class NoiseStage:
    only_adds = True

    def __init__(self, seed: int, channels: int, cells: HeldCells, crew: Crew) -> None:
        self._keys = [stream_key(seed, Stream.NOISE, channel) for channel in range(channels)]
        self._cells, self._crew = cells, crew

    def view(self, channel: int, pulses: range, live: LiveValues) -> NoiseView:
        """What a kernel needs to draw the noise of these pulses."""
        if live.cnr_db is None:
            return SILENCE
        return NoiseView(np.float32(live.noise_gain), self._keys[channel], pulses.start)

    def prepare(self) -> None:
        add_noise(np.zeros((0, 1, 2), np.float32), self._cells.strip(0, range(0)), SILENCE)

    def apply(self, block: np.ndarray, pulses: range, live: LiveValues) -> None:
        def job(part: range) -> None:
            for channel in range(len(self._keys)):
                view = self.view(channel, pulses, live)
                add_noise(block.view(np.float32), self._cells.strip(channel, part), view)

        if live.cnr_db is not None:
            self._crew.run(job)
