"""Picks the reader for a file, by its content and then by its name."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path

from cluttercast.errors import InputError
from cluttercast.recording.arrays import Array
from cluttercast.recording.description import Description
from cluttercast.recording.readers import iq_text, matlab, npy, raw, sigmf
from cluttercast.recording.readers.axes import REAL_VALUED
from cluttercast.recording.readers.request import Request
from cluttercast.recording.recording import Recording, naming
from cluttercast.text import encoding_of

_MAX_PULSE_SAMPLES = 1 << 24
_FOREIGN = {
    b"PK\x03\x04": "a zip archive (.npz and .xlsx are too); unpack it, or save the samples as .npy or .csv",
    b"\x1f\x8b\x08": "compressed with gzip; unpack it first",
    b"\xfd7zXZ": "compressed with xz; unpack it first",
    b"RIFF": "a WAV file; convert it to SigMF, for example with sigmf_convert",
    b"CDF\x01": "a NetCDF file; save its samples as .npy",
}


def _is_text(head: bytes) -> bool:
    text = head.decode(encoding_of(head), errors="replace")
    return "\0" not in text and sum(" " <= c <= "~" or c.isspace() for c in text) > 0.75 * len(text)


def _reader_for(request: Request) -> Callable[[Request], tuple[Array, Description]]:
    suffix = request.path.suffix.lower()
    if suffix in sigmf.SUFFIXES:
        return sigmf.read
    with request.open(request.path) as file:
        head = file.read(4096)
    if not head:
        raise InputError("it is empty")
    if head.startswith(b"\x93NUMPY") or suffix == ".npy":
        return npy.read
    if head.startswith((b"MATLAB ", b"# Created by Octave")) or suffix == ".mat":
        return matlab.read
    if request.sample_type or suffix in raw.SUFFIXES:
        return raw.read
    for mark, what in _FOREIGN.items():
        if head.startswith(mark):
            raise InputError(f"it is {what}")
    if suffix in (".txt", ".csv", ".tsv") or _is_text(head):
        return iq_text.read
    raise InputError("its name does not tell the sample type; give --sample-type, such as cf32 or ci16")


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
) -> Recording:
    """Open SigMF, .npy, .mat, raw samples or I/Q text. Each option settles what a file leaves open.

    variable: of a .mat file, or "I,Q" for two. pulse_axis: the axis of an array along which time runs.
    sample_type: of a raw file, as SigMF spells it. cells: in each pulse. decimal: "point" or "comma", in
    text. columns: the names or numbers (from 1) of I and Q in text. allow_real: accept real values.
    expect: the (channels, cells) of the caller's scenario; time is the first axis unless only another fits.
    """
    path = Path(path)
    if cells is not None and not 1 <= cells <= _MAX_PULSE_SAMPLES:
        raise InputError(f"--cells-per-pulse must be from 1 to {_MAX_PULSE_SAMPLES:,}, not {cells}")
    with naming(path), ExitStack() as resources:
        request = Request(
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
        )
        array, description = _reader_for(request)(request)
        if 0 in array.shape:
            raise InputError("it holds no whole pulse")
        if not array.is_complex and not allow_real:
            raise InputError(REAL_VALUED)
        if array.shape[1] * array.shape[2] > _MAX_PULSE_SAMPLES:
            raise InputError(f"a pulse has more than {_MAX_PULSE_SAMPLES:,} samples; check --pulse-axis")
        return Recording(path, array, description, resources.pop_all())
