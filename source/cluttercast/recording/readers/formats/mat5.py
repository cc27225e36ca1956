"""MAT-files of level 5 (save -v6 or -v7), which is also what we write.

SciPy could only load their variables whole.
"""

import io
import math
import os
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import cache
from typing import IO, NamedTuple

import numpy as np

from cluttercast.errors import InputError
from cluttercast.recording.arrays import Array, arranged, joined, on_disk, paired, reversed_axes
from cluttercast.recording.description import Description, Gap, from_fields, parse_object, whole_number
from cluttercast.recording.readers.named import read_named
from cluttercast.recording.readers.named.choosing import choose
from cluttercast.recording.readers.named.contents import (
    MAX_STRUCT_DEPTH,
    MAX_VARIABLES,
    TOO_MANY_VARIABLES,
    Contents,
    Variable,
)
from cluttercast.recording.readers.opening import DamagedError, Opening
from cluttercast.recording.readers.pulses.axes import as_pulses, as_written
from cluttercast.recording.readers.sigmf_metadata import companion

_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED = 14, 15
_STRUCT_CLASS, _TEXT_CLASS, _NUMBER_CLASSES = 2, 4, range(6, 16)
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_MAX_TEXT_BYTES = 64 << 20


class _Element(NamedTuple):
    """A tagged run of bytes. `end` is where the next one starts."""

    kind: int
    start: int
    size: int
    end: int


class _Matrix(NamedTuple):
    flags: int
    shape: tuple[int, ...]
    name: str
    body: int


class _Listing:
    """`variables` has the numeric arrays; `texts` has, by name, a function that reads each text."""

    def __init__(self, opening: Opening, file: IO[bytes], order: str) -> None:
        self._opening, self._order = opening, order
        self.variables: list[Variable] = []
        self.texts: dict[str, Callable[[], str]] = {}
        self._seen = 0
        position, size = 128, file.seek(0, os.SEEK_END)
        while position + 8 <= size:
            element = self._element(file, position)
            if element.kind == _COMPRESSED:
                self._add_compressed(file, element)
            elif element.kind == _MATRIX:
                self._add(file, lambda: file, position)
            else:
                raise DamagedError
            position = element.start + element.size

    def _element(self, file: IO[bytes], position: int) -> _Element:
        file.seek(position)
        tag = file.read(8)
        if len(tag) < 8:
            raise DamagedError
        kind, size = struct.unpack(self._order + "II", tag)
        if kind >> 16:  # up to four bytes of data share the tag
            return _Element(kind & 0xFFFF, position + 4, kind >> 16, position + 8)
        return _Element(kind, position + 8, size, position + 8 + size + -size % 8)

    def _bytes(self, file: IO[bytes], position: int, limit: int) -> tuple[bytes, int]:
        element = self._element(file, position)
        file.seek(element.start)
        data = file.read(min(element.size, limit))
        if len(data) != element.size:
            raise DamagedError
        return data, element.end

    def _integers(self, file: IO[bytes], position: int) -> tuple[tuple[int, ...], int]:
        data, end = self._bytes(file, position, 128)
        if not data or len(data) % 4:
            raise DamagedError
        return struct.unpack(f"{self._order}{len(data) // 4}I", data), end

    def _matrix(self, file: IO[bytes], position: int) -> _Matrix | None:
        """The head of a matrix, or None if it is of a class that holds neither samples nor text."""
        element = self._element(file, position)
        if element.kind != _MATRIX or not element.size:
            return None
        (flags, *_), position = self._integers(file, element.start)
        if flags & 0xFF not in (_STRUCT_CLASS, _TEXT_CLASS, *_NUMBER_CLASSES) or flags & _LOGICAL_FLAG:
            return None
        shape, position = self._integers(file, position)
        name, position = self._bytes(file, position, 2048)
        return _Matrix(flags, shape, name.decode("ascii", errors="replace"), position)

    def _add(self, head: IO[bytes], whole: Callable[[], IO[bytes]], position: int, name: str = "") -> None:
        """`head` holds at least the start of the matrix; `whole()` may have to unpack the rest."""
        self._seen += 1
        if self._seen > MAX_VARIABLES:
            raise InputError(TOO_MANY_VARIABLES)
        matrix = self._matrix(head, position)
        if matrix is None or not (name := name or matrix.name):  # MATLAB's own records have no name
            return
        if matrix.flags & 0xFF == _TEXT_CLASS:
            self.texts[name] = lambda: self._text(whole(), matrix)
        elif matrix.flags & 0xFF != _STRUCT_CLASS:
            is_complex = bool(matrix.flags & _COMPLEX_FLAG)
            self.variables.append(
                Variable(name, matrix.shape, is_complex, lambda: self._load(whole(), matrix))
            )
        elif math.prod(matrix.shape) == 1 and name.count(".") < MAX_STRUCT_DEPTH:
            file = whole()
            (width, *_), position = self._integers(file, matrix.body)
            names, position = self._bytes(file, position, 1 << 20)
            for start in range(0, len(names), max(width, 1)):
                field = names[start : start + width].split(b"\0")[0].decode("ascii", errors="replace")
                self._add(file, whole, position, f"{name}.{field}")
                position = self._element(file, position).end

    def _add_compressed(self, file: IO[bytes], element: _Element) -> None:
        head = io.BytesIO()
        for data in _inflate(file, element, 4096):
            head.write(data)
            if head.tell() >= 4096:
                break
        size = self._element(head, 0).end

        @cache
        def whole() -> IO[bytes]:
            return self._opening.unpacked(_inflate(file, element, 4 << 20), size)

        self._add(head, whole, position=0)

    def _text(self, file: IO[bytes], matrix: _Matrix) -> str:
        data, _ = self._bytes(file, matrix.body, _MAX_TEXT_BYTES)
        wide = len(data) == 2 * math.prod(matrix.shape)
        codec = ("utf-16-le" if self._order == "<" else "utf-16-be") if wide else "utf-8"
        return data.decode(codec, errors="replace")

    def _load(self, file: IO[bytes], matrix: _Matrix) -> Array:
        parts, position = [], matrix.body
        for _ in range(2 if matrix.flags & _COMPLEX_FLAG else 1):
            # MATLAB stores whole numbers in the smallest type that holds them, whatever their class.
            element = self._element(file, position)
            if element.kind not in _NUMBER_TYPES or element.start + element.size > file.seek(0, os.SEEK_END):
                raise DamagedError
            dtype = np.dtype(self._order + _NUMBER_TYPES[element.kind])
            if element.size != math.prod(matrix.shape) * dtype.itemsize:
                raise DamagedError
            parts.append(on_disk(file, element.start, dtype, matrix.shape[::-1]))
            position = element.end
        return reversed_axes(joined(*parts) if len(parts) == 2 else parts[0])


def _inflate(file: IO[bytes], element: _Element, chunk_bytes: int) -> Iterator[bytes]:
    inflater, position = zlib.decompressobj(), element.start
    while not inflater.eof:
        packed = inflater.unconsumed_tail
        if not packed:
            file.seek(position)
            packed = file.read(min(chunk_bytes, element.start + element.size - position))
            position += len(packed)
        try:
            data = inflater.decompress(packed, chunk_bytes)
        except zlib.error:
            raise DamagedError from None
        if not (packed or data or inflater.eof):
            raise DamagedError
        yield data


def recognises(head: bytes) -> bool:
    return head[124:128] in (b"\x00\x01IM", b"\x01\x00MI") and head[:6].isascii() and 0 not in head[:4]


def _read_ours(opening: Opening, variables: list[Variable], text: str) -> tuple[Array, Description]:
    fields = parse_object(text, "its variable cluttercast")
    description = from_fields(fields)
    description.first_pulse = whole_number(fields, "first_pulse", 0)
    gaps = fields.get("gaps", [])
    if not isinstance(gaps, list) or not all(isinstance(gap, dict) for gap in gaps):
        raise InputError("its gaps are not a list of objects")
    description.gaps = sorted(Gap(whole_number(gap, "index"), whole_number(gap, "pulses")) for gap in gaps)
    by_name = {variable.name: variable for variable in variables}
    unfinished = by_name.get("unfinished")
    if unfinished and len(unfinished.shape) == 4 and unfinished.shape[0] in (1, 2):
        array = unfinished.load()
        array = arranged(paired(array, 0) if array.shape[0] == 2 else array, [3, 2, 1])
        return array, companion(opening, array.shape) or description
    (samples,) = choose(variables, "texture" if description.component == "texture" else "iq")
    return as_pulses(samples.load(), as_written(opening)), description


def read(opening: Opening) -> tuple[Array, Description]:
    file = opening.open(opening.path)
    head = file.read(128)
    if not recognises(head):
        raise InputError("it is not a MAT-file of version 4 to 7.3; save it again with save -v7")
    found = _Listing(opening, file, "<" if head[126:128] == b"IM" else ">")
    if "cluttercast" in found.texts and opening.variable in (None, "iq", "texture"):
        return _read_ours(opening, found.variables, found.texts["cluttercast"]())
    return read_named(opening, Contents(found.variables, {}))
