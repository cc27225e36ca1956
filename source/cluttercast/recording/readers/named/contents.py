"""The named arrays of a MAT-file, HDF5, NetCDF or .npz: which holds the samples, and what states the PRF."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from cluttercast.errors import InputError
from cluttercast.recording.arrays import IQ_NAMES, Array
from cluttercast.recording.readers.pulses.axes import shape_text

MAX_VARIABLES = 10_000
TOO_MANY_VARIABLES = f"it has more than {MAX_VARIABLES:,} variables"
MAX_STRUCT_DEPTH = 8

_RATE = re.compile(r"(prf|pulserep(?:etition)?(?:frequency|freq|rate))(hz|khz)?|(pri|prt)(s|ms|us)?")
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

    def prf_hz(self, samples: str = "") -> float | None:
        """The PRF that is stated nearest to the variable `samples`, unless two there differ."""
        found: dict[tuple[int, bool], set[float]] = {}
        for name in (*self.attributes, *(variable.name for variable in self.variables)):
            owner, _, key = name.rpartition(".")
            match = _RATE.fullmatch(_plain(key))
            value = self.number(name) if match else None
            if not match or value is None or not 0 < value < math.inf:
                continue
            unit = match[2] or match[4] or _plain(self.text(f"{name}.units") or self.text(f"{name}_units"))
            if factor := _HERTZ.get(unit or "hz") if match[1] else _PER_SECOND.get(unit):
                nearness = len(owner) if not owner or f"{samples}.".startswith(f"{owner}.") else 0
                prf_hz = value * factor if match[1] else factor / value
                found.setdefault((nearness, bool(match[1])), set()).add(float(f"{prf_hz:.9g}"))
        nearest = found[max(found)] if found else set()
        return nearest.pop() if len(nearest) == 1 else None


def _listing(variables: list[Variable]) -> str:
    largest = sorted(variables, key=lambda variable: -math.prod(variable.shape))
    names = [f"{variable.name!r:.60} ({shape_text(variable.shape)})" for variable in largest[:6]]
    return ", ".join(names) + (", ..." if len(largest) > 6 else "") or "no numeric array"


def _pairs(arrays: list[Variable], names: Sequence[tuple[str, str]], between: str) -> list[list[Variable]]:
    """Real arrays whose names differ only as I and Q do, such as data_re and data_im."""
    by_words = {tuple(map(str.lower, re.split(between, variable.name))): variable for variable in arrays}
    pairs = []
    for words, variable in by_words.items():
        for real, imaginary in names:
            partner = by_words.get(tuple(imaginary if word == real else word for word in words))
            if partner and partner is not variable and partner.shape == variable.shape:
                pairs.append([variable, partner])
    return pairs


def choose(variables: list[Variable], wanted: str | None) -> list[Variable]:
    """One variable, or two that hold I and Q."""
    if wanted is not None:
        by_name = {variable.name: variable for variable in variables}
        names = [name.strip().strip("/").replace("/", ".") for name in wanted.split(",")]
        for name in names:
            if name not in by_name:
                raise InputError(f"it has no numeric variable {name!r}; it has {_listing(variables)}")
        return [by_name[name] for name in names]
    arrays = [variable for variable in variables if math.prod(variable.shape) > 1]
    real = [variable for variable in arrays if not variable.is_complex]
    choices = [[variable] for variable in arrays if variable.is_complex] + _pairs(real, IQ_NAMES[:3], r"[._]")
    # Names such as r and i, or rawI and rawQ, count only where nothing else does.
    choices = choices or _pairs(real, IQ_NAMES, r"[._ -]|(?<=[a-z])(?=[A-Z])")
    if len(choices) == 1:
        return choices[0]
    if choices:
        listing = _listing([variable for choice in choices for variable in choice])
        raise InputError(f"the variable is ambiguous: it has {listing}; choose with --variable")
    if not real:
        raise InputError("it has no numeric array outside cell arrays, struct arrays and objects")
    largest, *others = sorted(real, key=lambda variable: -math.prod(variable.shape))
    has_pair = len(largest.shape) > 1 and 2 in largest.shape
    if not others or (has_pair and math.prod(largest.shape) >= 2 * math.prod(others[0].shape)):
        return [largest]
    raise InputError(f"it has only real-valued arrays: {_listing(real)}; name one or two with --variable I,Q")
