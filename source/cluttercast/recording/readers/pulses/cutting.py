"""Cuts a stream of samples into pulses, for the formats that have no axis of cells."""

import logging
import math
from collections.abc import Callable

from cluttercast.recording.arrays import Array, arranged
from cluttercast.recording.description import Description
from cluttercast.recording.readers.opening import Opening
from cluttercast.recording.readers.pulses.captures import CaptureLog
from cluttercast.recording.readers.pulses.time_or_range import FOLDED_TIME, is_one_series

log = logging.getLogger(__name__)


def whole_pulses(opening: Opening, size_bytes: int, pulse_bytes: int) -> int:
    pulses, rest = divmod(max(size_bytes, 0), pulse_bytes)
    if pulses and rest:
        log.warning("%s: ignoring the last %d bytes, which are not a whole pulse", opening.path, rest)
    return pulses


def as_stream(
    opening: Opening, stored: Callable[[tuple[int, int]], Array], streams: int, capture_log: CaptureLog
) -> tuple[Array, Description]:
    """`stored(shape)` gives the file's values as rows of that shape; `streams` of them make one sample.

    Streams are our cells, unless each of them is said to run through the cells of a pulse.
    """
    if opening.series:
        return stored((1, streams)), Description(sample_rate_hz=capture_log.rate)
    channels, cells = opening.flat_shape
    gates = None if opening.cells else capture_log.gates()
    if gates and not opening.fold:
        template = "%s: taking each capture of %d samples as a pulse; --cells-per-pulse overrides that"
        log.warning(template, opening.path, gates)
    if streams == 1:
        shape = (channels, cells) if gates in (None, channels * cells) else (1, gates)
        array, per_pulse = stored(shape), math.prod(shape)
    elif gates or streams == channels or opening.cells not in (None, streams):
        per_pulse = gates or cells
        array = arranged(stored((per_pulse, streams)), [0, 2, 1])
    else:
        array, per_pulse = stored((1, streams)), 1
    if per_pulse > 1 and not (opening.cells or capture_log.rate) and is_one_series(array):
        log.warning("%s: %s", opening.path, FOLDED_TIME.format(cells=cells))
    return array, capture_log.describe(per_pulse, opening.path)
