"""The list of stages that makes a block."""

import numpy as np

from cluttercast.model import ClutterModel
from cluttercast.model.timeline import LiveValues, Timeline
from cluttercast.synthesis.cells import HeldCells
from cluttercast.synthesis.crew import Crew
from cluttercast.synthesis.kernels.compiling import aligned
from cluttercast.synthesis.stages import Stage
from cluttercast.synthesis.stages.finishing import Draft, Finisher
from cluttercast.synthesis.stages.noise import NoiseStage
from cluttercast.synthesis.stages.product import ProductStage
from cluttercast.synthesis.stages.shares import ShareStage
from cluttercast.synthesis.stages.speckle import SpeckleStage
from cluttercast.synthesis.stages.targets import TargetStage
from cluttercast.synthesis.stages.texture import TextureStage


class Chain:
    """`factors` is "iq" for the whole chain; "texture" or "speckle" gives that factor alone."""

    def __init__(self, model: ClutterModel, seed: int, span: range, *, threads: int, factors: str) -> None:
        cells = HeldCells(span)
        self._crews = crew, finishing_crew = [Crew(len(cells.groups), threads) for _ in range(2)]
        self._shape = len(model.channels), len(span)

        self.texture = TextureStage(model, seed, cells)
        speckle, shares = SpeckleStage(model, seed, cells), ShareStage(model, seed, cells)
        self.product = ProductStage(
            model, self.texture, speckle, shares, cells=cells, crew=crew, factors=factors
        )
        self.targets = TargetStage(model, seed, span)
        noise = NoiseStage(seed, len(model.channels), cells, crew)
        self._finisher = Finisher(speckle, noise, cells, finishing_crew)

        echoes: list[Stage] = [self.product, self.targets]
        self._stages = self._followed_by(noise, echoes) if factors == "iq" else [self.product]
        for stage in self._stages:
            stage.prepare()

    def make(self, pulses: range, timeline: Timeline) -> np.ndarray:
        """The next pulses, as (pulse, channel, cell)."""
        out = aligned((len(pulses), *self._shape), self.product.dtype, zeroed=False)
        for span, live in timeline.spans(pulses):
            block = out[span.start - pulses.start : span.stop - pulses.start]
            for stage in self._stages:
                stage.apply(block, span, live)
        return out

    def finish(self, draft: Draft, pulses: range, timeline: Timeline) -> np.ndarray:
        """What `make` would have given for some of a draft's pulses."""
        out = aligned((len(pulses), *self._shape), np.complex64, zeroed=False)
        for span, live in timeline.spans(pulses) if pulses else [(pulses, LiveValues())]:
            block = out[span.start - pulses.start : span.stop - pulses.start]
            self._finisher.apply(block, draft, span, live)
            self.targets.apply(block, span, live)
        return out

    def close(self) -> None:
        for crew in self._crews:
            crew.close()

    def _followed_by(self, noise: NoiseStage, echoes: list[Stage]) -> list[Stage]:
        """Noise comes after the echoes. If only sums lie between, the product's kernel draws it on its way.

        That saves a pass over the block, and is the order in which a stored seed's samples are rounded.
        """
        if all(stage.only_adds for stage in echoes[1:]):
            self.product.noise = noise
            return echoes
        return [*echoes, noise]
