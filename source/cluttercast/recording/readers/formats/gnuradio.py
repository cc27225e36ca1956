"""The files of GNU Radio's File Meta Sink: segments of samples, each with a header in line or in NAME.hdr.

A header is a serialised dictionary of PMTs, followed by another that holds the stream's tags.
"""

import io
import logging
import math
import os
import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from cluttercast.errors import InputError
from cluttercast.recording.arrays import Array, arranged, concatenated, folded, on_disk, paired
from cluttercast.recording.description import Description, positive_number, whole_number
from cluttercast.recording.readers.opening import Opening
from cluttercast.recording.readers.pulses.captures import Capture, CaptureLog
from cluttercast.recording.readers.pulses.cutting import as_stream, whole_pulses

_MAX_SEGMENTS = 1_000_000
_MOST_HEADER_BYTES = 1024
_NUMBERS = {3: ">i", 4: ">d", 11: ">Q", 13: ">q"}
_TRUE, _FALSE, _SYMBOL, _TUPLE = 0, 1, 2, 12
_ENTRY = (b"\x09\x07\x02", b"\x07\x07\x02")  # before version 3.8, a dictionary was a list of pairs
_PART_TYPES = {0: "i1", 1: "<i2", 2: "<i4", 3: "<i4", 4: "<i8", 5: "<f4", 6: "<f8"}
_DAMAGED = "it is a damaged GNU Radio file-meta recording"

log = logging.getLogger(__name__)


class _Segment(NamedTuple):
    offset: int
    size: int
    time_ns: int
    frequency: float | None


class _Items(NamedTuple):
    """What every segment must agree on."""

    rate: float | None
    part: np.dtype
    size: int
    is_complex: bool


def recognises(head: bytes) -> bool:
    return head.startswith(_ENTRY) and all(key in head[:256] for key in (b"\x07rx_rate", b"\x04strt"))


def _detached_header(path: Path) -> Path | None:
    header = path.with_name(f"{path.name}.hdr")
    if not os.path.isfile(header):
        return None
    with header.open("rb") as file:
        return header if recognises(file.read(256)) else None


def claims(path: Path) -> bool:
    """Whether these are samples whose headers are in a file of their own."""
    return os.path.isfile(path) and path.stat().st_size > 0 and _detached_header(path) is not None


def _symbol(data: IO[bytes]) -> str:
    return data.read(int.from_bytes(data.read(2))).decode("latin-1")


def _value(data: IO[bytes], nested: bool = False) -> Any:
    (kind,) = data.read(1)
    if kind in (_TRUE, _FALSE, _SYMBOL):
        return _symbol(data) if kind == _SYMBOL else kind == _TRUE
    if kind == _TUPLE and not nested:
        return [_value(data, nested=True) for _ in range(int.from_bytes(data.read(4)))]
    return struct.unpack(_NUMBERS[kind], data.read(struct.calcsize(_NUMBERS[kind])))[0]


def _header(data: bytes) -> dict[str, Any]:
    fields, stream = {}, io.BytesIO(data)
    with suppress(ValueError, KeyError, struct.error):  # the keys that are missing tell of it
        while stream.read(3) in _ENTRY:
            key = _symbol(stream)
            fields[key] = _value(stream)
    # Tags may be of any type, so the one that matters is looked for instead.
    if tag := re.search(rb"\x07rx_freq\x04(.{8})", data[: whole_number(fields, "strt", 0)], re.DOTALL):
        (fields["rx_freq"],) = struct.unpack(">d", tag[1])
    return fields


def _segments(headers: IO[bytes], samples: IO[bytes], path: Path) -> Iterator[tuple[_Segment, _Items]]:
    is_inline = headers is samples
    position, headers_end = 0, headers.seek(0, os.SEEK_END)
    offset, end = 0, samples.seek(0, os.SEEK_END)
    for _ in range(_MAX_SEGMENTS):
        headers.seek(position)
        fields = _header(headers.read(_MOST_HEADER_BYTES))
        try:
            seconds, fraction = fields["rx_time"]
            time_ns = int(seconds) * 10**9 + round(float(fraction) * 1e9)
            items = _Items(
                rate=positive_number(fields, "rx_rate"),
                part=np.dtype(_PART_TYPES[fields["type"]]),
                size=whole_number(fields, "size", least=1),
                is_complex=fields["cplx"] is True,
            )
            position += whole_number(fields, "strt", least=100)
            size = whole_number(fields, "bytes")
        except (KeyError, ValueError, TypeError, OverflowError):
            if not offset or headers_end - position > _MOST_HEADER_BYTES:
                raise InputError(f"{_DAMAGED}: there is no header at byte {position:,}") from None
            log.warning("%s is cut short in the header of its last segment", path)
            return
        offset = position if is_inline else offset
        headers.seek(position)
        if not size and not recognises(headers.read(256)):
            size = end - offset  # the sink was stopped before it could write the size
        elif offset + size > end:
            log.warning("%s is cut short in its last segment", path)
        yield _Segment(offset, min(size, end - offset), time_ns, fields.get("rx_freq")), items
        offset += size
        position = offset if is_inline else position
        if offset >= end:
            return
        if position >= headers_end:
            raise InputError(f"{_DAMAGED}: its .hdr file ends before its samples do")
    raise InputError(f"it has more than {_MAX_SEGMENTS:,} segments")


def _capture_log(segments: list[_Segment], items: _Items) -> CaptureLog:
    """Only a time that came from a tag is news. The sink works out the others, or repeats the last."""
    start = 0
    captures = [Capture(start, time_ns=segments[0].time_ns, frequency=segments[0].frequency)]
    for earlier, segment in pairwise(segments):
        start += earlier.size // items.size
        interval_ns = segment.time_ns - earlier.time_ns
        is_news = (
            interval_ns and abs(interval_ns - earlier.size / items.size / (items.rate or math.inf) * 1e9) > 2
        )
        if is_news or segment.frequency != earlier.frequency:
            time_ns = segment.time_ns if is_news else None
            captures.append(Capture(start, time_ns=time_ns, frequency=segment.frequency))
    return CaptureLog(items.rate, captures)


def read(opening: Opening) -> tuple[Array, Description]:
    path = opening.path
    if path.suffix == ".hdr" and _detached_header(path.with_suffix("")):
        path = path.with_suffix("")
    file, detached = opening.open(path), _detached_header(path)
    segments, kinds = [], set()
    for segment, items in _segments(opening.open(detached) if detached else file, file, path):
        if segment.size >= items.size:
            segments.append(segment)
            kinds.add(items)
    if len(kinds) != 1:
        raise InputError(
            "its sample rate or type changes part way; split it there" if kinds else "it holds no samples"
        )
    items = kinds.pop()
    parts = 2 if items.is_complex else 1
    streams, rest = divmod(items.size, parts * items.part.itemsize)
    if rest:
        raise InputError(f"{_DAMAGED}: its items of {items.size} bytes are not whole samples")
    pieces = [on_disk(file, s.offset, items.part, (s.size // items.size, streams, parts)) for s in segments]
    values = concatenated(pieces)
    samples = arranged(paired(values, 2) if items.is_complex else values, [0, 1])

    def stored(shape: tuple[int, int]) -> Array:
        whole_pulses(opening, samples.shape[0] * items.size, math.prod(shape) // streams * items.size)
        return folded(samples, shape)

    return as_stream(opening, stored, streams, _capture_log(segments, items))
