"""Bare samples with no header."""

import logging
import math
import os

from cluttercast.errors import InputError
from cluttercast.recording.arrays import Array, on_disk, scaled
from cluttercast.recording.description import Description
from cluttercast.recording.readers.opening import Opening
from cluttercast.recording.readers.plausibility import likelier_type
from cluttercast.recording.readers.pulses.captures import CaptureLog
from cluttercast.recording.readers.pulses.cutting import as_stream, whole_pulses
from cluttercast.recording.readers.sample_types import SUFFIXES, item_type, levels

log = logging.getLogger(__name__)


def read(opening: Opening) -> tuple[Array, Description]:
    file = opening.open(opening.path)
    size = file.seek(0, os.SEEK_END)
    if not opening.sample_type and opening.suffix not in SUFFIXES:
        likely = likelier_type(file, range(size), None)
        hint = f"; its bytes look like {likely}" if likely else ""
        raise InputError(
            f"its name does not tell the sample type; give --sample-type, such as cf32 or ci16{hint}"
        )
    name = opening.sample_type or opening.suffix[1:]
    dtype = item_type(name, "--sample-type")
    if likely := likelier_type(file, range(size), dtype):
        problem = f"its bytes look like {likely} samples, not {name}; give --sample-type {likely}"
        if not opening.sample_type:
            raise InputError(f"{problem}, or {name} to insist")
        log.warning("%s: %s", opening.path, problem)

    def stored(shape: tuple[int, int]) -> Array:
        pulses = whole_pulses(opening, size, math.prod(shape) * dtype.itemsize)
        return scaled(on_disk(file, 0, dtype, (pulses, *shape)), zero=levels(dtype).zero)

    return as_stream(opening, stored, streams=1, capture_log=CaptureLog(rate=None))
