"""The table of file formats, and which of them a file has: by its content, and then by its name."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from cluttercast.errors import InputError
from cluttercast.recording.arrays import Array
from cluttercast.recording.description import Description
from cluttercast.recording.readers import sample_types
from cluttercast.recording.readers.formats import (
    foreign,
    gnuradio,
    hdf5,
    mat4,
    mat5,
    netcdf,
    npy,
    npz,
    raw,
    sigmf,
    text,
    wav,
)
from cluttercast.recording.readers.opening import Opening
from cluttercast.recording.recording import naming

_HEAD_BYTES = 8192


def _never(_: object) -> bool:
    return False


class FileFormat(NamedTuple):
    name: str  # completes "it is a damaged or incomplete ...", if `read` raises DamagedError
    read: Callable[[Opening], tuple[Array, Description]]  # (pulses, channels, cells)
    recognises: Callable[[bytes], bool] = _never  # from the first bytes, and never those of bare samples
    suffixes: tuple[str, ...] = ()  # for a file that no format recognises
    claims: Callable[[Path], bool] = _never  # one of a pair of files, whatever it holds


_RAW = FileFormat("raw file", raw.read, suffixes=sample_types.SUFFIXES)
#: The first row that fits is taken. IPIX is no row: it is a way to fill NetCDF or HDF5, read by `named`.
FORMATS = [
    FileFormat(".npy file", npy.read, npy.recognises, suffixes=(".npy",)),
    FileFormat("zip archive", npz.read, npz.recognises, suffixes=(".npz",)),
    FileFormat("SigMF recording", sigmf.read, sigmf.recognises, suffixes=sigmf.SUFFIXES, claims=sigmf.claims),
    FileFormat("HDF5 file", hdf5.read, hdf5.recognises),
    FileFormat("MAT-file", mat5.read, mat5.recognises, suffixes=(".mat",)),
    FileFormat("MAT-file of level 4", mat4.read, mat4.recognises),
    FileFormat("NetCDF file", netcdf.read, netcdf.recognises),
    FileFormat("WAV file", wav.read, wav.recognises),
    FileFormat("GNU Radio file-meta recording", gnuradio.read, gnuradio.recognises, claims=gnuradio.claims),
    _RAW,
]
# Text stands apart, since a scenario is text too, and so are some of the containers that we refuse.
_TEXT = FileFormat("text file", text.read, text.recognises, suffixes=(".txt", ".csv", ".tsv"))


def format_of(opening: Opening) -> FileFormat:
    """InputError if the file is empty, or a container that we do not read."""
    for row in FORMATS:
        if row.claims(opening.path):
            return row
    with opening.open(opening.path) as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise InputError("it is empty")
    for row in FORMATS:
        if row.recognises(head):
            return row
    foreign.refuse(head)
    if _TEXT.recognises(head):
        return _TEXT
    for row in FORMATS:
        if opening.suffix in row.suffixes:
            return row
    may_be_text = opening.suffix in _TEXT.suffixes or text.is_mostly_printable(head)
    return _TEXT if may_be_text and not opening.sample_type else _RAW


def is_recording(path: str | os.PathLike[str]) -> bool:
    """Whether this is named, or starts, as a binary recording or SigMF does, and so is no scenario."""
    path = Path(path)
    if any(path.suffix.lower() in row.suffixes for row in FORMATS):
        return True
    if not os.path.isfile(path):
        return False
    with naming(path), path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    return any(row.recognises(head) for row in FORMATS)
