"""Convolves the scene's cells with the waveform, which gives a window of each pulse's fast-time samples.

The echo of pulse p from cell k starts at sample p·N + k of one unbroken stream. Each row of N samples is cut
into the same segments, and a segment is made from the same cells whoever asks for it and whenever. So its
rounding depends neither on the window nor on the split into blocks, and no row waits for a later pulse.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from cluttercast.synthesis.crew import Crew
from cluttercast.synthesis.kernels.compiling import aligned
from cluttercast.synthesis.kernels.convolving import RUN, SEGMENT, FilterView, convolve
from cluttercast.synthesis.kernels.fourier import transform, twiddles_for
from cluttercast.synthesis.kernels.lanes import LANES

#: These three are part of what a seed means. Up to so many taps are summed directly.
_MOST_DIRECT = 16
#: A transform's cost for each point, in passes: beside its log₂ size, and more if it outgrows the cache.
_FIXED_PASSES, _CACHED_SIZE = 4, 4096

_DIRECT_HOP = 1024
#: Every span of cells has a generator of its own, so they are few, and never close together.
_MOST_SPANS, _LEAST_GAP = 8, 256
_NOTHING = np.empty(0, np.complex64)


class _Cut(NamedTuple):
    """How a row is convolved: `hop` samples at a time, by `parts` of `taps` each, in transforms of `size`."""

    size: int
    hop: int
    taps: int
    parts: int

    def cost(self, samples: int) -> float:
        passes = math.log2(self.size) + _FIXED_PASSES + self.parts
        return -(-samples // self.hop) * self.size * passes * (1 if self.size <= _CACHED_SIZE else 1.25)


def _cuts(length: int, interval: int, lit: int) -> Iterator[_Cut]:
    """`lit` samples of a row can hold an echo."""
    for size in (LANES << power for power in range(1, 17)):
        if size >= length:
            segments = -(-lit // (size - length + 1))
            yield _Cut(size, hop=-(-lit // segments), taps=length, parts=1)
        if interval < length and size >= 2 * interval - 1:
            yield _Cut(size, hop=interval, taps=interval, parts=-(-length // interval))


class _Run(NamedTuple):
    """Cells of the pulse `trip` before a row's own, and the place in a segment's input of the first."""

    trip: int
    cells: range
    place: int


def _joined(spans: list[range]) -> list[range]:
    gap = _LEAST_GAP
    while True:
        joined: list[range] = []
        for span in sorted(spans, key=lambda span: span.start):
            if joined and span.start - joined[-1].stop < gap:
                joined[-1] = range(joined[-1].start, max(joined[-1].stop, span.stop))
            else:
                joined.append(span)
        if len(joined) <= _MOST_SPANS:
            return joined
        gap *= 2


class Room(NamedTuple):
    """Where the scene's cells go that make the samples of `pulses`."""

    pulses: range
    #: The earliest pulse that has a part in them.
    first: int
    memory: np.ndarray
    #: For each span of cells, its (pulse, channel, cell) within that memory.
    cells: list[np.ndarray]

    def rows(self, span: int, pulses: range) -> np.ndarray:
        return self.cells[span][pulses.start - self.first : pulses.stop - self.first]


class WaveformStage:
    """It keeps nothing between blocks: it is given the cells of the `reach` pulses before each as well."""

    def __init__(
        self, samples: np.ndarray, *, interval: int, cells: int, channels: int, window: range, threads: int
    ) -> None:
        self._channels, self._threads, self._crew = channels, threads, Crew(threads, threads)
        lit = min(interval, cells + len(samples) - 1)
        echoing = range(window.start, min(window.stop, lit))
        if len(samples) <= _MOST_DIRECT:
            hop = min(_DIRECT_HOP, max(len(echoing), 1))
            cut = _Cut(size=(hop // LANES + 3) * LANES, hop=hop, taps=len(samples), parts=0)
            starts, end = echoing[::hop], echoing.stop
        else:
            cut = min(_cuts(len(samples), interval, lit), key=lambda cut: cut.cost(lit))
            starts, end = range(window.start // cut.hop * cut.hop, echoing.stop, cut.hop), lit
        self._view, self._echoing = _filter_view(samples, cut), len(echoing)

        segments, self._runs = [], list[_Run]()
        for start in starts if echoing else ():
            inputs, first_run = range(start - cut.taps + 1, min(start + cut.hop, end)), len(self._runs)
            for trip in range(-(-(cells - inputs.start) // interval)):
                shift = trip * interval
                if own := range(max(inputs.start + shift, 0), min(inputs.stop + shift, cells)):
                    self._runs.append(_Run(trip, own, place=own.start - shift - inputs.start))
            first, stop = max(start, window.start), min(inputs.stop, window.stop)
            segments.append(
                (first_run, len(self._runs), first - window.start, first - inputs.start, stop - first)
            )
        self._segments = np.array(segments, SEGMENT)
        #: The cells of the scene that the window needs.
        self.spans = _joined([run.cells for run in self._runs])
        self.reach = max((run.trip for run in self._runs), default=0) + max(cut.parts - 1, 0)
        self._placed_runs = lru_cache(maxsize=8)(self._place_runs)
        self._spare = _NOTHING

    def prepare(self) -> None:
        nothing = np.zeros((0, self._channels, 2), np.float32)
        convolve(nothing, 0, 0, nothing.ravel(), self._segments[:0], self._placed_runs(0), self._view)

    @contextmanager
    def room(self, pulses: range) -> Iterator[Room]:
        """Its memory serves again, as fresh pages cost more than all the work on them.

        After an interrupt it does not, since threads may still be writing there.
        """
        starts, memory, self._spare = self._starts(len(pulses)), self._spare, _NOTHING
        if len(memory) < starts[-1]:
            memory = aligned((starts[-1],), np.complex64, zeroed=False)
        first, bounds = pulses.start - self.reach, zip(self.spans, starts, starts[1:], strict=False)
        cells = [memory[start:stop].reshape(-1, self._channels, len(span)) for span, start, stop in bounds]
        for rows in cells:
            rows[: max(-first, 0)] = 0  # Nothing was sent before pulse 0.
        yield Room(pulses, first, memory, cells)
        self._spare = memory

    def apply(self, block: np.ndarray, room: Room) -> None:
        """Write the echoes of the room's cells to `block`, (pulse, channel, sample)."""
        out, runs, count = block.view(np.float32), self._placed_runs(len(block)), len(block)

        def job(part: range) -> None:
            first, stop = count * part.start // self._threads, count * part.stop // self._threads
            if first < stop:
                convolve(out, first, stop, room.memory.view(np.float32), self._segments, runs, self._view)

        block[..., self._echoing :] = 0
        self._crew.run(job)

    def close(self) -> None:
        self._crew.close()

    def _starts(self, pulses: int) -> list[int]:
        return [0, *accumulate((self.reach + pulses) * self._channels * len(span) for span in self.spans)]

    def _place_runs(self, pulses: int) -> np.ndarray:
        rows, starts = [], self._starts(pulses)
        for trip, cells, place in self._runs:
            start, span = next(own for own in zip(starts, self.spans, strict=False) if cells.start in own[1])
            source = start + (self.reach - trip) * self._channels * len(span) + cells.start - span.start
            rows.append((source, len(span), place, len(cells)))
        return np.array(rows, RUN)


def _filter_view(samples: np.ndarray, cut: _Cut) -> FilterView:
    twiddles = twiddles_for(cut.size if cut.parts else LANES)
    spectra = aligned((cut.parts, cut.size), np.complex64)
    for part, signal in enumerate(spectra):
        taps = samples[part * cut.taps : (part + 1) * cut.taps]
        signal[: len(taps)] = taps / np.float32(cut.size)
    transform(spectra.view(np.float32), twiddles)
    return FilterView(cut.size, twiddles, spectra.view(np.float32), samples.view(np.float32).reshape(-1, 2))
