"""Text: I and Q in two columns, or a table of complex numbers. It is converted once, into a scratch file."""

import os
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import IO

import numpy as np

from cluttercast.errors import InputError
from cluttercast.recording.arrays import Array, on_disk, to_single
from cluttercast.recording.description import Description
from cluttercast.recording.readers.formats.text.complex_table import find_complex_layout
from cluttercast.recording.readers.formats.text.iq_columns import find_iq_layout
from cluttercast.recording.readers.formats.text.layout import Layout, is_blank
from cluttercast.recording.readers.opening import Opening, append_to_scratch
from cluttercast.recording.readers.pulses.axes import as_pulses
from cluttercast.text import decoded, decoding, plain_numerals

_CHUNK_CHARACTERS = 1 << 20
_MAX_LINE, _MAX_COMPLEX_LINE = 4096, 1 << 24
_HEAD_LINES = 2000
_PLAIN = str.maketrans({"\u2019": "'", "\ufeff": "", "\u200b": ""})


def recognises(head: bytes) -> bool:
    """Whether this is surely text: lines or a long row of numbers, and no control character."""
    text = decoded(head)
    if re.search(r"[\0-\x08\x0e-\x1f\x7f]", text) or not is_mostly_printable(head):
        return False
    has_lines = re.search(r"[\d.][ij)\" ,;\t]*\n", text) is not None
    return has_lines or re.match(r"([-+(\d. eE]+[ij]\)?[,;\t ]){8}", text[:1000]) is not None


def is_mostly_printable(head: bytes) -> bool:
    text = decoded(head)
    plain = sum(" " <= character <= "~" or character.isspace() for character in text)
    return "\0" not in text and plain > 0.75 * len(text)


def _check_lengths(lines: list[str], limit: int) -> None:
    if max(map(len, lines), default=0) > limit:
        raise InputError(f"it has a line of more than {limit:,} characters; put one sample on each line")


def _chunks(file: IO[bytes]) -> Iterator[list[str]]:
    """The file's lines, many at a time."""
    text_file = decoding(file)
    while text := text_file.read(_CHUNK_CHARACTERS):
        text += text_file.readline(_MAX_COMPLEX_LINE + 1)
        if not text.isascii():
            text = plain_numerals(text).translate(_PLAIN)
        if "\0" in text:
            raise InputError("it is not text; for raw samples give --sample-type, such as cf32 or ci16")
        lines = text.replace("\x1a", "").removesuffix("\n").split("\n")
        _check_lengths(lines, _MAX_COMPLEX_LINE)
        yield lines
    text_file.detach()


def _parse_plain(lines: list[str], layout: Layout) -> np.ndarray | None:
    """The quick way, for lines that hold nothing but plain numbers; None if they do not."""
    delimiter, decimal = layout.dialect
    if layout.is_complex or (decimal == "," and (delimiter == "," or "." in "".join(lines))):
        return None
    if decimal == ",":
        lines = [line.replace(",", ".") for line in lines]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about a chunk of empty lines
            table = np.loadtxt(lines, delimiter=delimiter, comments=None, quotechar='"', ndmin=2)
    except ValueError:
        return None
    if table.shape[1] != layout.width:
        return None
    return np.ascontiguousarray(table[:, layout.columns]).view(np.complex128)


def _parse_each(lines: list[str], layout: Layout, first_number: int) -> np.ndarray:
    dialect, samples = layout.dialect, []
    for number, line in enumerate(lines, first_number):
        if is_blank(line) or line in layout.titles:
            continue
        try:
            fields = dialect.split_complex(line) if layout.is_complex else dialect.split(line)
            # A remark after the numbers is harmless; another number means the columns have shifted.
            if any(re.match(r"\(?[-+]?\d", field) for field in fields[layout.width :]):
                raise ValueError(line)
            if layout.is_complex:
                samples.extend([dialect.complex_number(fields[column]) for column in layout.columns])
            else:
                samples.append(complex(*(dialect.number(fields[column]) for column in layout.columns)))
        except (ValueError, IndexError):
            raise InputError(
                f"line {number} is not I and Q like the other rows: {line.strip()!r:.80}; "
                "mend it, or start it with # to skip it"
            ) from None
    return np.array(samples, np.complex128)


def read(opening: Opening) -> tuple[Array, Description]:
    file = opening.open(opening.path)
    chunks = _chunks(file)
    head = next(chunks, [])
    layout = find_complex_layout(head[:_HEAD_LINES], opening.columns)
    if layout is None:
        _check_lengths(head, _MAX_LINE)
        layout = find_iq_layout(head[:_HEAD_LINES], opening.decimal, opening.columns)
    scratch, number = opening.scratch(), layout.first_line + 1
    with opening.progress_bar(os.fstat(file.fileno()).st_size) as bar:
        for lines in chain([head[layout.first_line :]], chunks):
            samples = _parse_plain(lines, layout)
            if samples is None:
                samples = _parse_each(lines, layout, number)
            append_to_scratch(scratch, to_single(samples).tobytes())
            number += len(lines)
            bar.update(file.tell() - bar.n)
    if layout.is_complex and (width := len(layout.columns)) > 1:
        table = on_disk(scratch, 0, np.dtype(np.complex64), (scratch.tell() // 8 // width, width))
        return as_pulses(table, opening), Description()
    vector = on_disk(scratch, 0, np.dtype(np.complex64), (scratch.tell() // 8,))
    return as_pulses(vector, replace(opening, pulse_axis=0)), Description()
