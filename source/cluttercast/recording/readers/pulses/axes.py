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
    """The opening for an array of our own, whose axes are not in doubt."""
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


def _pulse_axis(array: Array, opening: Opening, axes: list[int]) -> int:
    """By the shape that a pulse is said to have; else the first axis, unless the samples say otherwise."""
    shape, cells, first = array.shape, opening.cells, axes[0]
    is_open = not opening.expect
    if opening.expect:
        pulse = (opening.expect[0], cells or opening.expect[1])
        fitting = [axis for axis in range(len(shape)) if _fits(shape, axis, pulse)]
        if fitting and 0 not in fitting and len(axes) > 1:
            return _taken(fitting[-1], shape, opening, "that fits the scenario")
        if len(axes) == 1 and shape[first] > math.prod(pulse):
            return first
        if fitting == [0] or len(axes) == 1:
            return 0
        first, is_open = 0, not (fitting or opening.fold)
    elif len(shape) > 1 and shape[0] == 1 and shape[-1] == cells:
        return 0  # one pulse
    elif len(axes) == 1 or shape[axes[-1]] == cells:
        return first
    is_longest = all(shape[first] > shape[other] for other in axes[1:])
    if not opening.expect and not is_longest and shape[first] == cells:
        return axes[-1]
    found = time_axis(array)
    if not opening.expect and not is_longest:
        if found and found.is_sure:
            return _taken(found.axis, shape, opening, "the samples are coherent along it")
        raise _ambiguous(shape, first, max(axes[1:], key=lambda axis: shape[axis]))
    if found and found.axis != first:
        if shape[first] == cells:
            return found.axis
        if found.is_sure and is_open:
            raise _ambiguous(
                shape, first, found.axis, f", as the samples are coherent along axis {found.axis}"
            )
        template = "%s: taking axis %d as time, though axis %d looks more like it; see --pulse-axis"
        log.warning(template, opening.path, first, found.axis)
    return first


def _taken(axis: int, shape: tuple[int, ...], opening: Opening, why: str) -> int:
    template = "%s: taking axis %d of its %s array as time, since %s; see --pulse-axis"
    log.warning(template, opening.path, axis, shape_text(shape), why)
    return axis


def _named_pulse_axis(names: Sequence[str], axes: list[int]) -> int | None:
    found = [axis for pattern in _PULSE_NAMES if (axis := _named(names, pattern)) is not None]
    if len(axes) == 2 and (cell := _named(names, _CELL_NAME)) in axes:
        found += [axis for axis in axes if axis != cell]
    return found[0] if found else None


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
    shape, cells, time = array.shape, opening.cells, opening.pulse_axis
    axes = [axis for axis, length in enumerate(shape) if length > 1] or [0]
    if time is None:
        time = _named_pulse_axis(names, axes)
    if time is None:
        time = _pulse_axis(array, opening, axes)
    elif not -len(shape) <= time < len(shape):
        raise InputError(f"--pulse-axis {time} is not an axis of its {shape_text(shape)} array")
    time %= len(shape)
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
