"""The figures that `tap` shows, kept in constant memory."""

import math
import sys
import time
from collections import Counter
from dataclasses import asdict
from typing import Any

from cluttercast.wire import Frame, Subscription

_STATUS_EVERY_S = 1.0
_FAULTS = ("repeated", "malformed", "restarts", "incomplete")


class TapMeter:
    def __init__(self, frames: Subscription, name: str) -> None:
        self._frames, self._name = frames, name
        self._samples = self._pulses = self._gaps = self._input_missing = 0
        # Rates run from the first frame's arrival, so they leave that frame out.
        self._first: tuple[float, int] | None = None
        self._last_s = 0.0
        self._lateness_ms: Counter[float] = Counter()  # to three digits, which bounds its size
        self._shown_s, self._shown_samples, self._shown_frames = time.monotonic(), 0, 0
        self._recent_lateness_s = -math.inf
        self._seq = 0

    def add(self, frame: Frame) -> None:
        self._last_s, self._seq = time.monotonic(), frame.seq
        self._samples += frame.pulses * frame.channels * frame.cells
        self._pulses += frame.pulses
        self._gaps += bool(frame.missed)
        if type(lacking := frame.header.get("input_missing")) is int:
            self._input_missing += lacking
        self._lateness_ms[float(f"{round(1e3 * frame.lateness_s, 2):.3g}")] += 1
        self._recent_lateness_s = max(self._recent_lateness_s, frame.lateness_s)
        if self._first is None:
            self._first = self._last_s, self._samples
            self._shown_s, self._shown_samples, self._shown_frames = self._last_s, self._samples, 1
            channels = f" x {frame.channels} channels" if frame.channels > 1 else ""
            shape = f"{frame.pulses} pulses{channels} x {frame.cells} cells"
            say(
                f"stream {frame.stream!r} from frame {frame.seq}: {shape}, {frame.dtype}, {frame.prf_hz:g} Hz"
            )

    def show(self) -> None:
        """Print a status line, if one is due."""
        now = time.monotonic()
        elapsed, counts = now - self._shown_s, self._frames.counts
        if elapsed < _STATUS_EVERY_S:
            return
        if self._first is None:
            line = f"waiting for {self._name}"
        elif counts.frames == self._shown_frames:
            line = f"frame {self._seq}  none for {now - self._last_s:.0f} s  missed {counts.missed}"
        else:
            line = (
                f"frame {self._seq}  {(counts.frames - self._shown_frames) / elapsed:.1f} frames/s  "
                f"{(self._samples - self._shown_samples) / elapsed / 1e6:.3g} MS/s  missed {counts.missed}"
            )
            if self._is_timed:
                line += f"  late {1e3 * self._recent_lateness_s:.1f} ms"
        say_status(line)
        self._shown_s, self._shown_samples, self._shown_frames = now, self._samples, counts.frames
        self._recent_lateness_s = -math.inf

    def summary(self) -> dict[str, Any]:
        say("", end="")
        first_s, first_samples = self._first or (0.0, 0)
        seconds = self._last_s - first_s
        quantiles = {"median": 0.5, "p99": 0.99, "max": 1.0} if self._is_timed and self._first else {}
        return {
            **asdict(self._frames.counts),
            "pulses": self._pulses,
            "gaps": self._gaps,
            "input_missing": self._input_missing,
            "seconds": seconds,
            "samples_per_s": (self._samples - first_samples) / seconds if seconds else None,
            "lateness_ms": {name: self._lateness(share) for name, share in quantiles.items()} or None,
            "end": self._frames.end,
        }

    @property
    def _is_timed(self) -> bool:
        """A free-running source keeps no schedule, so nothing is late."""
        return (self._frames.manifest or {}).get("pace") != "free"

    def _lateness(self, share: float) -> float:
        left = share * self._lateness_ms.total()
        for value, count in sorted(self._lateness_ms.items()):
            left -= count
            if left <= 0:
                return value
        return max(self._lateness_ms)


def say(line: str, end: str = "\n") -> None:
    print(f"\x1b[K{line}" if sys.stderr.isatty() else line, end=end, file=sys.stderr, flush=True)


def say_status(line: str) -> None:
    """On a terminal, the next line takes its place."""
    say(line, end="\r" if sys.stderr.isatty() else "\n")


def summary_text(summary: dict[str, Any]) -> str:
    parts = [f"{summary['frames']} frames", f"{summary['pulses']} pulses", f"{summary['missed']} missed"]
    if summary["gaps"]:
        parts[-1] += f" (gaps: {summary['gaps']})"
    parts += [f"{summary[name]} {name}" for name in _FAULTS if summary[name]]
    if summary["input_missing"]:
        parts.append(f"{summary['input_missing']} samples missing in the source's input")
    if summary["samples_per_s"]:
        parts.append(f"{summary['samples_per_s'] / 1e6:.3g} MS/s")
    if summary["lateness_ms"]:
        parts.append("lateness {median:g} ms (p99 {p99:g}, max {max:g})".format(**summary["lateness_ms"]))
    return ", ".join(parts)
