"""HDF5, which is also inside NetCDF-4, MATLAB's save -v7.3 and Octave's save -hdf5."""

from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from cluttercast.errors import InputError
from cluttercast.recording.arrays import Array, Box, holds_complex, reversed_axes, to_single
from cluttercast.recording.description import Description
from cluttercast.recording.readers.named import read_named
from cluttercast.recording.readers.named.contents import (
    MAX_STRUCT_DEPTH,
    MAX_VARIABLES,
    TOO_MANY_VARIABLES,
    Contents,
    Variable,
)
from cluttercast.recording.readers.opening import Opening, damage_reported

if TYPE_CHECKING:
    import h5py

# Reads in time order cut across MATLAB's chunks; without room for a row of them each is unpacked often.
_CACHE_BYTES = 64 << 20
_MAX_CHUNK_BYTES = 512 << 20
_FAILURES = (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError)
_damage_reported = partial(
    damage_reported, "damaged or incomplete HDF5, or needs a filter that h5py lacks", _FAILURES
)


def recognises(head: bytes) -> bool:
    """The mark may follow a block of the user's own, such as MATLAB's title."""
    return any(head.startswith(b"\x89HDF\r\n\x1a\n", start) for start in (0, 512, 1024, 2048, 4096))


def _attributes(prefix: str, item: "h5py.HLObject") -> dict[str, Any]:
    """Those that hold one number or text."""
    found = {}
    for key in item.attrs:
        with suppress(*_FAILURES):
            stored = item.attrs.get_id(key)
            if stored.shape in ((), (1,), (1, 1)) and key not in ("DIMENSION_LIST", "REFERENCE_LIST"):
                found[f"{prefix}{key}"] = item.attrs[key]
    return found


def _axis_names(dataset: "h5py.Dataset") -> tuple[str, ...]:
    """Labels, or the dimensions of NetCDF-4."""
    with suppress(*_FAILURES):
        return tuple(
            axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else "") for axis in dataset.dims
        )
    return ()


def _variable(name: str, dataset: "h5py.Dataset", contents: Contents, column_major: bool) -> Variable | None:
    is_dimension = contents.text(f"{name}.NAME").startswith("this is a netcdf dimension")
    is_other = contents.text(f"{name}.MATLAB_class") in ("char", "logical") or "MATLAB_empty" in dataset.attrs
    if dataset.shape is None or is_dimension or is_other:
        return None
    if dataset.external or dataset.is_virtual:  # these would read other files
        return None
    try:
        is_complex = holds_complex(dataset.dtype)
    except InputError:
        return None
    dtype, shape = contents.true_dtype(name, dataset.dtype), dataset.shape or (1,)

    def read(box: Box) -> np.ndarray:
        with _damage_reported():
            values = dataset[box] if dataset.shape else np.array([dataset[()]])
            return to_single(values.astype(dtype, copy=False))

    def load() -> Array:
        with _damage_reported():
            if np.prod(dataset.chunks or 1, dtype=float) * dataset.dtype.itemsize > _MAX_CHUNK_BYTES:
                raise InputError(f"{name} is stored in chunks of more than {_MAX_CHUNK_BYTES >> 20} MiB")
        array = Array(shape, is_complex, read)
        return reversed_axes(array) if column_major else array

    if column_major:
        return Variable(name, shape[::-1], is_complex, load)
    return Variable(name, shape, is_complex, load, axes=_axis_names(dataset), dtype=dtype)


def _contents(opening: Opening) -> Contents:
    import h5py

    file = h5py.File(opening.path, "r", locking=False, rdcc_nbytes=_CACHE_BYTES, rdcc_nslots=100_003)
    groups, seen = [("", opening.resources.enter_context(file))], 0
    attributes = _attributes("", file)
    contents = Contents([], attributes)
    column_major = opening.suffix == ".mat"
    for prefix, group in groups:
        for key in group:
            seen += 1
            if seen > MAX_VARIABLES:
                raise InputError(TOO_MANY_VARIABLES)
            if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
                continue
            item, name = group[key], prefix + key
            column_major |= "OCTAVE_NEW_FORMAT" in item.attrs or "MATLAB_class" in item.attrs
            if "OCTAVE_NEW_FORMAT" in item.attrs:
                item = item["value"]
            attributes.update(_attributes(f"{name}.", item))
            if isinstance(item, h5py.Dataset):
                if variable := _variable(name, item, contents, column_major):
                    contents.variables.append(variable)
            elif isinstance(item, h5py.Group) and prefix.count(".") < MAX_STRUCT_DEPTH:
                groups.append((f"{name}.", item))
    return contents


def read(opening: Opening) -> tuple[Array, Description]:
    with _damage_reported():
        contents = _contents(opening)
    return read_named(opening, contents)
