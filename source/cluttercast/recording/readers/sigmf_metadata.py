"""What SigMF metadata says. Ours is also found beside a .npy or an unfinished .mat."""

import logging
import math
import re
from datetime import datetime
from itertools import pairwise
from typing import IO, Any, NamedTuple

from cluttercast.errors import InputError
from cluttercast.recording.description import (
    Description,
    companion_path,
    from_fields,
    parse_object,
    positive_number,
    whole_number,
)
from cluttercast.recording.readers.opening import Opening
from cluttercast.recording.readers.pulses.captures import Capture, CaptureLog
from cluttercast.text import decoded

_MAX_METADATA_BYTES = 64 << 20

log = logging.getLogger(__name__)


class SigmfMetadata(NamedTuple):
    fields: dict[str, Any]
    captures: list[dict[str, Any]]

    @property
    def is_ours(self) -> bool:
        return "cluttercast:version" in self.fields

    @property
    def streams(self) -> int:
        """SigMF's channels, which are our cells unless each runs through the cells of a pulse."""
        return whole_number(self.fields, "core:num_channels", 1, least=1)

    def start_of(self, capture: dict[str, Any]) -> int:
        """The index in the data file of a capture's first sample."""
        offset = whole_number(self.fields, "core:offset", 0)
        # Some recorders count from core:offset, as the standard asks, and some from the start of the file.
        absolute = whole_number(self.captures[0], "core:sample_start", 0) >= offset
        return whole_number(capture, "core:sample_start", 0) - (offset if absolute else 0)

    def our_shape(self) -> tuple[int, int]:
        return (
            whole_number(self.fields, "cluttercast:channels", least=1),
            whole_number(self.fields, "cluttercast:cells", least=1),
        )


def read_metadata(file: IO[bytes]) -> SigmfMetadata:
    data = file.read(_MAX_METADATA_BYTES + 1)
    if len(data) > _MAX_METADATA_BYTES:
        raise InputError(f"its metadata is larger than the limit of {_MAX_METADATA_BYTES >> 20} MiB")
    document = parse_object(decoded(data).rstrip("\0"), "its metadata")
    fields, captures = document.get("global"), document.get("captures") or [{}]
    if isinstance(captures, dict):  # MATLAB's jsonencode writes a list of one as that one
        captures = [captures]
    if not isinstance(fields, dict):
        raise InputError('its metadata has no "global" object')
    if not isinstance(captures, list) or not all(isinstance(capture, dict) for capture in captures):
        raise InputError('"captures" in its metadata is not a list of objects')
    return SigmfMetadata(fields, captures)


def _time(capture: dict[str, Any]) -> tuple[int, int] | None:
    """A capture's time in ns, and the size of its last digit. A time that cannot be parsed says nothing."""
    match = re.fullmatch(r"(.+?\d:\d\d:\d\d)(?:[.,](\d+))?(.*)", str(capture.get("core:datetime")).strip())
    if not match:
        return None
    try:
        moment = datetime.fromisoformat(match[1] + (match[3].upper() or "Z"))
    except ValueError:
        return None
    digits = (match[2] or "")[:9]
    return round(moment.timestamp()) * 10**9 + int(digits.ljust(9, "0")), 10 ** (9 - len(digits))


def capture_log_of(metadata: SigmfMetadata) -> CaptureLog:
    """Our own times are left out: they follow a slip of the schedule, in which no pulse is lost."""
    captures, tick_ns = [], 10**9
    for capture in metadata.captures:
        time_ns = None
        if not metadata.is_ours and (time := _time(capture)):
            time_ns, digit_ns = time
            tick_ns = min(tick_ns, digit_ns)
        has_index = capture.get("core:global_index") is not None
        captures.append(
            Capture(
                start=metadata.start_of(capture),
                index_sent=whole_number(capture, "core:global_index") if has_index else None,
                time_ns=time_ns,
                frequency=capture.get("core:frequency"),
            )
        )
    if any(later.start < earlier.start for earlier, later in pairwise(captures)):
        raise InputError("its captures are not in the order of core:sample_start")
    rate = None if metadata.is_ours else positive_number(metadata.fields, "core:sample_rate")
    return CaptureLog(rate, captures, tick_ns)


def describe_ours(metadata: SigmfMetadata) -> Description:
    description, capture_log = from_fields(metadata.fields, "cluttercast:"), capture_log_of(metadata)
    per_pulse = math.prod(metadata.our_shape())
    if "cluttercast:interval" in metadata.fields:
        # The sender's count also runs through the samples of each pulse that were not kept.
        interval = whole_number(metadata.fields, "cluttercast:interval", least=1)
        per_pulse = metadata.our_shape()[1]
        captures = [
            own._replace(index_sent=own.index_sent and own.index_sent // interval * per_pulse)
            for own in capture_log.captures
        ]
        capture_log = capture_log._replace(captures=captures)
    description.first_pulse = capture_log.first_pulse(per_pulse)
    description.gaps = capture_log.gaps(per_pulse)
    return description


def companion(opening: Opening, shape: tuple[int, ...]) -> Description | None:
    """What our metadata file beside a .npy or an unfinished .mat says, if there is one and it fits."""
    path = companion_path(opening.path)
    if not path.is_file():
        return None
    metadata = read_metadata(opening.open(path))
    if not metadata.is_ours or math.prod(metadata.our_shape()) != math.prod(shape[1:]):
        log.warning("ignoring %s, which describes another recording", path)
        return None
    return describe_ours(metadata)
