"""Joins the placed packets of each channel into blocks of samples that all channels share."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cluttercast.wire.difi.counts import DifiCounts
from cluttercast.wire.difi.format import PS, DifiContext, unix_ns
from cluttercast.wire.difi.runs import JITTER_SAMPLES, Run
from cluttercast.wire.difi.stamps import Stamps
from cluttercast.wire.difi.track import Placed

#: How long the other channels wait for one that lags, and how many of their samples may wait.
_PATIENCE_S, _MOST_WAITING = 0.1, 1 << 23
#: A channel whose time is farther than this from the others' is not theirs.
_FAR_PS = 5 * PS
_MOST_SAMPLES = 1 << 20


@dataclass(frozen=True, kw_only=True)
class DifiBlock:
    """Consecutive samples of a DIFI stream. Tuples have an entry for each channel."""

    #: (channels, samples), where a magnitude of 1 is 0 dBm. NaN in a channel that lacks them.
    iq: NDArray[np.complex64]
    #: Counted from the first that came, gaps included. After a restart the count starts again.
    first_sample: int
    #: Samples that no channel had, just before these.
    missed: int
    restarted: bool
    #: The first sample's timestamp, in the sender's own timescale.
    time_ps: int
    timescale: int
    streams: tuple[int, ...]
    contexts: tuple[DifiContext, ...]
    #: By the count of `first_sample`. None for a channel that lacks these samples.
    stamps: tuple[Stamps | None, ...]
    packet_samples: int

    @property
    def sample_rate_hz(self) -> float:
        return self.contexts[0].sample_rate_hz

    @property
    def t0_ns(self) -> int:
        """The Unix time of the first sample."""
        return unix_ns(self.time_ps, self.timescale)

    @property
    def absent(self) -> list[int]:
        """The channels that lack these samples."""
        return [channel for channel, stamps in enumerate(self.stamps) if stamps is None]


class _Stretch(NamedTuple):
    start: int
    stop: int
    run: Run
    since_s: float


class Joiner:
    def __init__(self, streams: tuple[int, ...], contexts: list[DifiContext], counts: DifiCounts) -> None:
        self._streams, self._contexts, self._counts = streams, contexts, counts
        self._queues: list[deque[_Stretch]] = [deque() for _ in streams]
        #: For each channel that has joined since the last restart: what to add to its track's positions.
        self._shifts: dict[int, int] = {}
        #: The latest stretch of any channel, by which another finds its place.
        self._anchor: _Stretch | None = None
        self._heads = [0] * len(streams)
        #: The next sample to go out, and the first that did.
        self._cursor: int | None = None
        self._origin = 0
        self.restarted = False

    def add(self, channel: int, placed: Placed, now_s: float) -> list[DifiBlock]:
        """If it restarts the stream: the blocks that were waiting."""
        blocks, (position, run, is_fresh) = [], placed
        if is_fresh and channel in self._shifts:
            blocks = list(self.blocks(np.inf))
            self._shifts, self._anchor, self._cursor, self.restarted = {}, None, None, True
            self._heads = [0] * len(self._heads)
        if channel not in self._shifts:
            if (start := self._place_of(run)) is None:
                cause = f"the time of stream {self._streams[channel]} is far from the other channels'"
                self._counts.add("stray_packets", run.packets, cause)
                return blocks
            self._shifts[channel] = start - position
        start = position + self._shifts[channel]
        self._anchor = _Stretch(start, start + run.iq.size, run, now_s)
        self._heads[channel] = self._anchor.stop
        if self._cursor is not None and start < self._cursor:
            late = min(-((start - self._cursor) // run.packet_samples), run.packets)
            self._counts.add("late_packets", late, "the other channels had gone on")
        self._queues[channel].append(self._anchor)
        return blocks

    def blocks(self, now_s: float) -> Iterator[DifiBlock]:
        """As far as every channel has got, or as far as one has waited long enough."""
        limit = min(self._heads) if len(self._shifts) == len(self._heads) else -np.inf
        for queue in self._queues:
            is_full = bool(queue) and queue[-1].stop - queue[0].start > _MOST_WAITING
            for stretch in queue:
                if now_s - stretch.since_s < _PATIENCE_S and not is_full:
                    break
                limit = max(limit, stretch.stop)
        while (start := self._next_start()) is not None and start < limit:
            yield self._block(start, int(min(limit, start + _MOST_SAMPLES)))

    def _place_of(self, run: Run) -> int | None:
        if self._anchor is None:
            return 0
        if abs(apart_ps := run.time_ps - self._anchor.run.time_ps) > _FAR_PS:
            return None
        distance = apart_ps / run.sample_ps
        whole = round(distance / run.packet_samples) * run.packet_samples
        return self._anchor.start + (whole if abs(distance - whole) <= JITTER_SAMPLES else round(distance))

    def _next_start(self) -> int | None:
        cursor = self._cursor
        for queue in self._queues:
            while queue and cursor is not None and queue[0].stop <= cursor:
                queue.popleft()
        start = min((queue[0].start for queue in self._queues if queue), default=None)
        return start if start is None or cursor is None else max(start, cursor)

    def _block(self, start: int, stop: int) -> DifiBlock:
        """It ends where any channel's stretch starts or stops, so that each has all of it or none."""
        firsts = [queue[0] if queue else None for queue in self._queues]
        stop = min(stop, *(first.stop if first.start <= start else first.start for first in firsts if first))
        if self._cursor is None:
            self._cursor = self._origin = start
        iq = np.empty((len(firsts), stop - start), np.complex64)
        stamps: list[Stamps | None] = [None] * len(firsts)
        for channel, first in enumerate(firsts):
            if first is None or first.start > start:
                iq[channel] = complex(np.nan, np.nan)
                continue
            run = first.run
            iq[channel] = run.iq.reshape(-1)[start - first.start : stop - first.start]
            starts = np.arange(first.start - self._origin, first.stop - self._origin, run.packet_samples)
            stamps[channel], self._contexts[channel] = Stamps(run.time_ps, starts, run.after_ps), run.context
        block = DifiBlock(
            iq=iq,
            first_sample=start - self._origin,
            missed=start - self._cursor,
            restarted=self.restarted,
            time_ps=next(filter(None, stamps)).time_ps(start - self._origin, run.context.sample_rate_hz),
            timescale=run.timescale,
            streams=self._streams,
            contexts=tuple(self._contexts),
            stamps=tuple(stamps),
            packet_samples=run.packet_samples,
        )
        self._cursor, self.restarted = stop, False
        return block
