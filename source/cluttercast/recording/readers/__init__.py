"""Picks the reader for a file, by its content and then by its name."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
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
    matlab,
    netcdf,
    npy,
    npz,
    raw,
    sigmf,
    text,
    wav,
)
from cluttercast.recording.readers.opening import Opening
from cluttercast.recording.readers.plausibility import check_counts
from cluttercast.recording.readers.pulses.axes import REAL_VALUED
from cluttercast.recording.recording import Recording, naming

_MAX_PULSE_SAMPLES = 1 << 24
_HEAD_BYTES = 8192


class FileFormat(NamedTuple):
    read: Callable[[Opening], tuple[Array, Description]]  # (pulses, channels, cells)
    recognises: Callable[[bytes], bool]  # from the first bytes, and never those of bare samples
    suffixes: tuple[str, ...] = ()  # for a file that no format recognises


_FORMATS = (
    FileFormat(npy.read, npy.recognises, (".npy",)),
    FileFormat(npz.read, npz.recognises, (".npz",)),
    FileFormat(sigmf.read, sigmf.recognises, sigmf.SUFFIXES),
    FileFormat(hdf5.read, hdf5.recognises),
    FileFormat(matlab.read, matlab.recognises, (".mat",)),
    FileFormat(mat4.read, mat4.recognises),
    FileFormat(netcdf.read, netcdf.recognises),
    FileFormat(wav.read, wav.recognises),
    FileFormat(gnuradio.read, gnuradio.recognises),
)


def _reader_for(opening: Opening) -> Callable[[Opening], tuple[Array, Description]]:
    suffix = opening.path.suffix.lower()
    if suffix in sigmf.SUFFIXES[:2]:
        return sigmf.read
    with opening.open(opening.path) as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise InputError("it is empty")
    if gnuradio.detached_header(opening.path):
        return gnuradio.read
    if known := next((row for row in _FORMATS if row.recognises(head)), None):
        return known.read
    foreign.refuse(head)
    if text.recognises(head):
        return text.read
    if named := next((row for row in _FORMATS if suffix in row.suffixes), None):
        return named.read
    is_raw = opening.sample_type or suffix in sample_types.SUFFIXES
    return text.read if not is_raw and text.may_be_text(head, suffix) else raw.read


def is_recording(path: str | os.PathLike[str]) -> bool:
    """Whether this is named, or starts, as a binary recording or SigMF does, and so is no scenario."""
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix in sample_types.SUFFIXES or any(suffix in row.suffixes for row in _FORMATS):
        return True
    if not os.path.isfile(path):
        return False
    with naming(path), path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    return any(row.recognises(head) for row in _FORMATS)


def open_recording(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    pulse_axis: int | None = None,
    sample_type: str | None = None,
    cells: int | None = None,
    decimal: str | None = None,
    columns: str | Sequence[str | int] | None = None,
    allow_real: bool = False,
    progress: bool = False,
    expect: tuple[int, int] | None = None,
    fold: bool = False,
) -> Recording:
    """Open a file of samples, whatever its format. Each option settles what a file leaves open.

    variable: the array to read, "I,Q" for two, or IPIX's polarisation. pulse_axis: the axis of time.
    sample_type: of a raw file, as SigMF spells it. cells: in each pulse. decimal: "point" or "comma", in
    text. columns: the names or numbers (from 1) of I and Q in text. allow_real: accept real values.
    expect: the (channels, cells) of the caller's scenario; time is the first axis unless only another fits.
    fold: a file that is one run of samples has pulses of the shape `expect`, not of one cell.
    """
    path = Path(path)
    if cells is not None and not 1 <= cells <= _MAX_PULSE_SAMPLES:
        raise InputError(f"--cells-per-pulse must be from 1 to {_MAX_PULSE_SAMPLES:,}, not {cells}")
    with naming(path), ExitStack() as resources:
        opening = Opening(
            path,
            resources,
            variable=variable,
            pulse_axis=pulse_axis,
            sample_type=sample_type,
            cells=cells,
            decimal=decimal,
            columns=columns,
            allow_real=allow_real,
            progress=progress,
            expect=expect,
            fold=fold,
        )
        array, description = _reader_for(opening)(opening)
        if 0 in array.shape:
            raise InputError("it holds no whole pulse")
        if not array.is_complex and not allow_real:
            raise InputError(REAL_VALUED)
        if array.shape[1] * array.shape[2] > _MAX_PULSE_SAMPLES:
            raise InputError(f"a pulse has more than {_MAX_PULSE_SAMPLES:,} samples; check --pulse-axis")
        if description.manifest is None:
            check_counts(opening, array)
        return Recording(path, array, description, resources.pop_all())
