"""SigMF: a pair of files or an archive of them, with or without our extension."""

import logging
import math
import os
import re
import tarfile
from datetime import datetime
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from cluttercast.errors import InputError
from cluttercast.recording.arrays import Array, concatenated, on_disk, scaled
from cluttercast.recording.description import (
    Description,
    from_fields,
    parse_object,
    positive_number,
    whole_number,
)
from cluttercast.recording.readers.formats import foreign, wav
from cluttercast.recording.readers.named.contents import Contents
from cluttercast.recording.readers.opening import Opening
from cluttercast.recording.readers.plausibility import likelier_type
from cluttercast.recording.readers.pulses.captures import Capture, CaptureLog
from cluttercast.recording.readers.pulses.cutting import as_stream, whole_pulses
from cluttercast.recording.readers.sample_types import item_type, levels
from cluttercast.text import decoded

SUFFIXES = (".sigmf-meta", ".sigmf-data", ".sigmf")
_MAX_METADATA_BYTES = 64 << 20

log = logging.getLogger(__name__)


class _Metadata(NamedTuple):
    fields: dict[str, Any]
    captures: list[dict[str, Any]]

    @property
    def is_ours(self) -> bool:
        return "cluttercast:version" in self.fields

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


def _is_tar(head: bytes) -> bool:
    try:
        return bool(tarfile.TarInfo.frombuf(head[:512], "utf-8", "replace").name)
    except tarfile.HeaderError:
        return False


def recognises(head: bytes) -> bool:
    return _is_tar(head) or bool(re.match(r'(?s)\s*\{.*"core:\w+"\s*:', decoded(head)))


def _parse(file: IO[bytes]) -> _Metadata:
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
    return _Metadata(fields, captures)


def _existing(path: Path) -> Path:
    for candidate in (path, path.with_suffix(path.suffix.upper())):
        if candidate.is_file():
            return candidate
    raise InputError(f"{path.name} is missing")


def _open_pair(opening: Opening) -> tuple[_Metadata, IO[bytes], range]:
    path = opening.path
    is_data = path.suffix.lower() == ".sigmf-data"
    metadata = _parse(opening.open(_existing(path.with_suffix(".sigmf-meta")) if is_data else path))
    name = metadata.fields.get("core:dataset")
    if name and (not isinstance(name, str) or name != Path(name).name or not name.isprintable()):
        raise InputError("core:dataset must be the name of a file in the same folder")
    stem = re.sub(r"(?i)\.sigmf-meta$", "", path.stem)  # Notepad adds .txt
    file = opening.open(_existing(path.with_name(name or f"{stem}.sigmf-data")))
    return metadata, file, range(file.seek(0, os.SEEK_END))


def _open_archive(opening: Opening) -> tuple[_Metadata, IO[bytes], range]:
    file = opening.open(opening.path)
    try:
        with tarfile.open(fileobj=file, mode="r:") as archive:
            members = [member for member in archive if member.isfile() and not member.issparse()]
            # The tar of macOS puts a file's extended attributes in a second one, named ._NAME.
            members = [member for member in members if not Path(member.name).name.startswith("._")]
            metas, datas = ([m for m in members if m.name.lower().endswith(end)] for end in SUFFIXES[:2])
            if len(metas) != 1 or len(datas) != 1:
                raise InputError("it is a tar archive, but not of one SigMF recording; unpack it first")
            metadata = _parse(archive.extractfile(metas[0]))  # type: ignore[arg-type]
    except tarfile.TarError as error:
        raise InputError(f"it is not a whole, uncompressed SigMF archive: {error}") from None
    return metadata, file, range(datas[0].offset_data, datas[0].offset_data + datas[0].size)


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


def _capture_log(metadata: _Metadata) -> CaptureLog:
    """Our own times are left out: they follow a slip of the schedule, in which no pulse is lost."""
    captures, tick_ns = [], 10**9
    for capture in metadata.captures:
        time = None if metadata.is_ours else _time(capture)
        tick_ns = min(tick_ns, time[1]) if time else tick_ns
        has_index = capture.get("core:global_index") is not None
        captures.append(
            Capture(
                start=metadata.start_of(capture),
                index_sent=whole_number(capture, "core:global_index") if has_index else None,
                time_ns=time[0] if time else None,
                frequency=capture.get("core:frequency"),
            )
        )
    if any(later.start < earlier.start for earlier, later in pairwise(captures)):
        raise InputError("its captures are not in the order of core:sample_start")
    rate = None if metadata.is_ours else positive_number(metadata.fields, "core:sample_rate")
    return CaptureLog(rate, captures, tick_ns)


def _describe_ours(metadata: _Metadata) -> Description:
    description, capture_log = from_fields(metadata.fields, "cluttercast:"), _capture_log(metadata)
    per_pulse = math.prod(metadata.our_shape())
    description.first_pulse, description.gaps = (
        capture_log.first_pulse(per_pulse),
        capture_log.gaps(per_pulse),
    )
    return description


def _samples(
    opening: Opening,
    metadata: _Metadata,
    file: IO[bytes],
    span: range,
    dtype: np.dtype,
    shape: tuple[int, int],
) -> Array:
    """Pulses of `shape`, stepping over any bytes that a capture declares as a header."""
    pulse_bytes = math.prod(shape) * dtype.itemsize
    sample_bytes = whole_number(metadata.fields, "core:num_channels", 1, least=1) * dtype.itemsize
    end = span.stop - whole_number(metadata.fields, "core:trailing_bytes", 0)
    parts, offset, done = [], span.start, 0
    for capture in metadata.captures:
        if header_bytes := whole_number(capture, "core:header_bytes", 0):
            size = (metadata.start_of(capture) - done) * sample_bytes
            if offset + size >= end:
                break
            if size % pulse_bytes:
                raise InputError("a capture's header lies in the middle of a pulse")
            parts.append(on_disk(file, offset, dtype, (size // pulse_bytes, *shape)))
            offset, done = offset + size + header_bytes, metadata.start_of(capture)
    parts.append(on_disk(file, offset, dtype, (whole_pulses(opening, end - offset, pulse_bytes), *shape)))
    return concatenated(parts)


def _check_bare(file: IO[bytes], span: range) -> None:
    file.seek(span.start)
    head = file.read(4096)
    foreign.refuse(head)
    if wav.recognises(head) or head.startswith(b"\x93NUMPY"):
        raise InputError(
            "its data file is WAV or .npy, and no core:header_bytes says so; give that file instead"
        )


def read(opening: Opening) -> tuple[Array, Description]:
    suffix = opening.path.suffix.lower()
    is_archive = suffix == ".sigmf" or (
        suffix not in SUFFIXES and _is_tar(opening.open(opening.path).read(512))
    )
    metadata, file, span = (_open_archive if is_archive else _open_pair)(opening)
    dtype = item_type(metadata.fields.get("core:datatype"), "core:datatype")
    zero, full_scale = levels(dtype)
    scale = positive_number(metadata.fields, "cluttercast:scale") or 1 / full_scale
    stored = partial(_samples, opening, metadata, file, span, dtype)
    if metadata.is_ours:
        array, description = stored(metadata.our_shape()), _describe_ours(metadata)
    else:
        if not metadata.captures[0].get("core:header_bytes"):
            _check_bare(file, span)
        streams = whole_number(metadata.fields, "core:num_channels", 1, least=1)
        array, description = as_stream(opening, stored, streams, _capture_log(metadata))
        stated = {key.rpartition(":")[2]: value for key, value in metadata.fields.items()}
        description.prf_hz = Contents([], stated).prf_hz() or description.prf_hz
        if likely := likelier_type(file, span, dtype):
            log.warning("%s: its bytes look like %s samples; check core:datatype", opening.path, likely)
    if opening.cells not in (None, array.shape[2]):
        raise InputError(f"it has {array.shape[2]} cells, not {opening.cells}")
    description.scale = scale if full_scale > 1 else None
    return scaled(array, zero, scale), description


def companion(opening: Opening, shape: tuple[int, ...]) -> Description | None:
    """What our metadata file beside a .npy or an unfinished .mat says, if there is one and it fits."""
    path = opening.path.with_name(opening.path.name + ".sigmf-meta")
    if not path.is_file():
        return None
    metadata = _parse(opening.open(path))
    if not metadata.is_ours or math.prod(metadata.our_shape()) != math.prod(shape[1:]):
        log.warning("ignoring %s, which describes another recording", path)
        return None
    return _describe_ours(metadata)
