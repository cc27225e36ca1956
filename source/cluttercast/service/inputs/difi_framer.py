"""Puts blocks of DIFI samples into frames by their place in the stream, so that a loss shifts nothing."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cluttercast.service.feed import DifiOrigin, Span
from cluttercast.service.inputs.scene import Scene
from cluttercast.wire.difi.blocks import DifiBlock
from cluttercast.wire.difi.format import unix_ns
from cluttercast.wire.difi.stamps import Stamps

#: A header lists no more holes than this. Beyond it, one entry for each channel spans them all.
_MOST_HOLES = 64


class DifiFramer:
    """Samples that did not come are zero, and the header says which. A frame that got none is left out."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        #: The number of the frame in hand, its first pulse, and the sample at which that starts.
        self._seq, self.pulse, self._start = scene.seq, scene.pulse, 0
        #: The blocks that reach into the frame in hand.
        self._blocks: list[DifiBlock] = []
        self._restarted = False
        self.missing_samples = 0

    def start(self, sample: int, pulse: int) -> None:
        """That pulse starts at that sample. It is no earlier than `self.pulse`."""
        self._seq += math.ceil((pulse - self.pulse) / self._scene.pulses_per_frame)
        self._start, self.pulse, self._blocks, self._restarted = sample, pulse, [], True

    def add(self, block: DifiBlock) -> list[Span]:
        scene, spans, frame = self._scene, [], self._scene.pulses_per_frame
        if block.first_sample >= self._end_of(frame) and self._blocks:
            spans += self._cut(frame)
        if block.first_sample >= self._end_of(frame):
            frames = 1 + (block.first_sample - self._end_of(frame)) // (frame * scene.interval)
            self._advance(frames * frame, frames)
        if _stop_of(block) > self._start:
            self._blocks.append(block)
        while _stop_of(block) >= self._end_of(frame):
            spans += self._cut(frame)
        return spans

    def flush(self, partial: bool) -> list[Span]:
        """The whole pulses in hand as a short frame; with `partial`, also one that has only begun."""
        if not self._blocks:
            return []
        cells, got = self._scene.cells, _stop_of(self._blocks[-1]) - self._start
        pulses = 1 + (got - (cells.start + 1 if partial else cells.stop)) // self._scene.interval
        return self._cut(pulses) if pulses > 0 else []

    def _end_of(self, pulses: int) -> int:
        """The sample after the last that a frame of so many pulses needs."""
        return self._start + (pulses - 1) * self._scene.interval + self._scene.cells.stop

    def _advance(self, pulses: int, frames: int) -> None:
        self._seq, self.pulse = self._seq + frames, self.pulse + pulses
        self._start += pulses * self._scene.interval
        self._blocks = [block for block in self._blocks if _stop_of(block) > self._start]

    def _cut(self, pulses: int) -> list[Span]:
        scene, spans = self._scene, []
        iq = np.full((pulses, scene.channels, len(scene.cells)), np.nan, np.complex64)
        for block in self._blocks:
            self._copy(block, iq)
        absent = np.isnan(iq.real)
        if not absent.all():
            notes = self._note_holes(iq, absent) if absent.any() else {}
            origin = self._origin(
                pulses, lacks=absent.any(axis=(0, 2)) if notes else [False] * scene.channels
            )
            t0_ns = unix_ns(origin.stamps[0].time_ps(0, scene.rate_hz), origin.timescale)
            spans.append(Span(self._seq, self.pulse, pulses, iq, t0_ns, origin=origin, notes=notes))
        self._advance(pulses, frames=1)
        return spans

    def _copy(self, block: DifiBlock, iq: NDArray[np.complex64]) -> None:
        interval, cells = self._scene.interval, self._scene.cells
        # Counted from the first cell that is wanted of the frame's first pulse.
        first = block.first_sample - self._start - cells.start
        stop = first + block.iq.shape[1]
        for pulse in range(max(first // interval, 0), min((stop - 1) // interval + 1, len(iq))):
            row = pulse * interval
            low, high = max(first, row), min(stop, row + len(cells))
            if low < high:
                iq[pulse, :, low - row : high - row] = block.iq[:, low - first : high - first]

    def _note_holes(self, iq: NDArray[np.complex64], absent: NDArray[np.bool_]) -> dict[str, Any]:
        iq[absent] = 0
        count = int(np.count_nonzero(absent))
        self.missing_samples += count
        edges = [
            np.flatnonzero(np.diff(absent[:, channel].reshape(-1), prepend=False, append=False))
            for channel in range(self._scene.channels)
        ]
        if sum(map(len, edges)) > 2 * _MOST_HOLES:
            edges = [own[[0, -1]] if len(own) else own for own in edges]
        holes = [
            [channel, *hole] for channel, own in enumerate(edges) for hole in own.reshape(-1, 2).tolist()
        ]
        return {"input_missing": count, "input_holes": holes}

    def _origin(self, pulses: int, lacks: Any) -> DifiOrigin:
        last, start, stop = self._blocks[-1], self._start, self._end_of(pulses)
        stamps, contexts = [], []
        for channel, context in enumerate(last.contexts):
            parts = [
                own.between(max(start, block.first_sample), min(stop, _stop_of(block)))
                for block in self._blocks
                if (own := block.stamps[channel])
            ]
            stamps.append(Stamps.joined(parts).moved(-start) if parts else None)
            flagged = [block.contexts[channel] for block in self._blocks]
            contexts.append(
                context._replace(
                    over_range=any(own.over_range for own in flagged),
                    sample_loss=bool(lacks[channel]) or any(own.sample_loss for own in flagged),
                )
            )
        restarted, self._restarted = self._restarted, False
        return DifiOrigin(
            streams=last.streams,
            contexts=tuple(contexts),
            stamps=tuple(own or next(filter(None, stamps)) for own in stamps),
            timescale=last.timescale,
            packet_samples=last.packet_samples,
            restarted=restarted,
        )


def _stop_of(block: DifiBlock) -> int:
    return block.first_sample + block.iq.shape[1]
