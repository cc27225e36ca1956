"""A log of a run's changes, of any length: its manifest on the first line, then one change on each line.

The changes are in the order of their pulses. Each sets every live value and phase, so none needs the others.
"""

import json
import logging
import mmap
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cluttercast.errors import InputError
from cluttercast.recording.whole_files import write_output
from cluttercast.text import decoded, decoding

log = logging.getLogger(__name__)

_FORMAT, _MANIFEST_FORMAT = "cluttercast-change-log", "cluttercast-manifest"
_START = re.compile(rf'\s*{{.*"format"\s*:\s*"{_FORMAT}"')
_HEAD_BYTES, _LONGEST_LINE = 1 << 16, 32 << 20


def change_log_beside(path: Path) -> Path:
    """Where a recording or a manifest has the changes that it could not hold."""
    return path.with_name(f"{path.stem}.changes.jsonl")


def is_change_log(path: Path) -> bool:
    """A pipe is never one, since to look would take from it."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return bool(_START.match(decoded(file.read(_HEAD_BYTES))))
    except (OSError, ValueError):
        return False


@contextmanager
def reading_change_log(path: Path) -> Iterator[tuple[dict[str, Any], Iterator[str]]]:
    """The manifest, and the lines below it."""
    with path.open("rb") as file, decoding(file) as text:
        lines = iter(lambda: text.readline(_LONGEST_LINE), "")
        try:
            manifest = json.loads(next(filter(str.strip, lines), "")) | {"format": _MANIFEST_FORMAT}
        except (ValueError, TypeError, RecursionError):
            raise InputError(f"the first line of {path} is not a whole manifest") from None
        yield manifest, filter(_is_whole, lines)


def _is_whole(line: str) -> bool:
    """A source that dies in a write leaves a part of a line, and has sent no frame with that change."""
    if not (is_whole := line.endswith(("\n", '"]}'))):
        log.warning("the last line of the change log is cut off, and is left out")
    return is_whole


def start_change_log(path: Path, manifest: dict[str, Any], force: bool = False) -> None:
    rest = {key: value for key, value in manifest.items() if key != "format"}
    write_output(path, json.dumps({"format": _FORMAT, **rest}) + "\n", force)


def cut_change_log(path: Path, pulse: int) -> str | None:
    """Take off the changes from this pulse on, and return the last that stays."""
    with path.open("r+b") as file:
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
            end, last = text.rfind(b"\n") + 1, None
            while last is None and (start := text.rfind(b"\n", 0, end - 1) + 1):
                if json.loads(line := text[start:end])["first_pulse"] < pulse:
                    last = line.decode().strip()
                else:
                    end = start
        file.truncate(end)
    return last


class ChangeLog:
    """Appends to a log that has been started. If a write fails the log ends there, and `trouble` says so."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.trouble: str | None = None
        self._file = path.open("ab")

    def add(self, lines: Iterable[str]) -> None:
        if not self.trouble:
            try:
                self._file.write("".join(f"{line}\n" for line in lines).encode())
                self._file.flush()
            except OSError as error:
                self._fail(error)

    def close(self) -> None:
        try:
            with self._file:
                os.fsync(self._file.fileno())
        except OSError as error:
            self._fail(error)

    def _fail(self, error: OSError) -> None:
        if not self.trouble:
            self.trouble = (
                f"cannot write {self.path}: {error.strerror}; it replays only as far as its last line"
            )
            log.warning("%s", self.trouble)
