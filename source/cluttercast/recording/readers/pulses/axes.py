"""Works out which axis of somebody's array is which, or says that it cannot."""

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import replace

from cluttercast.errors import InputError
from cluttercast.recording.arrays import Array, arranged, folded, middle, paired
from cluttercast.recording.readers.opening import Opening
from cluttercast.recording.readers.pulses.time_or_range import (
    FOLDED_TIME,
    is_interleaved,
    is_one_series,
    time_axis,
)

REAL_VALUED = "its samples are real-valued; complex I/Q is needed, since the phase carries the Doppler"

# What files call their axes. Plain "time" is the pulse axis only where no name is clearer.
_PULSE_NAMES = (r"^(?!.*(range|per.?pulse|fast)).*(pulse|sweep|chirp|slow)", r"^(n_?)?times?$")
_CELL_NAME = r"range|gate|cell|fast"
_PAIR_NAME = r"^(n_?)?(iq|i_q|ri|re_?im|real_?imag|complex)$"

log = logging.getLogger(__name__)


def shape_text(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))


def as_written(opening: Opening) -> Opening:
    """The options for an array of our own, whose axes are not in doubt."""
    return replace(opening, pulse_axis=0, allow_real=True, expect=None, fold=False)


def _named(names: Sequence[str], pattern: str) -> int | None:
    found = [axis for axis, name in enumerate(names) if re.search(pattern, name, re.IGNORECASE)]
    return found[0] if len(found) == 1 else None


def _fits(shape: tuple[int, ...], axis: int, pulse: tuple[int, int]) -> bool:
    rest = [length for other, length in enumerate(shape) if other != axis]
    return sorted(length for length in rest if length > 1) == sorted(n for n in pulse if n > 1)


def _as_complex(array: Array, opening: Opening, names: Sequence[str]) -> Array:
    """Take I and Q from an axis of length 2: the one named so, or else the first or the last."""
    shape, named = array.shape, _named(names, _PAIR_NAME)
    if named is not None and shape[named] == 2:
        return paired(array, named)
    ends = [axis for axis in (0, len(shape) - 1) if shape[axis] == 2]
    has_pair = len(ends) == 1 and ends != [opening.pulse_axis]
    if opening.allow_real:
        # A texture is seldom negative, and one that fits the scenario is not in doubt.
        may_pair = has_pair and opening.expect and not _fits(shape, 0, opening.expect)
        if not (may_pair and (middle(array, 4096) < 0).any()):
            return array
    elif not has_pair:
        raise InputError(REAL_VALUED)
    log.warning("%s: taking the axis of length 2 as I and Q", opening.path)
    return paired(array, ends[0])


def _ambiguous(shape: tuple[int, ...], one: int, other: int, why: str = "") -> InputError:
    return InputError(
        f"the pulse axis of its {shape_text(shape)} array is ambiguous{why}; give --pulse-axis {one} for "
        f"{shape[one]:,} pulses or --pulse-axis {other} for {shape[other]:,}"
    )


def _axis_by_scenario(array: Array, opening: Opening, axes: list[int], expect: tuple[int, int]) -> int:
    """The axis that leaves a pulse of the expected shape; else the first. `axes` are those longer than 1."""
    shape, pulse = array.shape, (expect[0], opening.cells or expect[1])
    if len(axes) == 1:
        return axes[0] if shape[axes[0]] > math.prod(pulse) else 0
    fitting = [axis for axis in range(len(shape)) if _fits(shape, axis, pulse)]
    if fitting and 0 not in fitting:
        return _taken(fitting[-1], shape, opening, "that fits the scenario")
    if fitting == [0]:
        return 0
    return _unless_belied(0, array, opening, may_refuse=not (fitting or opening.fold))


def _axis_by_shape(array: Array, opening: Opening, axes: list[int]) -> int:
    """By the number of cells, if that is given; else the first axis if it is the longest."""
    shape, cells, first = array.shape, opening.cells, axes[0]
    if len(shape) > 1 and shape[0] == 1 and shape[-1] == cells:
        return 0  # one pulse
    if len(axes) == 1 or shape[axes[-1]] == cells:
        return first
    rival = max(axes[1:], key=lambda axis: shape[axis])
    if shape[first] > shape[rival]:
        return _unless_belied(first, array, opening, may_refuse=True)
    if shape[first] == cells:
        return axes[-1]
    found = time_axis(array)
    if found and found.is_sure:
        return _taken(found.axis, shape, opening, "the samples are coherent along it")
    raise _ambiguous(shape, first, rival)


def _unless_belied(axis: int, array: Array, opening: Opening, *, may_refuse: bool) -> int:
    """`axis`, with a warning or a refusal if the samples say that time runs along another."""
    found = time_axis(array)
    if not found or found.axis == axis:
        return axis
    if array.shape[axis] == opening.cells:
        return found.axis
    if found.is_sure and may_refuse:
        raise _ambiguous(
            array.shape, axis, found.axis, f", as the samples are coherent along axis {found.axis}"
        )
    template = "%s: taking axis %d as time, though axis %d looks more like it; see --pulse-axis"
    log.warning(template, opening.path, axis, found.axis)
    return axis


def _taken(axis: int, shape: tuple[int, ...], opening: Opening, why: str) -> int:
    template = "%s: taking axis %d of its %s array as time, since %s; see --pulse-axis"
    log.warning(template, opening.path, axis, shape_text(shape), why)
    return axis


def _pulse_axis(array: Array, opening: Opening, names: Sequence[str], axes: list[int]) -> int:
    """The user's word counts most, then the file's names, then the caller's scenario."""
    shape, given = array.shape, opening.pulse_axis
    if given is not None:
        if not -len(shape) <= given < len(shape):
            raise InputError(f"--pulse-axis {given} is not an axis of its {shape_text(shape)} array")
        return given % len(shape)
    for pattern in _PULSE_NAMES:
        if (named := _named(names, pattern)) is not None:
            return named
    if len(axes) == 2 and (cell := _named(names, _CELL_NAME)) in axes:
        return axes[1] if cell == axes[0] else axes[0]
    if opening.expect:
        return _axis_by_scenario(array, opening, axes, opening.expect)
    return _axis_by_shape(array, opening, axes)


def _folded(array: Array, time: int, opening: Opening) -> Array:
    """One run of samples, as pulses. The scenario's cells are taken only if the samples bear them out."""
    shape, length = opening.flat_shape, array.shape[time]
    pulses = folded(arranged(array, [time]), shape)
    if not opening.cells and (is_one_series(pulses) if len(array.shape) == 1 else not is_interleaved(pulses)):
        raise InputError(FOLDED_TIME.format(cells=shape[1]))
    if length % math.prod(shape):
        raise InputError(f"its {length:,} samples are not whole pulses of {math.prod(shape)} cells")
    return pulses


def as_pulses(array: Array, opening: Opening, names: Sequence[str] = ()) -> Array:
    """The array as (pulses, channels, cells). `names` are those of its axes, if the file has them."""
    if not array.shape or 0 in array.shape:
        raise InputError("it holds no samples")
    if not array.is_complex:
        array = _as_complex(array, opening, names)
    shape, cells = array.shape, opening.cells
    axes = [axis for axis, length in enumerate(shape) if length > 1] or [0]
    time = _pulse_axis(array, opening, names, axes)
    others = [axis for axis in axes if axis != time]
    if len(others) > 2:
        raise InputError(f"its {shape_text(shape)} array has more axes than pulse, channel and cell")
    if not others and opening.flat_shape != (1, 1):
        return _folded(array, time, opening)
    if (cell := _named(names, _CELL_NAME)) in others:
        others.sort(key=lambda axis: axis == cell)
    elif time != 0:  # the shorter axis is the channel, unless the number of cells is known
        known = cells or (opening.expect and opening.expect[1])
        others.sort(key=lambda axis: (shape[axis] == known, shape[axis]))
    array = arranged(array, [time, *[None] * (2 - len(others)), *others])
    if cells is not None and array.shape[2] != cells:
        raise InputError(f"its {shape_text(shape)} array does not have {cells} cells")
    return array
