"""Opens a file of samples.

`formats` has a reader for each kind of file. Those share `named`, which finds the samples among a file's
named arrays, and `pulses`, which tells pulse from channel and cell.
"""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from cluttercast.errors import InputError
from cluttercast.recording.readers.formats import format_of
from cluttercast.recording.readers.opening import DamagedError, Opening
from cluttercast.recording.readers.plausibility import check_counts
from cluttercast.recording.readers.pulses.axes import REAL_VALUED
from cluttercast.recording.recording import Recording, naming

_MAX_PULSE_SAMPLES = 1 << 24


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
    series: bool = False,
) -> Recording:
    """Open a file of samples, whatever its format. Each option settles what a file leaves open.

    variable: the array to read, "I,Q" for two, or IPIX's polarisation. pulse_axis: the axis of time.
    sample_type: of a raw file, as SigMF spells it. cells: in each pulse. decimal: "point" or "comma", in
    text. columns: the names or numbers (from 1) of I and Q in text. allow_real: accept real values.
    expect: the (channels, cells) of the caller's scenario; time is the first axis unless only another fits.
    fold: a file that is one run of samples has pulses of the shape `expect`, not of one cell.
    series: the file is one signal, such as a waveform, so a rate that it states is `sample_rate_hz`.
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
            series=series,
        )
        file_format = format_of(opening)
        try:
            array, description = file_format.read(opening)
        except DamagedError as damage:
            detail = f" ({damage})" if damage.args else ""
            raise InputError(f"it is a damaged or incomplete {file_format.name}{detail}") from None
        if 0 in array.shape:
            raise InputError("it holds no whole pulse")
        if not array.is_complex and not allow_real:
            raise InputError(REAL_VALUED)
        if array.shape[1] * array.shape[2] > _MAX_PULSE_SAMPLES:
            raise InputError(f"a pulse has more than {_MAX_PULSE_SAMPLES:,} samples; check --pulse-axis")
        if description.manifest is None and not series:
            check_counts(array, path)
        return Recording(path, array, description, resources.pop_all())
