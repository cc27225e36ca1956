"""The list of stages that makes a block."""

import math
from functools import partial
from typing import Any

import numpy as np

from cluttercast.model import ClutterModel
from cluttercast.model.timeline import LiveValues, Timeline
from cluttercast.synthesis.ahead import ReadAhead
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
    """`factors` is "iq" for the whole chain; "texture" or "speckle" gives that factor alone.

    One that is not `noisy` leaves the receiver's noise to whoever takes its echoes.
    """

    def __init__(
        self, model: ClutterModel, seed: int, span: range, *, threads: int, factors: str, noisy: bool = True
    ) -> None:
        cells = HeldCells(span)
        self._crews = crew, finishing_crew = [Crew(len(cells.groups), threads) for _ in range(2)]
        self._shape = len(model.channels), len(span)

        self.texture = TextureStage(model, seed, cells)
        speckle = SpeckleStage(model, seed, cells, unit_power=factors != "iq")
        shares = ShareStage(model, seed, cells)
        product = ProductStage(model, self.texture, speckle, shares, cells=cells, crew=crew, factors=factors)
        self.targets = TargetStage(model, seed, span)
        noise = NoiseStage(seed, len(model.channels), cells, crew) if noisy else None
        self._finisher = Finisher(speckle, noise, cells, finishing_crew)

        echoes: list[Stage] = [product, self.targets]
        self._stages = stages = _followed_by(noise, product, echoes) if factors == "iq" else echoes[:1]
        for stage in stages:
            stage.prepare()
        make = partial(_make, stages, self._shape, product.dtype)
        #: The way to the next pulses, and to the product.
        self.reader = ReadAhead(product, make, width=math.prod(self._shape), threaded=threads > 1)

    @property
    def clamped(self) -> int:
        return self.texture.clamped

    def make_into(self, out: np.ndarray, pulses: range, timeline: Timeline) -> None:
        """The next pulses into `out`, (pulse, channel, cell), for one who has no use for `reader`."""
        _apply(self._stages, out, pulses, timeline)

    def finish(self, draft: Draft, pulses: range, timeline: Timeline) -> np.ndarray:
        """What a read would have given for some of a draft's pulses."""
        out = aligned((len(pulses), *self._shape), np.complex64, zeroed=False)
        self.finish_into(out, draft, pulses, timeline)
        return shaped(out)

    def finish_into(self, out: np.ndarray, draft: Draft, pulses: range, timeline: Timeline) -> None:
        """The same into `out`, (pulse, channel, cell)."""
        for span, live in timeline.spans(pulses) if pulses else [(pulses, LiveValues())]:
            block = out[span.start - pulses.start : span.stop - pulses.start]
            self._finisher.apply(block, draft, span, live)
            self.targets.apply(block, span, live)

    def truth(self, pulses: range, frames: range, timeline: Timeline) -> list[dict[str, Any]]:
        return [
            entry for span, live in timeline.spans(pulses) for entry in self.targets.truth(span, live, frames)
        ]

    def close(self) -> None:
        for crew in self._crews:
            crew.close()


def _make(
    stages: list[Stage], shape: tuple[int, int], dtype: type, pulses: range, timeline: Timeline
) -> np.ndarray:
    out = aligned((len(pulses), *shape), dtype, zeroed=False)
    _apply(stages, out, pulses, timeline)
    return shaped(out)


def _apply(stages: list[Stage], out: np.ndarray, pulses: range, timeline: Timeline) -> None:
    for span, live in timeline.spans(pulses):
        block = out[span.start - pulses.start : span.stop - pulses.start]
        for stage in stages:
            stage.apply(block, span, live)


def shaped(block: np.ndarray) -> np.ndarray:
    """A lone channel has no axis."""
    return block if block.shape[1] > 1 else block[:, 0]


def _followed_by(noise: NoiseStage | None, product: ProductStage, echoes: list[Stage]) -> list[Stage]:
    """Noise comes after the echoes. If only sums lie between, the product's kernel draws it on its way.

    That saves a pass over the block, and is the order in which a stored seed's samples are rounded.
    """
    if noise is None or all(stage.only_adds for stage in echoes[1:]):
        product.noise = noise
        return echoes
    return [*echoes, noise]
