"""The named arrays of a MAT-file, HDF5, NetCDF or .npz, their attributes, and what states the PRF."""

import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from cluttercast.recording.arrays import Array

MAX_VARIABLES = 10_000
TOO_MANY_VARIABLES = f"it has more than {MAX_VARIABLES:,} variables"
MAX_STRUCT_DEPTH = 8

_RATE = re.compile(r"(prf|pulserep(?:etition)?(?:frequency|freq|rate))(hz|khz)?|(pri|prt)(s|ms|us)?")
_SAMPLE_RATE = re.compile(r"(fs|samp(le|ling)?(rate|freq(uency)?))(hz)?")
_HERTZ = {"hz": 1, "hertz": 1, "s1": 1, "1s": 1, "khz": 1e3, "kilohertz": 1e3}
_PER_SECOND = {"s": 1, "sec": 1, "second": 1, "seconds": 1, "ms": 1e3, "us": 1e6}


class Variable(NamedTuple):
    """An array before its values are read."""

    name: str  # with dots for the fields of a struct, or for groups
    shape: tuple[int, ...]
    is_complex: bool
    load: Callable[[], Array]
    axes: tuple[str, ...] = ()  # their names, if the file has them
    dtype: np.dtype | None = None  # as stored, in NetCDF and HDF5


def _plain(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


class Contents(NamedTuple):
    variables: list[Variable]
    attributes: Mapping[str, Any]  # by dotted name, such as iq.units

    def text(self, name: str) -> str:
        """An attribute's text in lower case, or nothing."""
        values = np.ravel(self.attributes.get(name, ""))
        value = values[0] if len(values) else ""
        return (value.decode("latin-1") if isinstance(value, bytes) else str(value)).strip("\0 ").lower()

    def number(self, name: str) -> float | None:
        """The value of an attribute, or of a variable that holds one real number."""
        with suppress(ValueError, TypeError, OverflowError):
            if name in self.attributes:
                return float(np.asarray(self.attributes[name]).item())
        for variable in self.variables:
            if variable.name == name and math.prod(variable.shape) == 1 and not variable.is_complex:
                value = variable.load().read((slice(0, 1),) * len(variable.shape)).item()
                return float(f"{value:.7g}")  # it was read in single precision
        return None

    def true_dtype(self, name: str, stored: np.dtype) -> np.dtype:
        """NetCDF may store unsigned values as signed, and say so in an attribute."""
        is_unsigned = stored.kind == "i" and self.text(f"{name}._Unsigned") == "true"
        return np.dtype(stored.str.replace("i", "u")) if is_unsigned else stored

    def sample_rate_hz(self) -> float | None:
        """The sample rate that is stated, as `fs` or `sample_rate` say, unless two differ."""
        names = (*self.attributes, *(variable.name for variable in self.variables))
        rates = {
            self.number(name) for name in names if _SAMPLE_RATE.fullmatch(_plain(name.rpartition(".")[2]))
        }
        return rates.pop() if len(rates) == 1 else None

    def prf_hz(self, samples: str = "") -> float | None:
        """The PRF that is stated nearest to the variable `samples`, unless two there differ."""
        found: dict[tuple[int, bool], set[float]] = {}
        for name in (*self.attributes, *(variable.name for variable in self.variables)):
            owner, _, key = name.rpartition(".")
            match = _RATE.fullmatch(_plain(key))
            value = self.number(name) if match else None
            if not match or value is None or not 0 < value < math.inf:
                continue
            is_frequency = bool(match[1])  # or else the time between pulses
            unit = match[2] or match[4] or _plain(self.text(f"{name}.units") or self.text(f"{name}_units"))
            factor = _HERTZ.get(unit or "hz") if is_frequency else _PER_SECOND.get(unit)
            if factor:
                nearness = len(owner) if not owner or f"{samples}.".startswith(f"{owner}.") else 0
                prf_hz = value * factor if is_frequency else factor / value
                found.setdefault((nearness, is_frequency), set()).add(float(f"{prf_hz:.9g}"))
        nearest = found[max(found)] if found else set()
        return nearest.pop() if len(nearest) == 1 else None
