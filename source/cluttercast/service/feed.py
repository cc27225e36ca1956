"""What decides which pulses come next: the source's own count, or someone else's stream."""

import logging
import math
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from cluttercast.service.schedule import FrameSchedule, steady
from cluttercast.wire.difi.format import DifiContext
from cluttercast.wire.difi.stamps import Stamps
from cluttercast.wire.notices import Notices

log = logging.getLogger(__name__)


class DifiOrigin(NamedTuple):
    """What came with a frame's samples in DIFI packets. Tuples have an entry for each channel."""

    streams: tuple[int, ...]
    contexts: tuple[DifiContext, ...]
    #: Their samples count from cell 0 of the frame's first pulse.
    stamps: tuple[Stamps, ...]
    timescale: int
    packet_samples: int
    restarted: bool


class Span(NamedTuple):
    """The pulses of one frame, or of several of one size.

    The clutter is advanced over any jump; no pulses means only that.
    """

    seq: int
    first_pulse: int
    pulses: int
    #: Samples to add the clutter to.
    iq: NDArray[np.complex64] | None = None
    t0_ns: int | None = None
    #: Truth that came with `iq`.
    targets: Sequence[dict[str, Any]] = ()
    frames: int = 1
    origin: DifiOrigin | None = None
    #: Further keys for the frame's header.
    notes: Mapping[str, Any] = MappingProxyType({})

    def pieces(self, most: int) -> list["Span"]:
        """Spans of at most so many frames."""
        if self.frames <= most:
            return [self]
        frame = self.pulses // self.frames
        counts = {first: min(most, self.frames - first) for first in range(0, self.frames, most)}
        return [
            Span(self.seq + first, self.first_pulse + first * frame, count * frame, frames=count)
            for first, count in counts.items()
        ]


class Feed(Protocol):
    """One that reads packets also has `counts`, with the keys of `tally.INPUT_COUNTERS`."""

    #: Whether spans arrive at their own pace, so that their frames go out at once.
    paced: bool

    def take(self, timeout_s: float) -> Span | None:
        """The next span, or None if none came in that time.

        Raises EOFError at the end; its argument, if any, is the number of frames that the stream had.
        """

    def close(self) -> None: ...


class CountingFeed:
    """Frames of one size, without end. Given a limit, it jumps to the clock when it is later than that."""

    paced = False

    def __init__(
        self,
        *,
        seq: int,
        pulse: int,
        pulses: int,
        schedule: FrameSchedule,
        max_late_s: float,
        catch_up: bool,
        batch: int = 1,
    ) -> None:
        """Spans have `batch` frames of `pulses` each."""
        self._seq, self._pulse, self._pulses, self._batch = seq, pulse, pulses, batch
        self._schedule = schedule
        self._max_late_s = max_late_s
        #: A resumed stream sends all that it owes before the limit applies.
        self._catching_up = catch_up
        self._last_jump_s = math.inf
        self._notices = Notices(log)

    def take(self, timeout_s: float) -> Span:
        due = self._schedule.due(self._pulse)
        late_s = steady() - due if self._schedule.running else math.nan
        self._catching_up &= not late_s <= 0
        # A jump takes time too. Jump again only while that gains ground, or no frame would ever be made.
        if self._max_late_s < late_s < self._last_jump_s and not self._catching_up:
            frames = math.ceil(late_s / (self._schedule.due(self._pulse + self._pulses) - due))
            self._notices.warn("%.1f s behind the clock; skipping %d frames", late_s, frames)
            self._last_jump_s = late_s
            self._seq += frames
            self._pulse += frames * self._pulses
            return Span(self._seq, self._pulse, 0)
        span = Span(self._seq, self._pulse, self._batch * self._pulses, frames=self._batch)
        self._seq, self._pulse, self._last_jump_s = (
            self._seq + span.frames,
            self._pulse + span.pulses,
            math.inf,
        )
        return span

    def close(self) -> None:
        pass
