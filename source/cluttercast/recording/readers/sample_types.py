"""SigMF's names for the types of bare samples."""

import re
from typing import NamedTuple

import numpy as np

from cluttercast.errors import InputError

# What GNU Radio, UHD and the SDR tools call these types.
_ALIASES = {"cfile": "cf32", "fc32": "cf32", "fc64": "cf64", "sc16": "ci16", "cs16": "ci16", "cs8": "ci8"}
SUFFIXES = tuple(f".{name}" for name in (*_ALIASES, *_ALIASES.values(), "cu8", "cf32_le", "ci16_le"))


def item_type(name: object, what: str) -> np.dtype:
    """The dtype of one sample of a type such as cf32_le, ci16_be or ru8. Little-endian unless it says."""
    text = str(name).strip().lower()
    match = re.fullmatch(r"([cr])(f32|f64|[iu](?:8|16|32))(_le|_be)?", _ALIASES.get(text, text))
    if not match:
        raise InputError(f"{what} is {name!r:.40}, not a sample type such as cf32_le or ci16_le")
    order, kind, size = ">" if match[3] == "_be" else "<", match[2][0], int(match[2][1:]) // 8
    if match[1] == "r":
        return np.dtype(f"{order}{kind}{size}")
    if kind == "f":
        return np.dtype(f"{order}c{2 * size}")
    return np.dtype([("i", f"{order}{kind}{size}"), ("q", f"{order}{kind}{size}")])


class StoredLevels(NamedTuple):
    zero: float
    full_scale: float


def levels(dtype: np.dtype) -> StoredLevels:
    part = dtype[0] if dtype.names else dtype
    full_scale = 2.0 ** (8 * part.itemsize - 1) if part.kind in "iu" else 1.0
    return StoredLevels(zero=full_scale if part.kind == "u" else 0.0, full_scale=full_scale)
