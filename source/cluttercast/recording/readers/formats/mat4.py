"""MAT-files of level 4: matrices one after another. SciPy could only load them whole."""

import math
import os
import re
import struct
from functools import partial
from typing import IO, NamedTuple

import numpy as np

from cluttercast.errors import InputError
from cluttercast.recording.arrays import Array, joined, on_disk, reversed_axes
from cluttercast.recording.description import Description
from cluttercast.recording.readers.named import read_named
from cluttercast.recording.readers.named.contents import MAX_VARIABLES, TOO_MANY_VARIABLES, Contents, Variable
from cluttercast.recording.readers.opening import DamagedError, Opening

_NUMBER_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_MOST_HEAD_BYTES = 20 + 256


class _Head(NamedTuple):
    name: str
    shape: tuple[int, int]
    dtype: np.dtype
    is_complex: bool
    is_numeric: bool  # not text or sparse
    size: int

    @property
    def part_bytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    @property
    def matrix_bytes(self) -> int:
        return self.size + self.part_bytes * (2 if self.is_complex else 1)


def _head(data: bytes) -> _Head | None:
    for machine, order in enumerate("<>"):
        kind, rows, columns, imaginary, length = struct.unpack(f"{order}5I", data[:20].ljust(20, b"\xff"))
        precision, form = divmod(kind - 1000 * machine, 10)
        name = re.fullmatch(rb"([A-Za-z_][ -~]*)\0+", data[20 : 20 + length])
        if name and 0 <= precision < len(_NUMBER_TYPES) and form <= 2 and imaginary <= 1 and length <= 256:
            return _Head(
                name=name[1].decode(),
                shape=(rows, columns),
                dtype=np.dtype(order + _NUMBER_TYPES[precision]),
                is_complex=bool(imaginary),
                is_numeric=form == 0,
                size=20 + length,
            )
    return None


def recognises(head: bytes) -> bool:
    return _head(head) is not None


def _load(file: IO[bytes], offset: int, head: _Head) -> Array:
    real = on_disk(file, offset, head.dtype, head.shape[::-1])
    imaginary = on_disk(file, offset + head.part_bytes, head.dtype, head.shape[::-1])
    return reversed_axes(joined(real, imaginary) if head.is_complex else real)


def read(opening: Opening) -> tuple[Array, Description]:
    file = opening.open(opening.path)
    variables, position, size = [], 0, file.seek(0, os.SEEK_END)
    for _ in range(MAX_VARIABLES):
        file.seek(position)
        head = _head(file.read(_MOST_HEAD_BYTES))
        if head is None or position + head.matrix_bytes > size:
            raise DamagedError
        if head.is_numeric:
            load = partial(_load, file, position + head.size, head)
            variables.append(Variable(head.name, head.shape, head.is_complex, load))
        position += head.matrix_bytes
        if position + 20 > size:
            return read_named(opening, Contents(variables, {}))
    raise InputError(TOO_MANY_VARIABLES)
