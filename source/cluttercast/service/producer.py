"""Makes frames ahead of their time, on a thread of its own."""

import logging
import threading
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from cluttercast.errors import InputError, RunError
from cluttercast.service.checkpoint.saver import CheckpointSaver
from cluttercast.service.feed import Feed, Span
from cluttercast.service.outputs.protocol import FREE_QUEUE_BYTES, TICK_S, Packet
from cluttercast.service.packer import Packer
from cluttercast.service.schedule import steady
from cluttercast.service.served_stream import ServedStream
from cluttercast.service.settings import ServeSettings
from cluttercast.service.tally import Tally

if TYPE_CHECKING:
    from cluttercast.synthesis import ClutterSource

log = logging.getLogger(__name__)

_AHEAD_BYTES = 48 << 20
#: In real time: enough to ride out a hiccup.
_AHEAD_S = 0.25
_FEWEST_AHEAD, _MOST_AHEAD, _MOST_FREE = 2, 8192, 1024
#: Small frames are made together, up to these limits.
_BATCH_S, _BATCH_BYTES, _BATCH_FRAMES = 0.006, 1 << 20, 128
#: A draft is finished in pieces this long. A live change waits for one or two of them.
_PIECE_S = 0.0015
_FIRST_SKIP_PULSES = 1024
#: A jump is timed for this long, and told of if it will take as long again.
_LONG_SKIP_S = 1.0


class Made(NamedTuple):
    """The frames of a span. If the scenario can change, they are finished only when `packets` is called."""

    first_pulse: int
    packets: Callable[[], list[Packet]]
    #: When it was ready, on the steady clock.
    at: float
    frames: int
    size: int


def batch_frames(stream: ServedStream, realtime: bool) -> int:
    by_time = _BATCH_S / stream.frame_s if realtime else _BATCH_FRAMES
    return max(1, int(min(by_time, _BATCH_BYTES / stream.bare_bytes, _BATCH_FRAMES)))


def _frames_ahead(stream: ServedStream, realtime: bool) -> int:
    """The length of the queue."""
    wanted = _AHEAD_S / stream.frame_s if realtime else min(FREE_QUEUE_BYTES / stream.bare_bytes, _MOST_FREE)
    return int(min(wanted, _MOST_AHEAD))


class Producer:
    """Once started, it alone moves the source."""

    def __init__(
        self,
        source: "ClutterSource",
        stream: ServedStream,
        settings: ServeSettings,
        *,
        packer: Packer,
        tally: Tally,
        saver: CheckpointSaver | None,
    ) -> None:
        self._source, self._packer, self._tally, self._saver = source, packer, tally, saver
        self._drafts = settings.http is not None
        self._queue: deque[Made | Exception] = deque()
        #: An input's frames need not have the scenario's size, so the queue is limited in bytes as well.
        self._ahead, self._frames, self._bytes = _frames_ahead(stream, settings.realtime), 0, 0
        self._piece = max(1, int(_PIECE_S / stream.frame_s)) if settings.realtime else _BATCH_FRAMES
        self._changed = threading.Condition(threading.Lock())
        self._stopping = False
        self._thread: threading.Thread | None = None
        if self._drafts:
            source.finish(source.draft(0), range(0))  # Loads the kernels.

    def start(self, feed: Feed) -> None:
        self._thread = threading.Thread(target=self._run, args=(feed,), name="producer", daemon=True)
        self._thread.start()

    def take(self) -> Made | None:
        """The next frames, or None after a tick. Raises what ended the feed: EOFError, or its failure."""
        with self._changed:
            if not (self._queue or self._changed.wait(TICK_S)):
                return None
            made = self._queue.popleft()
            if isinstance(made, Exception):
                raise made
            self._frames, self._bytes = self._frames - made.frames, self._bytes - made.size
            if self._has_room():
                self._changed.notify()
        return made

    def stop(self) -> None:
        self._stopping = True

    def close(self) -> None:
        self.stop()
        if self._thread:
            self._thread.join(0.3)
        if not (self._thread and self._thread.is_alive()):
            self._source.close()

    def _run(self, feed: Feed) -> None:
        has_worked = False
        try:
            while not self._stopping:
                span = feed.take(TICK_S) if self._await_room() else None
                if span and self._advance(span.first_pulse) and span.pulses:
                    self._put(*self._make(span))
                    has_worked = True
        except InputError as error:
            # An input that was right and went wrong may be right again after a restart.
            self._put(RunError(str(error)) if has_worked else error)
        except Exception as error:
            self._put(error)
        finally:
            feed.close()

    def _has_room(self) -> bool:
        return len(self._queue) < _FEWEST_AHEAD or (self._frames < self._ahead and self._bytes < _AHEAD_BYTES)

    def _await_room(self) -> bool:
        with self._changed:
            return self._changed.wait_for(self._has_room, TICK_S)

    def _put(self, *entries: Made | Exception) -> None:
        with self._changed:
            self._queue += entries
            for made in entries:
                if isinstance(made, Made):
                    self._frames, self._bytes = self._frames + made.frames, self._bytes + made.size
            self._changed.notify()

    def _advance(self, pulse: int) -> bool:
        """Skip to `pulse` in strides of about a tick, so that a long jump can be interrupted."""
        source, origin, started = self._source, self._source.position, steady()
        stride, told = _FIRST_SKIP_PULSES, False
        while not self._stopping and source.position < pulse:
            began = steady()
            source.skip(min(stride, pulse - source.position))
            if steady() - began < TICK_S:
                stride *= 2
            spent_s, left = steady() - started, pulse - source.position
            left_s = spent_s * left / (source.position - origin)
            if not told and min(spent_s, left_s) > _LONG_SKIP_S:
                told = True
                log.warning(
                    "no frame can go out for about %s s, while the clutter advances by %s pulses; "
                    "a source with --checkpoint goes on from where it stopped, and a new run starts at once",
                    f"{left_s:,.0f}",
                    f"{left:,}",
                )
        return not self._stopping

    def _make(self, span: Span) -> list[Made]:
        if self._saver:
            self._saver.observe(self._source)
        if self._drafts:
            made = self._drafted(span)
        else:
            ready = self._packer.packets(span)
            made = [Made(span.first_pulse, ready.copy, steady(), len(ready), len(ready) * len(ready[0].bare))]
        self._tally.clamped_values = int(self._source.clamped)
        return made

    def _drafted(self, span: Span) -> list[Made]:
        began, draft = steady(), self._source.draft(span.pulses)
        now, size = (
            steady(),
            draft.nbytes + (0 if span.iq is None else span.iq.nbytes),
        )
        return [
            Made(
                piece.first_pulse,
                partial(
                    self._packer.packets, piece, draft, spent_s=(now - began) * piece.frames / span.frames
                ),
                at=now,
                frames=piece.frames,
                size=size * piece.frames // span.frames,
            )
            for piece in span.pieces(self._piece)
        ]
