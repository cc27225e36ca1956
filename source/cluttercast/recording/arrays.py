"""Arrays that stay on disk, and views of them. Only the box that is asked for is read.

Plain reads, not a memory map: a map's pages count as resident, and a file cut short under it kills
the process.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import IO, NamedTuple

import numpy as np

from cluttercast.errors import InputError

Box = tuple[slice, ...]  # one slice an axis, each with start and stop inside the array

#: What people call I and Q, the surest first.
IQ_NAMES = (
    ("i", "q"),
    ("re", "im"),
    ("real", "imag"),
    ("real", "imaginary"),
    ("inphase", "quadrature"),
    ("r", "i"),
)
_NOT_IQ = {"mag", "magnitude", "amp", "amplitude", "phase", "angle", "power", "time"}
_CHUNK_BYTES = 4 << 20
_WORTH_A_SEEK = 16 << 10  # reading through fewer bytes than this is quicker than another call


class Array(NamedTuple):
    shape: tuple[int, ...]
    is_complex: bool
    read: Callable[[Box], np.ndarray]  # returns fresh complex64 or float32


def _iq_fields(dtype: np.dtype) -> tuple[str, str]:
    """The fields that hold I and Q: those named so, or else the only two."""
    names = [name for name in dtype.names or () if dtype[name].kind in "iuf"]
    by_lower = {name.lower(): name for name in names}
    for real, imaginary in IQ_NAMES:
        if real in by_lower and imaginary in by_lower:
            return by_lower[real], by_lower[imaginary]
    if len(names) != 2 or len(dtype.names or ()) != 2 or _NOT_IQ & by_lower.keys():
        raise InputError(f"its fields are {', '.join(dtype.names or ()):.80}; name two of them I and Q")
    return (names[1], names[0]) if names[0].lower() in ("q", "im", "imag") else (names[0], names[1])


def holds_complex(dtype: np.dtype) -> bool:
    """Whether items are complex, or pairs of numbers. InputError if they are not numbers at all."""
    if dtype.names:
        return bool(_iq_fields(dtype))
    if dtype.kind not in "iufc":
        raise InputError(f"it holds {dtype!s:.60} values, not numbers")
    return dtype.kind == "c"


def _complex(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    values = np.empty(real.shape, np.complex64)
    values.real, values.imag = real, imaginary
    return values


def to_single(values: np.ndarray) -> np.ndarray:
    """As complex64 or float32. What does not fit becomes infinite."""
    with np.errstate(over="ignore", invalid="ignore"):
        if values.dtype.names:
            real, imaginary = _iq_fields(values.dtype)
            return _complex(values[real], values[imaginary])
        return values.astype(np.complex64 if values.dtype.kind == "c" else np.float32, copy=False)


def _read_into(file: IO[bytes], offset: int, out: np.ndarray) -> None:
    file.seek(offset)
    if file.readinto(out.reshape(-1).view(np.uint8)) != out.nbytes:  # type: ignore[attr-defined]
        raise InputError("it ends before its last sample")


def _fill(file: IO[bytes], offset: int, strides: Sequence[int], box: Box, out: np.ndarray) -> None:
    """Seek to each row if they lie far apart; else read through what lies between, a chunk at a time."""
    unwanted = strides[0] - out.nbytes // len(out)
    if unwanted >= _WORTH_A_SEEK and out.ndim > 1:
        for index, row in enumerate(out, box[0].start):
            _fill(file, offset + index * strides[0], strides[1:], box[1:], row)
        return
    offset += sum(axis.start * stride for axis, stride in zip(box, strides, strict=True))
    if not unwanted:
        _read_into(file, offset, out)
        return
    rows_at_once = max(1, _CHUNK_BYTES // strides[0])
    for first in range(0, len(out), rows_at_once):
        rows = out[first : first + rows_at_once]
        spanned = np.empty(out.itemsize + np.dot(np.subtract(rows.shape, 1), strides), np.uint8)
        _read_into(file, offset + first * strides[0], spanned)
        rows[...] = np.ndarray(rows.shape, out.dtype, spanned, strides=strides)


def on_disk(
    file: IO[bytes], offset: int, dtype: np.dtype, shape: tuple[int, ...], *, row_bytes: int | None = None
) -> Array:
    """Items in row-major order from `offset` of a buffered file. `row_bytes` is for rows that lie apart."""
    strides = [math.prod(shape[axis + 1 :]) * dtype.itemsize for axis in range(len(shape))]
    strides[0] = row_bytes or strides[0]

    def read(box: Box) -> np.ndarray:
        out = np.empty([axis.stop - axis.start for axis in box], dtype)
        if out.size:
            _fill(file, offset, strides, box, out)
        return to_single(out)

    return Array(shape, holds_complex(dtype), read)


def middle(array: Array, most: int) -> np.ndarray:
    """At most this many values, as a box around the centre."""
    sides = list(array.shape)
    while math.prod(sides) > most:
        sides[sides.index(max(sides))] = (max(sides) + 1) // 2
    starts = [(length - side) // 2 for length, side in zip(array.shape, sides, strict=True)]
    return array.read(tuple(slice(start, start + side) for start, side in zip(starts, sides, strict=True)))


def picked(array: Array, axis: int, index: int) -> Array:
    """One place along an axis. The axis stays, with length 1."""

    def read(box: Box) -> np.ndarray:
        return array.read((*box[:axis], slice(index, index + 1), *box[axis + 1 :]))

    return Array((*array.shape[:axis], 1, *array.shape[axis + 1 :]), array.is_complex, read)


def arranged(array: Array, axes: Sequence[int | None]) -> Array:
    """The axes in another order. None makes a new axis of length 1; axes left out must have length 1."""
    kept = [axis for axis in axes if axis is not None]
    order = kept + [axis for axis in range(len(array.shape)) if axis not in kept]

    def read(box: Box) -> np.ndarray:
        by_axis = dict(zip(axes, box, strict=True))
        values = array.read(tuple(by_axis.get(axis, slice(0, 1)) for axis in range(len(array.shape))))
        return values.transpose(order).reshape([axis.stop - axis.start for axis in box])

    return Array(tuple(1 if axis is None else array.shape[axis] for axis in axes), array.is_complex, read)


def reversed_axes(array: Array) -> Array:
    """A column-major array, given the same bytes as a row-major one."""
    return arranged(array, range(len(array.shape))[::-1])


def joined(real: Array, imaginary: Array) -> Array:
    return Array(real.shape, is_complex=True, read=lambda box: _complex(real.read(box), imaginary.read(box)))


def paired(array: Array, axis: int) -> Array:
    """Complex values from an axis of length 2 that holds I and Q. The axis stays, with length 1."""

    def read(box: Box) -> np.ndarray:
        values = array.read((*box[:axis], slice(0, 2), *box[axis + 1 :]))
        return _complex(*np.split(values, 2, axis))

    return Array((*array.shape[:axis], 1, *array.shape[axis + 1 :]), is_complex=True, read=read)


def folded(array: Array, shape: tuple[int, ...]) -> Array:
    """The same values, in row-major order, as rows of `shape`. Those are whole rows of `array`."""
    height = math.prod(shape) // math.prod(array.shape[1:])
    rows_at_once = max(1, _CHUNK_BYTES // 8 // math.prod(shape))
    rest = [slice(0, length) for length in array.shape[1:]]

    def read(box: Box) -> np.ndarray:
        parts = []
        for first in range(box[0].start, box[0].stop, rows_at_once):
            values = array.read(
                (slice(first * height, min(first + rows_at_once, box[0].stop) * height), *rest)
            )
            parts.append(np.ascontiguousarray(values.reshape(-1, *shape)[:, *box[1:]]))
        return np.concatenate(parts)

    return Array((array.shape[0] // height, *shape), array.is_complex, read)


def concatenated(parts: Sequence[Array]) -> Array:
    """One after another along the first axis."""
    if len(parts) == 1:
        return parts[0]
    starts = [0, *accumulate(part.shape[0] for part in parts)]

    def read(box: Box) -> np.ndarray:
        pieces, position = [], box[0].start
        while position < box[0].stop:
            index = bisect_right(starts, position) - 1
            stop = min(box[0].stop, starts[index + 1])
            pieces.append(
                parts[index].read((slice(position - starts[index], stop - starts[index]), *box[1:]))
            )
            position = stop
        return np.concatenate(pieces)

    return Array((starts[-1], *parts[0].shape[1:]), parts[0].is_complex, read)


def changed(array: Array, change: Callable[[np.ndarray], object]) -> Array:
    """`change` alters, in place, the float32 that hold I and Q alike."""

    def read(box: Box) -> np.ndarray:
        values = np.ascontiguousarray(array.read(box))
        with np.errstate(over="ignore", invalid="ignore"):
            change(values.view(np.float32))
        return values

    return array._replace(read=read)


def scaled(array: Array, *, zero: float, scale: float = 1) -> Array:
    """(value - zero) * scale, on I and Q alike."""

    def change(parts: np.ndarray) -> None:
        parts -= np.float32(zero)
        parts *= np.float32(scale)

    return array if zero == 0 and scale == 1 else changed(array, change)
