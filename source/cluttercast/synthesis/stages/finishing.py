"""Clutter in two steps: the dear part ahead of time, and what can change live at the last moment."""

from typing import NamedTuple

import numpy as np

from cluttercast.model.timeline import LiveValues
from cluttercast.synthesis.cells import HeldCells
from cluttercast.synthesis.crew import Crew
from cluttercast.synthesis.kernels.finishing import finish
from cluttercast.synthesis.kernels.lanes import LANES
from cluttercast.synthesis.stages.noise import SILENCE, NoiseStage
from cluttercast.synthesis.stages.speckle import SpeckleStage


class Draft(NamedTuple):
    """All that no live change can alter."""

    pulses: range
    #: (pulse, channel, `DRAFTED` floats for each held group).
    factors: np.ndarray

    @property
    def nbytes(self) -> int:
        return self.factors.nbytes


class Finisher:
    """It shares no state with the product, so one thread may finish a draft while another makes the next."""

    def __init__(self, speckle: SpeckleStage, noise: NoiseStage | None, cells: HeldCells, crew: Crew) -> None:
        self._speckle, self._noise, self._cells, self._crew = speckle, noise, cells, crew

    def apply(self, block: np.ndarray, draft: Draft, pulses: range, live: LiveValues) -> None:
        """Write to `block` what the product would have, noise included, for some of the draft's pulses."""
        factors = draft.factors[pulses.start - draft.pulses.start : pulses.stop - draft.pulses.start]
        out, gain = block.view(np.float32), np.float32(live.gain)
        turns = np.empty((len(pulses) + LANES, 2), np.float32)
        self._speckle.fill_shift(turns, pulses, live.doppler)

        def job(part: range) -> None:
            for channel in range(block.shape[1]):
                noise = self._noise.view(channel, pulses, live) if self._noise else SILENCE
                finish(out, self._cells.strip(channel, part), factors, turns, gain, noise)

        self._crew.run(job)
