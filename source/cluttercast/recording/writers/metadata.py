"""A SigMF metadata file that is valid at every moment. It also notes the gaps of a .npy or a .mat."""

import json
import math
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from cluttercast._version import __version__
from cluttercast.recording.description import VERSION, Description, to_fields
from cluttercast.recording.whole_files import replacing

_TAIL = b"\n]}\n"
_MAX_SAMPLE_RATE = 1e12  # the schema's
_TIME_TOLERANCE_NS, _SLIPS_PER_DOUBLING = 1000, 1000


def _timestamp(t0_ns: int) -> str:
    seconds, nanoseconds = divmod(t0_ns, 10**9)
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S}.{nanoseconds:09d}Z"


class MetadataFile:
    """Describes one SigMF channel that runs through pulse, channel and cell.

    With a SigMF channel for each cell, the reference reader would refuse a file that was cut off in the
    middle of a pulse, and most other tools would refuse every file.
    """

    def __init__(self, path: Path, description: Description, shape: tuple[int, ...]) -> None:
        self._path, self._description, self._shape = path, description, shape
        self._captures: list[dict[str, Any]] = []
        self._dataset: dict[str, str] = {}
        self._size = 0  # of the file, once it exists
        self._last_timed: tuple[int, int] | None = None  # the latest capture's pulse and time
        self._slips = 0

    def describe_other_file(self, name: str, header_bytes: int) -> None:
        """The samples are not in a .sigmf-data file, but after a header in this one."""
        self._dataset = {"core:dataset": name}
        self._captures[0]["core:header_bytes"] = header_bytes

    def add_capture(self, index: int, first_pulse: int, t0_ns: int | None) -> None:
        """Stored pulse `index` is pulse `first_pulse` of the stream. From the second on, this is saved."""
        capture, self._last_timed = self._place(index, first_pulse), None
        if t0_ns is not None and 0 <= t0_ns < 2**63:
            capture["core:datetime"] = _timestamp(t0_ns + self._delay_ns())
            self._last_timed = first_pulse, t0_ns
        self._add([capture])

    def keep_time(self, index: int, first_pulse: int, t0_ns: int) -> None:
        """Start a capture if the latest one would give this pulse another time, as after a slip.

        The tolerance grows with the number of slips. Otherwise frames that are stamped as they arrive would
        each get a capture, and the file would outgrow what a reader takes.
        """
        if self._last_timed and self._description.prf_hz:
            pulse, time_ns = self._last_timed
            error_ns = t0_ns - time_ns - (first_pulse - pulse) * 1e9 / self._description.prf_hz
            if abs(error_ns) <= _TIME_TOLERANCE_NS << self._slips // _SLIPS_PER_DOUBLING:
                return
        if 0 <= t0_ns < 2**63:
            self._slips += 1
            self.add_capture(index, first_pulse, t0_ns)

    def save(self) -> None:
        captures = ",\n  ".join(map(self._text, self._captures))
        text = f'{{"global": {json.dumps(self._fields(), indent=2)},\n"annotations": [],\n"captures": [\n  '
        data = (text + captures).encode() + _TAIL
        with replacing(self._path, force=bool(self._size)) as file:
            file.write(data)
        self._size = len(data)

    def remove(self) -> None:
        if self._size:
            self._path.unlink(missing_ok=True)

    def _place(self, index: int, pulse: int) -> dict[str, Any]:
        per_pulse = math.prod(self._shape)
        return {"core:sample_start": index * per_pulse, "core:global_index": pulse * per_pulse}

    def _delay_ns(self) -> int:
        """From a pulse to its first stored sample."""
        return 0

    def _text(self, capture: dict[str, Any]) -> str:
        return json.dumps(capture)

    def _add(self, captures: list[dict[str, Any]]) -> None:
        self._captures += captures
        if self._size:
            self._extend("".join(f",\n  {self._text(capture)}" for capture in captures).encode() + _TAIL)
        elif len(self._captures) > 1:
            self.save()

    def _extend(self, tail: bytes) -> None:
        """Replace the closing brackets in place, so that a gap costs the same however many came before."""
        with self._path.open("r+b") as file:
            file.seek(self._size)
            file.write(b" " * (len(tail) - len(_TAIL)))  # if the disk is full, only spaces are cut short
            file.seek(self._size - len(_TAIL))
            file.write(tail)
        self._size += len(tail) - len(_TAIL)

    def _fields(self) -> dict[str, Any]:
        scale = self._description.scale
        complex_type = "ci16_le" if scale else "cf32_le"
        rate = (self._description.prf_hz or math.inf) * math.prod(self._shape)
        return {
            "core:version": "1.2.0",
            "core:datatype": "rf32_le" if self._description.component == "texture" else complex_type,
            **({"core:sample_rate": rate} if rate <= _MAX_SAMPLE_RATE else {}),
            **self._dataset,
            "core:recorder": f"cluttercast {__version__}",
            "core:description": "Radar samples, ordered by pulse, then channel, then range cell",
            "core:extensions": [{"name": "cluttercast", "version": f"{VERSION}.0.0", "optional": True}],
            "cluttercast:channels": math.prod(self._shape[:-1]),
            "cluttercast:cells": self._shape[-1],
            **({"cluttercast:scale": scale} if scale else {}),
            **to_fields(self._description, "cluttercast:"),
        }
