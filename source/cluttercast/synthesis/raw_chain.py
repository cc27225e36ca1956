"""The stages that make raw fast-time samples: the scene's echoes, then the waveform, then noise."""

from collections.abc import Iterator
from functools import partial
from typing import Any, cast

import numpy as np

from cluttercast.model import ClutterModel
from cluttercast.model.timeline import Timeline
from cluttercast.scenario.waveform import Waveform
from cluttercast.synthesis.ahead import ReadAhead
from cluttercast.synthesis.cells import HeldCells
from cluttercast.synthesis.chain import Chain, shaped
from cluttercast.synthesis.crew import Crew
from cluttercast.synthesis.kernels.compiling import aligned
from cluttercast.synthesis.stages.noise import NoiseStage
from cluttercast.synthesis.stages.product import ProductStage
from cluttercast.synthesis.stages.targets import TargetStage
from cluttercast.synthesis.stages.waveform import Room, WaveformStage
from cluttercast.synthesis.tails import RawDraft, Tails

#: A block is made about so many samples at a time, which stay in the cache and bound the memory.
_CHUNK_SAMPLES = 1 << 18
#: But it has this many times the earlier pulses that it needs, since those are finished again.
_CHUNK_REACHES = 8


class RawChain:
    """Has the verbs of `Chain`. `window` is a span of the samples from one pulse to the next."""

    def __init__(self, model: ClutterModel, seed: int, window: range, *, threads: int) -> None:
        scenario, channels, held = model.scenario, len(model.channels), HeldCells(window)
        waveform, interval = cast(Waveform, scenario.waveform), scenario.frame_cells
        self._shape, self._interval = (channels, len(window)), interval
        self._waveform = stage = WaveformStage(
            waveform.samples(),
            interval=interval,
            cells=scenario.radar.range_cells,
            channels=channels,
            window=window,
            threads=threads,
        )
        self._scenes = [
            Chain(model, seed, span, threads=threads, factors="iq", noisy=False) for span in stage.spans
        ]
        self._crew = Crew(len(held.groups), threads)
        self._noise = NoiseStage(seed, channels, held, self._crew)
        self._tails = Tails([scene.reader.settle() for scene in self._scenes], stage.reach)

        #: For each delay in pulses, the targets whose echo is then in the window.
        self._targets: dict[int, TargetStage] = {}
        for delay in range(scenario.echo_pulses + 1):
            start, stop = (
                window.start + delay * interval - waveform.length + 1,
                window.stop + delay * interval,
            )
            if cells := range(max(start, 0), min(stop, scenario.radar.range_cells)):
                self._targets[delay] = TargetStage(model, seed, cells)

        width = channels * max(len(window), sum(map(len, stage.spans)))
        self._chunk = max(1, _CHUNK_SAMPLES // width, _CHUNK_REACHES * stage.reach)
        stage.prepare()
        self._noise.prepare()
        for scene in self._scenes:
            scene.finish(scene.reader.settle().draft(range(0)), range(0), Timeline(scenario))
        # The tails have every verb that is asked of a product.
        self.reader = ReadAhead(
            cast(ProductStage, self._tails), self._make, width=width, threaded=threads > 1
        )

    @property
    def clamped(self) -> int:
        return sum(scene.clamped for scene in self._scenes)

    def finish(self, draft: RawDraft, pulses: range, timeline: Timeline) -> np.ndarray:
        """What a read would have given for some of a draft's pulses."""
        out = aligned((len(pulses), *self._shape), np.complex64, zeroed=False)
        for block, chunk in self._chunks(out, pulses):
            with self._waveform.room(chunk) as room:
                self._receive(block, room, draft, timeline)
        return shaped(out)

    def truth(self, pulses: range, frames: range, timeline: Timeline) -> list[dict[str, Any]]:
        """An entry's pulses are the rows that hold the echo, which was sent `delay_pulses` before each."""
        return [
            entry
            | {
                "first_pulse": entry["first_pulse"] + delay,
                "echo_cell": entry["cell"] - delay * self._interval,
                "delay_pulses": delay,
            }
            for delay, targets in self._targets.items()
            for sent, live in timeline.spans(range(max(pulses.start - delay, 0), pulses.stop - delay))
            for entry in targets.truth(sent, live, range(frames.start - delay, frames.stop, frames.step))
        ]

    def close(self) -> None:
        for scene in self._scenes:
            scene.close()
        self._waveform.close()
        self._crew.close()

    def _make(self, pulses: range, timeline: Timeline) -> np.ndarray:
        out = aligned((len(pulses), *self._shape), np.complex64, zeroed=False)
        for block, chunk in self._chunks(out, pulses):
            with self._waveform.room(chunk) as room:
                # Only the last pulses have to be drafts. The others are made quicker in one step.
                draft = self._tails.draft(chunk, hasten=partial(self._make_into, room, timeline=timeline))
                self._receive(block, room, draft, timeline)
        return shaped(out)

    def _make_into(self, room: Room, pulses: range, timeline: Timeline) -> None:
        for span, scene in enumerate(self._scenes):
            scene.make_into(room.rows(span, pulses), pulses, timeline)

    def _chunks(self, out: np.ndarray, pulses: range) -> Iterator[tuple[np.ndarray, range]]:
        for first in range(0, len(pulses), self._chunk):
            yield out[first : first + self._chunk], pulses[first : first + self._chunk]

    def _receive(self, block: np.ndarray, room: Room, draft: RawDraft, timeline: Timeline) -> None:
        pulses = room.pulses
        for span, (scene, pieces) in enumerate(zip(self._scenes, draft.pieces, strict=True)):
            for piece in pieces:
                if own := range(max(piece.pulses.start, room.first), min(piece.pulses.stop, pulses.stop)):
                    scene.finish_into(room.rows(span, own), piece, own, timeline)
        self._waveform.apply(block, room)
        for own, live in timeline.spans(pulses):
            self._noise.apply(block[own.start - pulses.start : own.stop - pulses.start], own, live)
