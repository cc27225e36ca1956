"""A level 5 MAT-file.

The format keeps each cell's real parts together, then each cell's imaginary parts, so a complex matrix
cannot grow by pulses. While it grows, the file holds instead a real array `unfinished` of
(I and Q, cells, channels, pulses), which can. Closing rewrites it as the matrix that users want.
"""

import io
import json
import logging
import math
import struct
from typing import BinaryIO

import numpy as np

from cluttercast._version import __version__
from cluttercast.errors import InputError
from cluttercast.recording.arrays import Array, on_disk
from cluttercast.recording.description import to_fields
from cluttercast.recording.whole_files import replacing
from cluttercast.recording.writers.writer import Writer, write_at

MAX_BYTES = 2**31 - 1024  # MATLAB's limit on one variable, less the variable's own header
_FULL = "a .mat file holds at most 2 GiB; use .sigmf-meta or .npy"
_INT8, _UINT16, _INT32, _UINT32, _SINGLE, _DOUBLE, _MATRIX = 1, 4, 5, 6, 7, 9, 14
_TEXT_CLASS, _DOUBLE_CLASS, _SINGLE_CLASS, _COMPLEX_FLAG = 4, 6, 7, 0x800
_TILE_SAMPLES = 1 << 22

log = logging.getLogger(__name__)


def _padded(size: int) -> int:
    return size + -size % 8


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("<II", kind, len(data)) + data.ljust(_padded(len(data)), b"\0")


def _matrix_head(name: str, flags: int, shape: tuple[int, ...], body_bytes: int) -> bytes:
    head = (
        _element(_UINT32, struct.pack("<II", flags, 0))
        + _element(_INT32, struct.pack(f"<{len(shape)}i", *shape))
        + _element(_INT8, name.encode())
    )
    return struct.pack("<II", _MATRIX, len(head) + body_bytes) + head


def _doubles(name: str, values: np.ndarray) -> bytes:
    body = _element(_DOUBLE, values.astype("<f8").tobytes("F"))
    return _matrix_head(name, _DOUBLE_CLASS, values.shape, len(body)) + body


def _text(name: str, text: str) -> bytes:
    body = _element(_UINT16, text.encode("utf-16-le"))
    return _matrix_head(name, _TEXT_CLASS, (1, len(text)), len(body)) + body


class MatWriter(Writer):
    def expect(self, shape: tuple[int, ...]) -> None:
        most = MAX_BYTES // (math.prod(shape[1:]) * self._item_bytes)
        if shape[0] > most:
            raise InputError(f"{shape[0]:,} pulses are too many, {most:,} would fit: {_FULL}")
        super().expect(shape)

    def _preamble(self) -> bytes:
        """The file's header, and every variable but the samples."""
        about = self._description
        gaps = [gap for gap in about.gaps if gap.index < self.pulses]
        fields = {
            "first_pulse": about.first_pulse,
            "gaps": [gap._asdict() for gap in gaps],
            **to_fields(about),
        }
        title = f"MATLAB 5.0 MAT-file, written by cluttercast {__version__}".ljust(116).encode()
        numbers = {"prf_hz": about.prf_hz, "first_pulse": about.first_pulse, "first_cell": about.first_cell}
        if about.sample_rate_hz:
            numbers["sample_rate_hz"] = about.sample_rate_hz
        return b"".join(
            [
                title + bytes(8) + b"\x00\x01IM",
                *(_doubles(name, np.array([[value]])) for name, value in numbers.items()),
                _doubles("gaps", np.array(gaps).reshape(-1, 2)),
                _text("cluttercast", json.dumps(fields)),
            ]
        )

    def _unfinished_head(self, pulses: int) -> bytes:
        size = pulses * self._pulse_bytes
        shape = (self._item_bytes // 4, self._shape[-1], math.prod(self._shape[:-1]), pulses)
        head = _matrix_head("unfinished", _SINGLE_CLASS, shape, 8 + _padded(size))
        return head + struct.pack("<II", _SINGLE, size)

    def _started(self) -> None:
        preamble = self._preamble()
        self._head_offset = len(preamble)
        self._offset = len(preamble) + len(self._unfinished_head(0))
        self._metadata.describe_other_file(self.path.name, self._offset)
        write_at(self._file, 0, preamble + self._unfinished_head(0))

    def _prepare(self, pulses: int) -> None:
        # Stretch the variable's tag first. If we are killed in the write, loaders then skip the torn frame
        # instead of taking it for another variable.
        pulses = min(pulses, MAX_BYTES // self._pulse_bytes + 1)
        write_at(self._file, self._head_offset, self._unfinished_head(pulses)[:8])

    def _count(self, pulses: int) -> None:
        write_at(self._file, self._head_offset, self._unfinished_head(pulses))

    def _room(self) -> tuple[float, str]:
        size = self.pulses * self._pulse_bytes
        free = (self._free_bytes() - size - self._offset - (64 << 10)) // 2
        if free < MAX_BYTES - size:
            return free, "No space left on device (a .mat file needs as much again to be finished)"
        return MAX_BYTES - size, _FULL

    def _finish(self) -> None:
        try:
            # In this order, the old file is closed before it is replaced, as Windows demands.
            with replacing(self.path, force=True) as target, self.path.open("rb") as source:
                dtype = np.dtype("<f4" if self._is_real else "<c8")
                shape = (self.pulses, math.prod(self._shape[:-1]), self._shape[-1])
                self._write_matrix(on_disk(source, self._offset, dtype, shape), target)
        except OSError:
            log.error("%s could not be finished; its samples are in the variable `unfinished`", self.path)
            raise
        self._metadata.remove()

    def _write_matrix(self, samples: Array, file: BinaryIO) -> None:
        pulses, channels, cells = samples.shape
        size = 4 * pulses * channels * cells
        parts = [np.real] if self._is_real else [np.real, np.imag]
        name, flags = ("texture", _SINGLE_CLASS) if self._is_real else ("iq", _SINGLE_CLASS | _COMPLEX_FLAG)
        part_bytes = 8 + _padded(size)
        file.write(
            self._preamble() + _matrix_head(name, flags, (pulses, *self._shape), len(parts) * part_bytes)
        )
        starts = [file.tell() + index * part_bytes + 8 for index in range(len(parts))]
        for start in starts:
            file.seek(start - 8)
            file.write(struct.pack("<II", _SINGLE, size))
            file.seek(size, io.SEEK_CUR)
            file.write(bytes(-size % 8))
        # Square tiles keep both the reads and the writes long.
        width = min(cells, max(1, math.isqrt(_TILE_SAMPLES) // channels))
        height = _TILE_SAMPLES // (width * channels)
        for top in range(0, pulses, height):
            for left in range(0, cells, width):
                box = (
                    slice(top, min(top + height, pulses)),
                    slice(0, channels),
                    slice(left, min(left + width, cells)),
                )
                tile = samples.read(box)
                for part, start in zip(parts, starts, strict=True):
                    columns = np.ascontiguousarray(part(tile).T, "<f4").reshape(-1, len(tile))
                    for index, column in enumerate(columns, left * channels):
                        file.seek(start + 4 * (index * pulses + top))
                        file.write(column.data)
