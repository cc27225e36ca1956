"""Which of a file's named arrays holds the samples, or which two hold I and Q."""

import math
import re
from collections.abc import Sequence

from cluttercast.errors import InputError
from cluttercast.recording.arrays import IQ_NAMES
from cluttercast.recording.readers.named.contents import Variable
from cluttercast.recording.readers.pulses.axes import shape_text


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
