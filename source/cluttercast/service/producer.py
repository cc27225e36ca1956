"""Makes frames ahead of their time, on a thread of its own."""

import logging
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

from cluttercast.errors import InputError, RunError
from cluttercast.service.checkpoint.saver import CheckpointSaver
from cluttercast.service.feed import Feed, Span
from cluttercast.service.outputs.protocol import FREE_QUEUE_BYTES, TICK_S, Packet
from cluttercast.service.payload import bytes_of, quantise
from cluttercast.service.schedule import steady
from cluttercast.service.served_stream import ServedStream
from cluttercast.service.tally import Tally
from cluttercast.service.wire_limits import check_frame_size, fitted_truth
from cluttercast.wire.notices import Notices

if TYPE_CHECKING:
    from cluttercast.synthesis import ClutterSource

log = logging.getLogger(__name__)

_AHEAD_BYTES = 48 << 20
#: In real time: enough to ride out a hiccup, and little enough for a live change to come soon.
_AHEAD_S = 0.25
_FEWEST_AHEAD, _MOST_AHEAD = 2, 1024
_FIRST_SKIP_PULSES = 1024
#: A jump is timed for this long, and told of if it will take as long again.
_LONG_SKIP_S = 1.0


class Made(NamedTuple):
    packet: Packet
    #: When it was ready, on the steady clock.
    at: float
    clipped: int


def _frames_ahead(stream: ServedStream, realtime: bool) -> int:
    """The length of the queue."""
    wanted = _AHEAD_S / stream.frame_s if realtime else FREE_QUEUE_BYTES / stream.bare_bytes
    return max(_FEWEST_AHEAD, int(min(wanted, _AHEAD_BYTES / stream.bare_bytes, _MOST_AHEAD)))


class Producer:
    """Owns the source. Others reach it through `borrow`, and so only between frames."""

    def __init__(
        self,
        source: "ClutterSource",
        stream: ServedStream,
        *,
        tally: Tally,
        saver: CheckpointSaver | None,
        realtime: bool,
    ) -> None:
        self._source, self._stream, self._tally, self._saver = source, stream, tally, saver
        self._queue: deque[Made | Exception] = deque()
        #: An input's frames need not have the scenario's size, so the queue is limited in bytes as well.
        self._ahead, self._bytes = _frames_ahead(stream, realtime), 0
        self._changed = threading.Condition(threading.Lock())
        self._notices = Notices(log, interval_s=60)
        self._lock, self._gate = threading.Lock(), threading.Lock()
        self._stopping = False
        self._thread: threading.Thread | None = None

    @contextmanager
    def borrow(self) -> Iterator["ClutterSource"]:
        # Locks are not fair. Queueing at the gate stops a busy producer from taking the source straight back.
        with self._gate:
            self._lock.acquire()
        try:
            yield self._source
        finally:
            self._lock.release()

    def start(self, feed: Feed) -> None:
        self._thread = threading.Thread(target=self._run, args=(feed,), name="producer", daemon=True)
        self._thread.start()

    def take(self) -> Made | None:
        """The next frame, or None after a tick. Raises what ended the feed: EOFError, or its failure."""
        with self._changed:
            if not (self._queue or self._changed.wait(TICK_S)):
                return None
            made = self._queue.popleft()
            if isinstance(made, Exception):
                raise made
            self._bytes -= len(made.packet.bare)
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
                    self._put(self._make(span))
                    has_worked = True
        except InputError as error:
            # An input that was right and went wrong may be right again after a restart.
            self._put(RunError(str(error)) if has_worked else error)
        except Exception as error:
            self._put(error)
        finally:
            feed.close()

    def _await_room(self) -> bool:
        def has_room() -> bool:
            count = len(self._queue)
            return count < _FEWEST_AHEAD or (count < self._ahead and self._bytes < _AHEAD_BYTES)

        with self._changed:
            return self._changed.wait_for(has_room, TICK_S)

    def _put(self, made: Made | Exception) -> None:
        with self._changed:
            self._queue.append(made)
            if isinstance(made, Made):
                self._bytes += len(made.packet.bare)
            self._changed.notify()

    def _advance(self, pulse: int) -> bool:
        """Skip to `pulse` in strides of about a tick, so that a long jump can be interrupted."""
        origin, started = self._source.position, steady()
        stride, told = _FIRST_SKIP_PULSES, False
        while not self._stopping and self._source.position < pulse:
            began = steady()
            with self.borrow() as source:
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

    def _make(self, span: Span) -> Made:
        with self.borrow() as source:
            began, shared = steady(), self._stream.header
            if self._saver:
                self._saver.observe(source, span.pulses)
            iq = source.read(span.pulses) if span.iq is None else source.inject(span.iq)
            targets = source.truth(span.first_pulse, span.pulses)
            self._tally.clamped_values = int(source.clamped)
        header: dict[str, Any] = {
            **shared,
            "seq": span.seq,
            "first_pulse": span.first_pulse,
            "pulses": span.pulses,
        }
        if targets := [*span.targets, *targets]:
            header["targets"] = kept = fitted_truth(targets, foreign=bool(span.targets))
            if len(kept) < len(targets):
                header["targets_omitted"] = omitted = len(targets) - len(kept)
                self._notices.warn("frame %d has no room for %d entries of its truth", span.seq, omitted)
        if span.t0_ns is not None:
            header["t0_ns"] = span.t0_ns
        payload = bare = bytes_of(iq)
        clipped = 0
        if header["dtype"] == "ci16_le":
            counts, clipped = quantise(iq, header["scale"])
            payload = bytes_of(counts)
        check_frame_size(len(payload), "send smaller frames to this source, or use --dtype ci16_le")
        self._tally.note_work(span.pulses / header["prf_hz"], steady() - began)
        return Made(Packet(header, payload, bare), steady(), clipped)
