"""WAV and RF64, with I on the left and Q on the right.

SciPy's reader loads 24-bit samples whole, and fails on the length that an interrupted recorder leaves.
"""

import logging
import math
import os
import re
import struct
from typing import IO, NamedTuple

import numpy as np

from cluttercast.errors import InputError
from cluttercast.recording.arrays import Array, Box, arranged, on_disk, paired, scaled
from cluttercast.recording.description import Description
from cluttercast.recording.readers.opening import DamagedError, Opening
from cluttercast.recording.readers.pulses.captures import CaptureLog
from cluttercast.recording.readers.pulses.cutting import as_stream, whole_pulses

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_MAX_CHUNKS = 10_000

log = logging.getLogger(__name__)


class _Coding(NamedTuple):
    order: str
    is_float: bool
    channels: int
    rate: int
    width: int  # bytes of one value


def recognises(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def _coding(body: bytes, order: str) -> _Coding:
    tag, channels, rate, _, frame_bytes = struct.unpack_from(f"{order}HHIIH", body)
    if tag == _EXTENSIBLE:
        (tag,) = struct.unpack_from(f"{order}I", body, 24)
    if tag not in (_PCM, _FLOAT):
        raise InputError(
            f"it is a compressed WAV file (format {tag}); convert it to PCM, for example with sox"
        )
    width, rest = divmod(frame_bytes, channels or 1)
    if not channels or rest or width not in ((4, 8) if tag == _FLOAT else (1, 2, 3, 4)):
        raise DamagedError
    return _Coding(order, is_float=tag == _FLOAT, channels=channels, rate=rate, width=width)


def _chunks(file: IO[bytes]) -> tuple[_Coding, int, int]:
    """How the samples are coded, where they start, and how many bytes they are said to have."""
    order, position = ">" if file.read(4) == b"RIFX" else "<", 12
    coding = long_size = None
    for _ in range(_MAX_CHUNKS):
        file.seek(position)
        name, size = struct.unpack(f"{order}4sI", file.read(8))
        if name == b"ds64":
            (long_size,) = struct.unpack("<8xQ", file.read(16))
        elif name == b"fmt ":
            coding = _coding(file.read(min(size, 40)), order)
        elif name == b"data" and coding:
            return coding, position + 8, long_size or size
        position += 8 + size
        file.seek(position)
        if size % 2 and file.read(1) == b"\0":  # not every writer pads a chunk to an even size
            position += 1
    raise DamagedError


def _true_size(file: IO[bytes], start: int, stated: int) -> int:
    """The stated size if the file ends or has other chunks after it; else all the rest."""
    rest = file.seek(0, os.SEEK_END) - start
    if stated >= rest:
        return rest
    file.seek(start + stated)
    after = file.read(9)
    chunk = re.match(rb"\0?[\w ]{4}(....)", after, re.DOTALL)
    has_chunk = chunk and min(int.from_bytes(chunk[1], order) for order in ("little", "big")) <= rest - stated
    is_tag = after.startswith((b"TAG", b"ID3"))
    return stated if has_chunk or is_tag or (stated and rest - stated < 8) else rest


def _values(file: IO[bytes], start: int, coding: _Coding, shape: tuple[int, ...]) -> Array:
    if coding.width != 3:
        kind = "f" if coding.is_float else "u" if coding.width == 1 else "i"
        return on_disk(file, start, np.dtype(f"{coding.order}{kind}{coding.width}"), shape)
    octets = on_disk(file, start, np.dtype("u1"), (*shape, 3))
    weights = np.array([1, 1 << 8, 1 << 16], np.float32)[:: 1 if coding.order == "<" else -1]

    def read(box: Box) -> np.ndarray:
        values = (octets.read((*box, slice(0, 3))) * weights).sum(axis=-1)
        return np.where(values < 1 << 23, values, values - np.float32(1 << 24))

    return Array(shape, is_complex=False, read=read)


def read(opening: Opening) -> tuple[Array, Description]:
    file = opening.open(opening.path)
    try:
        coding, start, stated = _chunks(file)
    except struct.error:
        raise DamagedError from None
    if coding.channels % 2:
        raise InputError(f"it is a WAV file of {coding.channels} real-valued channel(s); I and Q take two")
    if coding.channels > 2:
        log.warning("%s: taking its %d channels as pairs of I and Q", opening.path, coding.channels)
    size = _true_size(file, start, stated)
    if size != stated:
        template = "%s: its header gives %d bytes of samples, but it has %d, which are read"
        log.warning(template, opening.path, stated, size)

    def stored(shape: tuple[int, int]) -> Array:
        pulses = whole_pulses(opening, size, math.prod(shape) * 2 * coding.width)
        return arranged(paired(_values(file, start, coding, (pulses, *shape, 2)), 3), [0, 1, 2])

    array, description = as_stream(opening, stored, coding.channels // 2, CaptureLog(coding.rate or None))
    if coding.is_float:
        return array, description
    description.scale = 2.0 ** (1 - 8 * coding.width)
    return scaled(array, zero=128 if coding.width == 1 else 0, scale=description.scale), description
