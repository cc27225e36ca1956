"""SigMF: a pair of files or an archive of them, with or without our extension."""

import logging
import math
import os
import re
import tarfile
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from cluttercast.errors import InputError
from cluttercast.recording.arrays import Array, arranged, concatenated, on_disk, scaled
from cluttercast.recording.description import (
    Description,
    positive_number,
    whole_number,
)
from cluttercast.recording.readers.formats import foreign, npy, wav
from cluttercast.recording.readers.named.contents import Contents
from cluttercast.recording.readers.opening import Opening
from cluttercast.recording.readers.plausibility import likelier_type
from cluttercast.recording.readers.pulses.cutting import as_stream, whole_pulses
from cluttercast.recording.readers.sample_types import item_type, levels
from cluttercast.recording.readers.sigmf_metadata import (
    SigmfMetadata,
    capture_log_of,
    describe_ours,
    read_metadata,
)
from cluttercast.text import decoded

_META, _DATA, _ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
SUFFIXES = (_META, _DATA, _ARCHIVE)

log = logging.getLogger(__name__)


class _Dataset(NamedTuple):
    metadata: SigmfMetadata
    file: IO[bytes]
    span: range  # the bytes of `file` that hold the samples


def _is_tar(head: bytes) -> bool:
    try:
        return bool(tarfile.TarInfo.frombuf(head[:512], "utf-8", "replace").name)
    except tarfile.HeaderError:
        return False


def recognises(head: bytes) -> bool:
    return _is_tar(head) or bool(re.match(r'(?s)\s*\{.*"core:\w+"\s*:', decoded(head)))


def claims(path: Path) -> bool:
    return path.suffix.lower() in (_META, _DATA)


def _existing(path: Path) -> Path:
    for candidate in (path, path.with_suffix(path.suffix.upper())):
        if candidate.is_file():
            return candidate
    raise InputError(f"{path.name} is missing")


def _open_pair(opening: Opening) -> _Dataset:
    path = opening.path
    is_data = opening.suffix == _DATA
    metadata = read_metadata(opening.open(_existing(path.with_suffix(_META)) if is_data else path))
    name = metadata.fields.get("core:dataset")
    if name and (not isinstance(name, str) or name != Path(name).name or not name.isprintable()):
        raise InputError("core:dataset must be the name of a file in the same folder")
    stem = re.sub(r"(?i)\.sigmf-meta$", "", path.stem)  # Notepad adds .txt
    file = opening.open(_existing(path.with_name(name or stem + _DATA)))
    return _Dataset(metadata, file, range(file.seek(0, os.SEEK_END)))


def _is_archive(opening: Opening) -> bool:
    if opening.suffix in SUFFIXES:
        return opening.suffix == _ARCHIVE
    return _is_tar(opening.open(opening.path).read(512))


def _open_archive(opening: Opening) -> _Dataset:
    file = opening.open(opening.path)
    try:
        with tarfile.open(fileobj=file, mode="r:") as archive:
            members = [member for member in archive if member.isfile() and not member.issparse()]
            # The tar of macOS puts a file's extended attributes in a second one, named ._NAME.
            members = [member for member in members if not Path(member.name).name.startswith("._")]
            metas = [member for member in members if member.name.lower().endswith(_META)]
            datas = [member for member in members if member.name.lower().endswith(_DATA)]
            if len(metas) != 1 or len(datas) != 1:
                raise InputError("it is a tar archive, but not of one SigMF recording; unpack it first")
            metadata = read_metadata(archive.extractfile(metas[0]))  # type: ignore[arg-type]
    except tarfile.TarError as error:
        raise InputError(f"it is not a whole, uncompressed SigMF archive: {error}") from None
    return _Dataset(metadata, file, range(datas[0].offset_data, datas[0].offset_data + datas[0].size))


def _samples(opening: Opening, dataset: _Dataset, dtype: np.dtype, shape: tuple[int, int]) -> Array:
    """Pulses of `shape`, stepping over any bytes that a capture declares as a header."""
    metadata, file, span = dataset
    pulse_bytes = math.prod(shape) * dtype.itemsize
    sample_bytes = metadata.streams * dtype.itemsize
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
    if wav.recognises(head) or npy.recognises(head):
        raise InputError(
            "its data file is WAV or .npy, and no core:header_bytes says so; give that file instead"
        )


def read(opening: Opening) -> tuple[Array, Description]:
    dataset = _open_archive(opening) if _is_archive(opening) else _open_pair(opening)
    metadata, file, span = dataset
    dtype = item_type(metadata.fields.get("core:datatype"), "core:datatype")
    zero, full_scale = levels(dtype)
    scale = positive_number(metadata.fields, "cluttercast:scale") or 1 / full_scale
    stored = partial(_samples, opening, dataset, dtype)
    if metadata.is_ours:
        shape, description = metadata.our_shape(), describe_ours(metadata)
        array = stored(shape) if metadata.streams == 1 else arranged(stored(shape[::-1]), [0, 2, 1])
    else:
        if not metadata.captures[0].get("core:header_bytes"):
            _check_bare(file, span)
        array, description = as_stream(opening, stored, metadata.streams, capture_log_of(metadata))
        stated = {key.rpartition(":")[2]: value for key, value in metadata.fields.items()}
        description.prf_hz = Contents([], stated).prf_hz() or description.prf_hz
        if likely := likelier_type(file, span, dtype):
            log.warning("%s: its bytes look like %s samples; check core:datatype", opening.path, likely)
    opening.check_cells(array.shape[2])
    description.scale = scale if full_scale > 1 else None
    return scaled(array, zero=zero, scale=scale), description
