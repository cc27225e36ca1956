"""`subscribe`: waits for frames, in a plain or an asynchronous loop."""

import asyncio
import contextlib
import math
import os
import time
import weakref
from collections.abc import Iterable
from typing import Any, Self

import zmq

from cluttercast.errors import InputError, RunError
from cluttercast.wire.address import DEFAULT_ENDPOINT
from cluttercast.wire.frame import Frame
from cluttercast.wire.growing_manifest import GrowingManifest
from cluttercast.wire.reader import Reader
from cluttercast.wire.sequence import Counts
from cluttercast.wire.shards import Shards

#: The longest single wait. Links and shards have timers that run only when polled.
_TICK_S = 0.1
_MAX_URLS = 256


class Subscription:
    """Frames, once each and in order. Use it from one thread or task at a time."""

    def __init__(self, reader: Reader | Shards, timeout_s: float | None) -> None:
        self._reader = reader
        self._timeout_s = timeout_s
        self._frames = self._bytes = 0
        self._growing = GrowingManifest()
        self._pid = os.getpid()
        # A loop that breaks out without closing must still leave, or a source in `block` would wait for it.
        self._close = weakref.finalize(self, _close_in, self._pid, reader)

    @property
    def manifest(self) -> dict[str, Any] | None:
        """The manifest that replays the frames so far, or None if there is none that does.

        After 90,000 changes it starts afresh, and its `pulses` say from where on it is true.
        """
        return self._growing.built_on(self._reader.manifest)

    @property
    def new_changes(self) -> list[str]:
        """The lines of the last frame's `live` key that no earlier frame had."""
        return self._growing.added

    @property
    def counts(self) -> Counts:
        counts = self._reader.counts
        counts.frames, counts.bytes = self._frames, self._bytes
        return counts

    @property
    def end(self) -> str | None:
        """Why the stream ended ("complete", "stopped" or "failed"), or None while it runs."""
        return self._reader.end.reason if self._reader.end else None

    def receive(self, timeout_s: float | None = None) -> Frame | None:
        """The next frame, or None if none comes in that time. Raises EOFError at the end of the stream."""
        if frame := self._poll():
            return frame
        deadline = _deadline(timeout_s)
        while (left := deadline - time.monotonic()) > 0:
            if (awaited := self._reader.awaited()) is not None:
                _wait(awaited, min(left, _TICK_S))
            if frame := self._poll():
                return frame
        return None

    def close(self) -> None:
        self._close()

    def _poll(self) -> Frame | None:
        if not self._close.alive:
            raise EOFError
        if os.getpid() != self._pid:
            raise RunError("a subscription does not survive a fork; call subscribe in the child")
        frame = self._reader.poll()
        if frame:
            if frame.restarted:
                self._growing = GrowingManifest()
            self._growing.follow(frame)
            self._frames += 1
            self._bytes += len(frame.payload)
            frame.lateness_s = (time.time_ns() - frame.header["t0_ns"]) * 1e-9
        elif self._reader.end:
            self.close()
            raise EOFError
        return frame

    def _check_end(self) -> None:
        if self.end == "failed":
            raise RunError("the source failed and ended its stream; see its log") from None

    def _timed_out(self) -> RunError:
        return RunError(f"no frame from {self._reader.name} in {self._timeout_s:g} s")

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Frame:
        try:
            frame = self.receive(self._timeout_s)
        except EOFError:
            self._check_end()
            raise StopIteration from None
        if frame is None:
            raise self._timed_out()
        return frame

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Frame:
        # Nothing is awaited between taking a frame and returning it, so cancelling loses none.
        deadline = _deadline(self._timeout_s)
        await asyncio.sleep(0)
        try:
            while (frame := self._poll()) is None:
                left = deadline - time.monotonic()
                if left <= 0:
                    raise self._timed_out()
                awaited = self._reader.awaited()
                await _readable(awaited or [], 0 if awaited is None else min(left, _TICK_S))
        except EOFError:
            self._check_end()
            raise StopAsyncIteration from None
        return frame

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self.close()


def _deadline(timeout_s: float | None) -> float:
    return math.inf if timeout_s is None else time.monotonic() + timeout_s


def _close_in(pid: int, reader: Reader | Shards) -> None:
    """A forked child must leave its parent's connections alone."""
    if os.getpid() == pid:
        reader.close()


def _wait(numbers: list[int], timeout_s: float) -> None:
    """Until one of these descriptors is readable. ZeroMQ's poll takes any number, on any system."""
    if numbers:
        zmq.zmq_poll([(number, zmq.POLLIN) for number in numbers], math.ceil(1000 * timeout_s))
    else:
        time.sleep(timeout_s)


async def _readable(numbers: list[int], timeout_s: float) -> None:
    loop, ready = asyncio.get_running_loop(), asyncio.Event()
    with contextlib.ExitStack() as cleanup:
        try:
            for number in numbers:
                loop.add_reader(number, ready.set)
                cleanup.callback(loop.remove_reader, number)
        except NotImplementedError:  # Windows's default loop cannot watch a socket.
            await asyncio.to_thread(_wait, numbers, timeout_s)
        else:
            cleanup.callback(loop.call_later(timeout_s, ready.set).cancel)
            await ready.wait()


def subscribe(
    urls: str | Iterable[str] = DEFAULT_ENDPOINT,
    timeout_s: float | None = None,
    *,
    queue_bytes: int = 64 << 20,
) -> Subscription:
    """Connect to a stream at tcp://, ipc://, mqtt:// or mqtts://, or to several shards to be joined.

    Iterate over the result, with `for` or `async for`, until the stream ends. Iteration raises RunError if
    no frame comes for `timeout_s`. About `queue_bytes` of frames are held for each URL.
    """
    names = [urls] if isinstance(urls, str) else list(urls)
    if not 1 <= len(names) <= _MAX_URLS or len(set(names)) < len(names):
        raise InputError(f"subscribe needs 1 to {_MAX_URLS} URLs, each given once")
    if timeout_s is not None and not timeout_s > 0:
        raise InputError(f"timeout_s must be above 0 or None, not {timeout_s}")
    if queue_bytes < 1:
        raise InputError(f"queue_bytes must be above 0, not {queue_bytes}")
    readers = []
    with contextlib.ExitStack() as cleanup:
        for name in names:
            readers.append(Reader(name, int(queue_bytes)))
            cleanup.callback(readers[-1].close)
        cleanup.pop_all()
    return Subscription(readers[0] if len(readers) == 1 else Shards(readers), timeout_s)
