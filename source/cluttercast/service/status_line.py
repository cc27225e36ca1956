"""The status line on standard error."""

import logging
import shutil
import sys
import threading
from collections.abc import Callable
from typing import Any, Self

log = logging.getLogger(__name__)

_TERMINAL_EVERY_S = 1.0
_FIRST_LOG_S, _LONGEST_LOG_S = 2.0, 60.0
_ERASE = "\r\x1b[K"
_SHOWN_IF_ANY = {
    "late_frames": "late",
    "skipped_frames": "skipped",
    "dropped_frames": "dropped",
    "dropped_packets": "dropped packets",
    "clipped_samples": "clipped",
    "clamped_values": "clamped",
}


def describe(status: dict[str, Any], before: dict[str, Any]) -> str:
    """One line, with the rate since the status `before`."""
    rate = (status["samples"] - before["samples"]) / max(status["uptime_s"] - before["uptime_s"], 1e-3)
    parts = [
        f"{status['state']}: frame {status['seq']:,}",
        f"{rate / 1e6:.4g} MS/s",
        f"headroom {status['headroom'] or 0:.1f}×",
        f"subscribers {status['subscribers']}",
        f"stalls {status['stalls']}",
        *(f"{label} {status[key]:,}" for key, label in _SHOWN_IF_ANY.items() if status.get(key)),
        *(
            f"input {key.replace('_', ' ')} {count:,}"
            for key, count in status.get("input", {}).items()
            if count
        ),
    ]
    return ", ".join(parts)


class StatusLine:
    """Redrawn in place on a terminal; elsewhere logged, less and less often. Its thread may block freely."""

    def __init__(self, status: Callable[[], dict[str, Any]]) -> None:
        self._status = status
        self._first = status()
        self._terminal = sys.stderr.isatty()
        self._done = threading.Event()

    def __enter__(self) -> Self:
        if self._terminal:
            for handler in logging.getLogger().handlers:
                handler.setFormatter(logging.Formatter(f"{_ERASE}%(message)s"))
        threading.Thread(target=self._run, name="status", daemon=True).start()
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self._done.set()
        if kind is None or self._terminal:
            log.info("%s", describe(self._status(), self._first))

    def _run(self) -> None:
        before, pause_s = self._first, _TERMINAL_EVERY_S if self._terminal else _FIRST_LOG_S
        while not self._done.wait(pause_s):
            status = self._status()
            if self._terminal:
                sys.stderr.write(_ERASE + describe(status, before)[: shutil.get_terminal_size().columns - 1])
                sys.stderr.flush()
            else:
                log.info("%s", describe(status, before))
                pause_s = min(2 * pause_s, _LONGEST_LOG_S)
            before = status
