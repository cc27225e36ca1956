"""The frames that were sent last, kept only while a page looks at them."""

import bisect
import time
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

#: The newest burst stays whatever its size, since the sender has only just let go of it.
MOST_BYTES = 64 << 20
#: About what Python takes for a header, and for each entry of its truth.
_HEADER_BYTES, _ENTRY_BYTES = 2048, 512
#: How long frames are kept, and how long after a page last asked.
_KEPT_S, _WATCHED_S = 1.0, 3.0


class Sent(Protocol):
    """A frame whose buffers are never written again. `bare` may be a second copy, in another type."""

    @property
    def header(self) -> dict[str, Any]: ...

    @property
    def payload(self) -> memoryview: ...

    @property
    def bare(self) -> memoryview: ...


class _Burst(NamedTuple):
    """Consecutive frames of one size."""

    pulses: range
    frames: Sequence[Sent]
    size: int
    at: float


class Excerpt:
    """An unbroken run of pulses. It costs only for the frames that are read, however many it has."""

    def __init__(self, bursts: Sequence[_Burst]) -> None:
        self._bursts = bursts
        self.pulses = range(bursts[0].pulses.start, bursts[-1].pulses.stop) if bursts else range(0)
        #: The headers of the frames that have been read, by their first pulse.
        self.headers: dict[int, dict[str, Any]] = {}

    def read(self, pulses: range, *, channel: int, into: np.ndarray) -> None:
        """Fill `into`, (pulse, cell), with the first cells of these pulses, as a subscriber gets them."""
        parts, scale = into.view(np.float32), 1.0
        rest = parts
        while pulses:
            frame = self._frame_at(pulses.start)
            header, first = frame.header, frame.header["first_pulse"]
            self.headers[first], scale = header, header["scale"]
            rows = np.frombuffer(frame.payload, "<i2" if header["dtype"] == "ci16_le" else "<f4")
            rows = rows.reshape(header["pulses"], header["channels"], -1)
            own = rows[pulses.start - first : pulses.stop - first : pulses.step, channel, : parts.shape[1]]
            rest[: len(own)] = own
            pulses, rest = pulses[len(own) :], rest[len(own) :]
        if scale != 1:
            parts *= np.float32(scale)

    def _frame_at(self, pulse: int) -> Sent:
        burst = self._bursts[bisect.bisect_right(self._bursts, pulse, key=lambda own: own.pulses.stop)]
        return burst.frames[(pulse - burst.pulses.start) * len(burst.frames) // len(burst.pulses)]


class RecentFrames:
    """The sender calls `keep` while it is `watched`, and waits for no one. Any thread may call `watch`."""

    def __init__(self) -> None:
        self.watched = False
        #: What the frames that are kept take, in bytes.
        self.size = 0
        self._bursts = deque[_Burst]()
        self._until, self._least_pulses = 0.0, 0

    def watch(self, least_pulses: int) -> None:
        """For the next seconds, keep so many pulses at least, if they fit."""
        self._until, self._least_pulses = time.monotonic() + _WATCHED_S, least_pulses
        self.watched = True

    def excerpt(self) -> Excerpt:
        return Excerpt(list(self._bursts))

    def keep(self, frames: Sequence[Sent]) -> None:
        bursts, first, now = self._bursts, frames[0], time.monotonic()
        start = first.header["first_pulse"]
        if now > self._until or (bursts and bursts[-1].pulses.stop != start):
            bursts.clear()
            self.size, self.watched = 0, now <= self._until
            if not self.watched:
                return
        size = len(first.bare) + (len(first.payload) if first.header["dtype"] == "ci16_le" else 0)
        size += _HEADER_BYTES + _ENTRY_BYTES * len(first.header.get("targets", ()))
        size, stop = size * len(frames), start + first.header["pulses"] * len(frames)
        # One leaves as one comes. Letting many go at once would make the allocator give their pages back.
        while bursts and (
            self.size + size > MOST_BYTES
            or (bursts[0].at < now - _KEPT_S and stop - bursts[0].pulses.stop >= self._least_pulses)
        ):
            self.size -= bursts.popleft().size
        bursts.append(_Burst(range(start, stop), frames, size, now))
        self.size += size
