"""Reads the samples out of a file of named arrays, whichever container that is."""

import numpy as np

from cluttercast.errors import InputError
from cluttercast.recording.arrays import Array, changed, joined
from cluttercast.recording.description import Description
from cluttercast.recording.readers.named import ipix
from cluttercast.recording.readers.named.choosing import choose
from cluttercast.recording.readers.named.contents import Contents, Variable
from cluttercast.recording.readers.opening import Opening
from cluttercast.recording.readers.pulses.axes import as_pulses


def _load(contents: Contents, variable: Variable) -> Array:
    """The values, with NetCDF's marks for those that are missing and its packing into integers undone."""
    fill, scale, offset = (
        contents.number(f"{variable.name}.{key}") for key in ("_FillValue", "scale_factor", "add_offset")
    )

    if fill and variable.dtype and variable.dtype.kind == "u":
        fill %= 1 << 8 * variable.dtype.itemsize  # classic NetCDF stores it as signed

    def unpack(parts: np.ndarray) -> None:
        if fill:  # a fill of 0 cannot be told from a sample of 0
            parts[parts == np.float32(fill)] = np.nan
        parts *= np.float32(scale or 1)
        parts += np.float32(offset or 0)

    return changed(variable.load(), unpack) if fill or scale or offset else variable.load()


def read_named(opening: Opening, contents: Contents) -> tuple[Array, Description]:
    if ipix.recognises(contents):
        return ipix.read(opening, contents)
    first, *others = choose(contents.variables, opening.variable)
    array = _load(contents, first)
    if others:
        if len(others) > 1 or first.shape != others[0].shape or first.is_complex or others[0].is_complex:
            raise InputError("--variable takes one array, or two real ones of the same size")
        array = joined(array, _load(contents, others[0]))
    rate_hz = contents.sample_rate_hz() if opening.series else None
    description = Description(prf_hz=contents.prf_hz(first.name), sample_rate_hz=rate_hz)
    return as_pulses(array, opening, first.axes), description
