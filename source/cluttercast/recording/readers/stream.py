"""Cuts a stream of samples into pulses, for the formats that have no axis of cells."""

import logging
import math
from collections.abc import Callable

from cluttercast.recording.arrays import Array, arranged
from cluttercast.recording.description import Description
from cluttercast.recording.readers.captures import CaptureLog
from cluttercast.recording.readers.coherence import FOLDED_TIME, is_one_series
from cluttercast.recording.readers.request import Request

log = logging.getLogger(__name__)


def whole_pulses(request: Request, size_bytes: int, pulse_bytes: int) -> int:
    pulses, rest = divmod(max(size_bytes, 0), pulse_bytes)
    if pulses and rest:
        log.warning("%s: ignoring the last %d bytes, which are not a whole pulse", request.path, rest)
    return pulses


def as_stream(
    request: Request, stored: Callable[[tuple[int, int]], Array], streams: int, capture_log: CaptureLog
) -> tuple[Array, Description]:
    """`stored(shape)` gives the file's values as rows of that shape; `streams` of them make one sample.

    Streams are our cells, unless each of them is said to run through the cells of a pulse.
    """
    channels, cells = request.flat_shape
    gates = None if request.cells else capture_log.gates()
    if gates and not request.fold:
        template = "%s: taking each capture of %d samples as a pulse; --cells-per-pulse overrides that"
        log.warning(template, request.path, gates)
    if streams == 1:
        shape = (channels, cells) if gates in (None, channels * cells) else (1, gates)
        array, per_pulse = stored(shape), math.prod(shape)
    elif gates or streams == channels or request.cells not in (None, streams):
        per_pulse = gates or cells
        array = arranged(stored((per_pulse, streams)), [0, 2, 1])
    else:
        array, per_pulse = stored((1, streams)), 1
    if per_pulse > 1 and not (request.cells or capture_log.rate) and is_one_series(array):
        log.warning("%s: %s", request.path, FOLDED_TIME.format(cells=cells))
    return array, capture_log.describe(per_pulse, request.path)
