"""Clutter in two steps: the dear part ahead of time, and what can change live at the last moment."""

from typing import NamedTuple

import numpy as np

from cluttercast.model.timeline import LiveValues
from cluttercast.synthesis.cells import HeldCells
from cluttercast.synthesis.crew import Crew
from cluttercast.synthesis.kernels.finishing import finish
from cluttercast.synthesis.kernels.lines import fill_turns
from cluttercast.synthesis.kernels.pulses import Levels
from cluttercast.synthesis.stages.noise import NoiseStage
from cluttercast.synthesis.stages.speckle import SpeckleStage


class Draft(NamedTuple):
    """All that no live change can alter, as (pulse, channel, cell) for whole groups of cells."""

    pulses: range
    #: Before the Doppler shift.
    speckle: np.ndarray
    #: Over its mean.
    texture: np.ndarray


class Finisher:
    """It shares no state with the product, so one thread may finish a draft while another makes the next."""

    def __init__(
        self, speckle: SpeckleStage, noise: NoiseStage, gains: list[np.ndarray], cells: HeldCells, crew: Crew
    ) -> None:
        self._speckle, self._noise, self._gains, self._cells, self._crew = speckle, noise, gains, cells, crew

    def apply(self, block: np.ndarray, draft: Draft, pulses: range, live: LiveValues) -> None:
        """Write to `block` what the product would have, noise included, for some of the draft's pulses."""
        rows = slice(pulses.start - draft.pulses.start, pulses.stop - draft.pulses.start)
        speckle, texture = draft.speckle[rows].view(np.float32), draft.texture[rows]
        turns, shift = np.empty((len(pulses), 2), np.float32), self._speckle.shift(live.doppler)
        fill_turns(turns, len(pulses), np.uint64(shift.phase(pulses.start)), np.uint64(shift.increment))

        def job(part: range) -> None:
            for channel, gains in enumerate(self._gains):
                finish(
                    block.view(np.float32),
                    self._cells.strip(channel, part),
                    speckle,
                    texture,
                    turns,
                    Levels(True, gains, np.float32(live.gain)),
                    self._noise.view(channel, pulses, live),
                )

        self._crew.run(job)
