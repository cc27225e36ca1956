"""Standard streams that are closed, or that nobody reads."""

import contextlib
import io
import os
import queue
import re
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from typing import Any, TextIO

_MOST_HELD = 1000
_LAST_WORDS_S = 1.0


def one_line(text: str) -> str:
    """Control characters spelled out, so that a user's text can start no line and steer no terminal."""
    return re.sub(r"[\0-\x1f\x7f-\x9f\u2028\u2029]", lambda found: ascii(found[0])[1:-1], text)


def reopen_closed_streams() -> None:
    """Otherwise the next socket or file would take the number, and get what is meant for the stream."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, mode, encoding="utf-8", errors="replace"))  # noqa: SIM115


class _Relay(io.TextIOBase):
    """Passes text on from a thread of its own. What finds no room is counted, and told of later."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        # Past the buffer, whose lock a blocked thread would hold against the interpreter's exit.
        self._raw: Any = getattr(stream.buffer, "raw", stream.buffer)
        self._held: queue.Queue[str] = queue.Queue(_MOST_HELD)
        self._lost_lines = 0
        threading.Thread(target=self._run, name="stderr", daemon=True).start()

    def isatty(self) -> bool:
        return self._stream.isatty()

    def write(self, text: str) -> int:
        try:
            self._held.put_nowait(text)
        except queue.Full:
            self._lost_lines += text.count("\n")
        return len(text)

    def drain(self, patience_s: float) -> None:
        deadline = time.monotonic() + patience_s
        while self._held.unfinished_tasks and time.monotonic() < deadline:
            time.sleep(0.002)

    def _run(self) -> None:
        told = 0
        while True:
            self._send(self._held.get())
            if self._held.empty() and (lost := self._lost_lines - told):
                self._send(f"{lost:,} lines of this log were dropped while nobody read it\n")
                told += lost
            self._held.task_done()

    def _send(self, text: str) -> None:
        data = text.replace("\n", os.linesep).encode(self._stream.encoding, "backslashreplace")
        with contextlib.suppress(OSError, ValueError):
            while data:
                # None means a full pipe that does not block.
                if (count := self._raw.write(data)) is None:
                    time.sleep(0.05)
                data = data[count or 0 :]


@contextlib.contextmanager
def stderr_that_never_blocks() -> Iterator[None]:
    """For a command that must keep time. A caller's own replacement of the stream is left alone."""
    if sys.__stderr__ is None or sys.stderr is not sys.__stderr__:
        yield
        return
    relay = _Relay(sys.__stderr__)
    with contextlib.redirect_stderr(relay):
        try:
            yield
        except Exception:
            traceback.print_exc()
            raise SystemExit(1) from None
        finally:
            relay.drain(_LAST_WORDS_S)
