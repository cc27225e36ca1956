"""Classic NetCDF, with 32-bit or 64-bit offsets. NetCDF-4 is HDF5."""

import re
import warnings
from functools import partial
from typing import IO, Any

import numpy as np

from cluttercast.errors import InputError
from cluttercast.recording.arrays import Array, on_disk
from cluttercast.recording.description import Description
from cluttercast.recording.readers.named import read_named
from cluttercast.recording.readers.named.contents import MAX_VARIABLES, TOO_MANY_VARIABLES, Contents, Variable
from cluttercast.recording.readers.opening import DamagedError, Opening


def recognises(head: bytes) -> bool:
    """The mark, the count of records, and the start of the list of dimensions."""
    return bool(re.match(rb"CDF[\x01\x02]....\0\0\0\x0a\0\0", head, re.DOTALL))


def _variable(file: IO[bytes], name: str, stored: Any, contents: Contents) -> Variable:
    """SciPy maps the file. Only the place of the values is taken from the map, and they are read plainly."""
    data = whole = stored.data
    while isinstance(whole.base, np.ndarray):
        whole = whole.base
    dtype, shape = contents.true_dtype(name, data.dtype), data.shape or (1,)
    row_bytes = data.strides[0] if stored.isrec else None
    load = partial(on_disk, file, data.ctypes.data - whole.ctypes.data, dtype, shape, row_bytes=row_bytes)
    return Variable(name, shape, is_complex=False, load=load, axes=stored.dimensions, dtype=dtype)


def _contents(file: IO[bytes], netcdf: Any) -> Contents:
    if len(netcdf.variables) > MAX_VARIABLES:
        raise InputError(TOO_MANY_VARIABLES)
    attributes = dict(netcdf._attributes)
    contents = Contents([], attributes)
    for name, stored in netcdf.variables.items():
        attributes.update({f"{name}.{key}": value for key, value in stored._attributes.items()})
        if stored.data.dtype.kind in "if":
            contents.variables.append(_variable(file, name, stored, contents))
    return contents


def read(opening: Opening) -> tuple[Array, Description]:
    from scipy.io import netcdf_file

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a map that is left open by a damaged file
        try:
            with netcdf_file(opening.open(opening.path), mmap=True) as netcdf:
                contents = _contents(opening.open(opening.path), netcdf)
            problem = None
        except InputError:
            raise
        except (ValueError, TypeError, LookupError, AttributeError, OverflowError, MemoryError) as error:
            problem = f"{error!s:.100}"
    if problem is not None:  # raised only here, so that no traceback keeps the map alive to warn later
        raise DamagedError(problem)
    return read_named(opening, contents)
