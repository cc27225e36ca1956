"""A log of a run's changes, of any length: its manifest on the first line, then one change on each line.

The changes are in the order of their pulses. Each sets every live value and phase, so none needs the others.
"""

import json
import logging
import mmap
import os
from collections.abc import Iterable, Iterator
from itertools import takewhile
from pathlib import Path
from typing import Any, BinaryIO

from cluttercast.errors import InputError
from cluttercast.recording.whole_files import write_output

log = logging.getLogger(__name__)

_FORMAT, _MANIFEST_FORMAT = "cluttercast-change-log", "cluttercast-manifest"
_START = f'{{"format": "{_FORMAT}"'.encode()
_LONGEST_LINE = 32 << 20


def change_log_beside(path: Path) -> Path:
    """Where a recording or a manifest has the changes that it could not hold."""
    return path.with_name(f"{path.stem}.changes.jsonl")


def is_change_log(path: str | os.PathLike[str]) -> bool:
    try:
        if not os.path.isfile(path):
            return False
        with open(path, "rb") as file:
            return file.read(len(_START)) == _START
    except (OSError, ValueError):
        return False


def read_change_log(file: BinaryIO) -> tuple[dict[str, Any], Iterator[bytes]]:
    """The manifest and the changes. A last line without its end was cut off, and is left out."""
    try:
        manifest = json.loads(file.readline(_LONGEST_LINE)) | {"format": _MANIFEST_FORMAT}
    except (ValueError, TypeError, RecursionError):
        raise InputError(f"the first line of {file.name} is damaged") from None
    lines = iter(lambda: file.readline(_LONGEST_LINE), b"")
    return manifest, filter(bytes.strip, takewhile(lambda line: line.endswith(b"\n"), lines))


def start_change_log(path: Path, manifest: dict[str, Any], force: bool = False) -> None:
    write_output(path, json.dumps({"format": _FORMAT} | manifest | {"format": _FORMAT}) + "\n", force)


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
