"""NumPy's .npy. Nothing in it is unpickled."""

import logging
import math
import os
import tokenize
import warnings
from typing import IO, NamedTuple

import numpy as np
from numpy.lib import format as npy_format

from cluttercast.errors import InputError
from cluttercast.recording.arrays import Array, on_disk, reversed_axes
from cluttercast.recording.description import Description
from cluttercast.recording.readers.opening import Opening
from cluttercast.recording.readers.pulses.axes import as_pulses, as_written
from cluttercast.recording.readers.sigmf_metadata import companion

log = logging.getLogger(__name__)


class NpyHeader(NamedTuple):
    shape: tuple[int, ...]
    column_major: bool
    dtype: np.dtype

    def array(self, file: IO[bytes], offset: int) -> Array:
        if self.column_major:
            return reversed_axes(on_disk(file, offset, self.dtype, self.shape[::-1] or (1,)))
        return on_disk(file, offset, self.dtype, self.shape or (1,))


def recognises(head: bytes) -> bool:
    return head.startswith(npy_format.MAGIC_PREFIX)


def read_header(file: IO[bytes]) -> NpyHeader:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the header is a Python literal, and its parser has opinions
            if npy_format.read_magic(file) == (1, 0):
                return NpyHeader(*npy_format.read_array_header_1_0(file))
            return NpyHeader(*npy_format.read_array_header_2_0(file))
    except (ValueError, TypeError, IndexError, SyntaxError, RecursionError, tokenize.TokenError) as error:
        raise InputError(f"it has no valid .npy header ({str(error).splitlines()[0]:.80})") from None


def read(opening: Opening) -> tuple[Array, Description]:
    file = opening.open(opening.path)
    header = read_header(file)
    shape, offset = header.shape, file.tell()
    if header.dtype.hasobject:
        raise InputError("it holds pickled objects, not numbers; save the array alone, or several with savez")
    if not shape or min(shape) <= 0 or not header.dtype.itemsize:
        raise InputError("it holds no array of samples")
    array = header.array(file, offset)
    rows = (file.seek(0, os.SEEK_END) - offset) // (math.prod(shape[1:]) * header.dtype.itemsize)
    if rows < shape[0]:
        if header.column_major or not rows:
            raise InputError("it ends before its last sample")
        log.warning("%s is cut short: reading %d of its %d rows", opening.path, rows, shape[0])
        array = array._replace(shape=(rows, *shape[1:]))
    if description := companion(opening, shape):
        return as_pulses(array, as_written(opening)), description
    return as_pulses(array, opening), Description()
