"""Joins the range shards of one scene by sequence number."""

import logging
import time
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from cluttercast.errors import InputError
from cluttercast.wire.codec import End, Manifest
from cluttercast.wire.frame import Frame
from cluttercast.wire.joined_manifest import JoinedManifest
from cluttercast.wire.notices import Notices
from cluttercast.wire.reader import Reader
from cluttercast.wire.sequence import Counts

log = logging.getLogger(__name__)

#: How long the other shards wait for a silent one.
_PATIENCE_S = 1.0
_MUST_AGREE = ("first_pulse", "pulses", "channels", "prf_hz", "sample_rate_hz", "azimuth_deg")


class _Shard:
    def __init__(self, reader: Reader) -> None:
        self.reader = reader
        self.head: Frame | None = None
        self.cells: range | None = None
        #: It kept the others waiting, and has not caught up since.
        self.absent = False
        #: Its first frame since it restarted from a lower number, held in case the others restart too.
        self.fresh: Frame | None = None
        #: It restarted, and has been in no joined frame since.
        self.restarted = False

    @property
    def awaited(self) -> bool:
        return self.head is None and self.reader.end is None

    @property
    def lossless(self) -> bool:
        return (self.reader.manifest or {}).get("backpressure") == "block"


class Shards:
    """Reads like one `Reader`. Cells whose shard lacks a frame are NaN and listed in `Frame.missing`."""

    def __init__(self, readers: Sequence[Reader]) -> None:
        self._shards = [_Shard(reader) for reader in readers]
        self._counts = Counts()
        self._next: int | None = None
        self._waiting_since: float | None = None
        #: The name of the joined run. It outlasts any one shard's.
        self._stream: str | None = None
        self._joined = JoinedManifest()
        self._notices = Notices(log)
        self.end: End | None = None

    @property
    def name(self) -> str:
        """The addresses that the next frame waits for."""
        return ", ".join(shard.reader.name for shard in self._shards if shard.awaited)

    @property
    def counts(self) -> Counts:
        for key in ("repeated", "malformed", "restarts"):
            setattr(self._counts, key, sum(getattr(shard.reader.counts, key) for shard in self._shards))
        return self._counts

    @property
    def manifest(self) -> Manifest | None:
        return self._joined.manifest

    def poll(self) -> Frame | None:
        self._fill()
        heads = [shard.head for shard in self._shards if shard.head]
        if not heads:
            self._finish()
            return None
        # The others go on, so a shard that restarted alone has to catch up with them.
        for shard in self._shards:
            shard.fresh = None
        if self._next is None:
            return self.poll() if self._align() else None
        if not self._may_go_without([shard for shard in self._shards if shard.awaited and not shard.absent]):
            return None
        self._waiting_since = None
        return self._join(min(head.seq for head in heads))

    def awaited(self) -> list[int] | None:
        waits = [shard.reader.awaited() for shard in self._shards if shard.awaited and not shard.fresh]
        return None if None in waits else [number for wait in waits for number in wait or ()]

    def close(self) -> None:
        for shard in self._shards:
            shard.reader.close()

    def _fill(self) -> None:
        """Give each shard its next frame that is not already past."""
        for shard in self._shards:
            while shard.head is None and not shard.fresh and (frame := shard.reader.poll()):
                shard.cells = range(frame.first_cell, frame.first_cell + frame.cells)
                shard.restarted |= frame.restarted
                behind = (self._next or 0) - frame.seq
                # A shard that is only a little behind is worth waiting for again, or it would never get in.
                shard.absent &= (behind - 1) * frame.pulses / frame.prf_hz > _PATIENCE_S / 2
                if behind <= 0:
                    shard.head = frame
                elif frame.restarted:
                    shard.fresh = frame
        # Once every shard has restarted from a lower number, follow them back.
        if all(shard.fresh for shard in self._shards):
            self._next = 0
            for shard in self._shards:
                shard.head, shard.fresh, shard.absent = shard.fresh, None, False

    def _align(self) -> bool:
        """Start at the first frame that every shard has: subscriptions do not all begin at once."""
        if silent := [shard for shard in self._shards if shard.cells is None]:
            if ended := [shard for shard in silent if shard.reader.end]:
                raise InputError(f"the shard at {ended[0].reader.name} ended before it sent a frame")
            if self._overdue():
                self._notices.warn("waiting for the first frame of the shard at %s", self.name)
            return False
        self._next = max(shard.head.seq for shard in self._shards if shard.head)
        self._waiting_since = None
        for shard in self._shards:
            if shard.head and shard.head.seq < self._next:
                shard.head = None
        return True

    def _overdue(self) -> bool:
        self._waiting_since = self._waiting_since or time.monotonic()
        return time.monotonic() > self._waiting_since + _PATIENCE_S

    def _may_go_without(self, silent: list[_Shard]) -> bool:
        if silent and not self._overdue():
            return False
        # A shard in `block` will still send the frame, however long it takes.
        if any(shard.lossless for shard in silent):
            self._notices.warn("waiting for the shard at %s", self.name)
            return False
        for shard in silent:
            shard.absent = True
        return True

    def _finish(self) -> None:
        ends = [shard.reader.end for shard in self._shards if shard.reader.end]
        if ends and self._may_go_without([shard for shard in self._shards if shard.awaited]):
            self.end = max(ends, key=lambda end: (end.reason == "failed", end.frames))
            if self._next is not None:
                self._counts.missed += max(0, max(end.frames for end in ends) - self._next)

    def _join(self, seq: int) -> Frame:
        present = [(shard, shard.head) for shard in self._shards if shard.head and shard.head.seq == seq]
        spans = self._check(present)
        first = min((frame for _, frame in present), key=lambda frame: frame.first_cell)
        start, stop = spans[0].start, spans[-1].stop
        restarted = all(shard.restarted for shard, _ in present)
        if restarted or self._stream is None:
            self._stream, self._joined = first.stream, JoinedManifest()
        manifests = {shard.reader.name: shard.reader.manifest for shard, _ in present}
        self._joined.follow(manifests, self._stream, range(start, stop), first.first_pulse + first.pulses)
        if any(frame.header.get("live") != first.header.get("live") for _, frame in present):
            self._joined.part(first.first_pulse)
        iq = np.empty((first.pulses, first.channels, stop - start), np.complex64)
        missing = []
        for shard in self._shards:
            assert shard.cells
            part = iq[..., shard.cells.start - start : shard.cells.stop - start]
            if shard.head and shard.head.seq == seq:
                part[...] = shard.head.iq.reshape(part.shape)
                shard.head, shard.restarted = None, False
            else:
                part[...] = complex(np.nan, np.nan)
                missing.append(shard.cells)
                self._notices.warn("frame %d lacks the shard at %s", seq, shard.reader.name)
        header = {key: value for key, value in first.header.items() if key not in ("oldest", "revision")}
        header.update(stream=self._stream, first_cell=start, cells=stop - start, dtype="cf32_le", scale=1)
        if targets := [target for _, frame in present for target in frame.targets]:
            # An echo in raw samples may reach across the windows of several shards, and each lists it.
            once = {repr(target): target for target in targets}
            header["targets"] = list(once.values()) if first.sample_rate_hz else targets
        joined = Frame(header, iq.reshape(-1).view(np.uint8).data)
        joined.missed, joined.missing = seq - (self._next or 0), tuple(missing)
        joined.restarted = restarted
        self._counts.missed += joined.missed
        self._counts.incomplete += bool(missing)
        self._next = seq + 1
        return joined

    def _check(self, present: list[tuple[_Shard, Frame]]) -> list[range]:
        """Refuse shards whose frames do not fit together. Returns their cells, in order."""
        for (one, frame), (other, peer) in pairwise(present):
            if keys := [key for key in _MUST_AGREE if frame.header.get(key) != peer.header.get(key)]:
                raise InputError(
                    f"the shards at {one.reader.name} and {other.reader.name} differ in {keys[0]}"
                )
        spans = sorted((shard.cells for shard in self._shards if shard.cells), key=lambda span: span.start)
        for low, high in pairwise(spans):
            if low.stop != high.start:
                raise InputError(
                    f"shards must adjoin, but one has cells {low.start}:{low.stop} "
                    f"and the next has {high.start}:{high.stop}"
                )
        return spans
