"""Works out which axis of somebody's array is which, or says that it cannot."""

import logging

from cluttercast.errors import InputError
from cluttercast.recording.arrays import Array, arranged, folded, paired
from cluttercast.recording.readers.request import Request

REAL_VALUED = "its samples are real-valued; complex I/Q is needed, since the phase carries the Doppler"

log = logging.getLogger(__name__)


def shape_text(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))


def _as_complex(array: Array, request: Request) -> Array:
    """Take the first or last axis of a real array as I and Q, if it alone has length 2."""
    pairs = [axis for axis, length in enumerate(array.shape) if length == 2]
    if len(array.shape) < 2 or pairs not in ([0], [len(array.shape) - 1]) or pairs == [request.pulse_axis]:
        raise InputError(REAL_VALUED)
    log.warning("%s: taking the axis of length 2 as I and Q", request.path)
    return paired(array, pairs[0])


def _pulse_axis(shape: tuple[int, ...], axes: list[int], cells: int | None) -> int:
    if len(axes) == 1 or shape[axes[-1]] == cells or all(shape[axes[0]] > shape[other] for other in axes[1:]):
        return axes[0]
    if shape[axes[0]] == cells:
        return axes[-1]
    longest = max(axes[1:], key=lambda axis: shape[axis])
    raise InputError(
        f"the pulse axis of its {shape_text(shape)} array is ambiguous; give --pulse-axis {axes[0]} for "
        f"{shape[axes[0]]:,} pulses or --pulse-axis {longest} for {shape[longest]:,}"
    )


def _expected_axis(shape: tuple[int, ...], request: Request, expect: tuple[int, int]) -> int:
    """The first axis, unless only another one leaves pulses of the expected shape."""
    pulse = sorted(length for length in (expect[0], request.cells or expect[1]) if length > 1)
    for axis in (0, *range(len(shape) - 1, 0, -1)):
        if sorted(length for other, length in enumerate(shape) if other != axis and length > 1) == pulse:
            if axis and pulse:
                template = "%s: taking axis %d of its %s array as time, since that fits; see --pulse-axis"
                log.warning(template, request.path, axis, shape_text(shape))
            return axis
    return 0


def as_pulses(array: Array, request: Request) -> Array:
    """The array as (pulses, channels, cells). Unless time is first, the shorter axis is the channel."""
    if not array.shape or 0 in array.shape:
        raise InputError("it holds no samples")
    if not array.is_complex and not request.allow_real:
        array = _as_complex(array, request)
    shape, cells, time = array.shape, request.cells, request.pulse_axis
    axes = [axis for axis, length in enumerate(shape) if length > 1] or [0]
    if time is None and request.expect:
        time = _expected_axis(shape, request, request.expect)
    elif time is None:
        # (pulses, 1) is one cell and (1, cells) one pulse, if that is how many cells there are said to be.
        one_pulse = len(shape) > 1 and shape[0] == 1 and shape[-1] == cells
        time = 0 if one_pulse else _pulse_axis(shape, axes, cells)
    elif not -len(shape) <= time < len(shape):
        raise InputError(f"--pulse-axis {time} is not an axis of its {shape_text(shape)} array")
    time %= len(shape)
    others = [axis for axis in axes if axis != time]
    if len(others) > 2:
        raise InputError(f"its {shape_text(shape)} array has more axes than pulse, channel and cell")
    if not others and cells is not None and cells > 1:
        if shape[time] % cells:
            raise InputError(f"its {shape[time]:,} samples are not whole pulses of {cells} cells")
        return arranged(folded(arranged(array, [time]), cells), [0, None, 1])
    if time != 0 and request.expect and not cells:
        others.sort(key=lambda axis: shape[axis] != request.expect[0])  # type: ignore[index]
    elif time != 0:
        others.sort(key=lambda axis: (shape[axis] == cells, shape[axis]))
    array = arranged(array, [time, *[None] * (2 - len(others)), *others])
    if cells is not None and array.shape[2] != cells:
        raise InputError(f"its {shape_text(shape)} array does not have {cells} cells")
    return array
