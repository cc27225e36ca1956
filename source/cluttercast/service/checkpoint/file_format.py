"""The checkpoint file: a line of magic, one msgpack map, the SHA-256 of both, and then a journal.

The journal has a line for each live change since, so that a change need not write the state again.
"""

import contextlib
import errno
import hashlib
import json
import os
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import msgpack
import numpy as np
from numpy.typing import NDArray

from cluttercast.errors import InputError
from cluttercast.service.blame import blamed

VERSION = 2
MAGIC = b"cluttercast-checkpoint\n"
MAX_BYTES = 4 << 30
_DIGEST_BYTES = 32

Snapshot = dict[str, NDArray[Any]]


class Place(NamedTuple):
    """A boundary between frames."""

    #: The next frame and its first pulse.
    seq: int = 0
    pulse: int = 0
    #: Frames sent toward --frames.
    sent: int = 0


class Unlisted(NamedTuple):
    """The live changes that the manifest does not list."""

    #: The earliest pulse of any.
    first_pulse: int
    #: In JSON: a change that sets every value as it is where the run resumes, and those that come later.
    recent: list[str]
    #: The run's changes as `History.packed` gives them, of which the manifest lists the first so many.
    packed: bytes | None
    listed: int


@dataclass(frozen=True)
class Checkpoint:
    #: The published manifest: the stream's name, the sample type and the changes that it lists.
    manifest_json: bytes
    #: Where to resume. Every frame before it had left the process.
    place: Place
    #: The --frames of the run, or 0.
    frames: int
    subscribers: int
    #: The generator's state, at or before `place`.
    snapshot: Snapshot
    #: If the source stopped in order: the pulse that no frame of the stream has reached past.
    published: int | None
    #: Before the journal, each of whose changes adds one.
    revision: int
    unlisted: Unlisted | None = None
    journal: tuple[str, ...] = ()

    @cached_property
    def manifest(self) -> dict[str, Any]:
        manifest: dict[str, Any] = json.loads(self.manifest_json)
        return manifest


def write_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    """Replace the file atomically, and only once the new one is on the disk. Raises OSError."""
    body = MAGIC + msgpack.packb(
        {
            "version": VERSION,
            "manifest": checkpoint.manifest_json.decode(),
            **checkpoint.place._asdict(),
            "frames": checkpoint.frames,
            "subscribers": checkpoint.subscribers,
            "published": checkpoint.published,
            "revision": checkpoint.revision,
            "unlisted": checkpoint.unlisted and checkpoint.unlisted._asdict(),
            "snapshot": {
                name: [array.dtype.str, array.shape, array.tobytes()]
                for name, array in checkpoint.snapshot.items()
            },
        }
    )
    if len(body) + _DIGEST_BYTES > MAX_BYTES:
        raise OSError(errno.EINVAL, f"it would pass the limit of {MAX_BYTES >> 30} GiB; use shards")
    path = path.resolve()
    draft = path.with_name(f".{path.name}.draft")
    try:
        draft.unlink(missing_ok=True)
        with draft.open("xb") as file:
            file.write(body)
            file.write(hashlib.sha256(body).digest())
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise
    # Not every file system can sync a folder.
    with contextlib.suppress(OSError), contextlib.ExitStack() as cleanup:
        folder = os.open(path.parent, os.O_RDONLY)
        cleanup.callback(os.close, folder)
        os.fsync(folder)


def append_changes(path: Path, lines: Iterable[str]) -> None:
    """Add to the journal, and wait for the disk. Raises OSError, and then the file must be written afresh."""
    with open(path, "r+b") as file:
        file.seek(0, os.SEEK_END)
        file.write(b"".join(b"%08x %s\n" % (zlib.crc32(line), line) for line in map(str.encode, lines)))
        file.flush()
        os.fsync(file.fileno())


def read_checkpoint(path: Path) -> Checkpoint | None:
    """The checkpoint, or None if there is no such file."""
    try:
        if not path.exists():
            return None
        if not path.is_file() or path.stat().st_size > MAX_BYTES:
            raise refusal(path, "is not a checkpoint")
        with path.open("rb") as file:
            if file.read(len(MAGIC)) != MAGIC:
                raise refusal(path, "is not a checkpoint, or is damaged")
            data = memoryview(file.read())
    except OSError as error:
        raise blamed(f"--checkpoint: cannot read {path}", error) from None
    size = _size_of_map(data)
    body, digest = data[:size], hashlib.sha256(MAGIC)
    digest.update(body)
    # A last line that lacks its end was being written when the source died, and was never confirmed.
    *entries, _ = bytes(data[size + _DIGEST_BYTES :]).split(b"\n")
    if digest.digest() != data[size : size + _DIGEST_BYTES] or any(
        entry[:9] != b"%08x " % zlib.crc32(entry[9:]) for entry in entries
    ):
        raise refusal(path, "is damaged: its checksum is wrong")
    try:
        fields = msgpack.unpackb(body)
        if fields["version"] in (1, VERSION):
            return _parse(fields, journal=tuple(entry[9:].decode() for entry in entries))
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError):
        raise refusal(path, "is damaged: its contents are not those of a checkpoint") from None
    raise refusal(
        path, f"has version {fields['version']!r:.20}, and this release reads versions 1 to {VERSION}"
    )


def _size_of_map(data: memoryview) -> int:
    """If it cannot be told, all but a digest is taken for the map."""
    unpacker = msgpack.Unpacker(max_buffer_size=len(data))
    try:
        unpacker.feed(data)
        unpacker.skip()
    except (ValueError, msgpack.UnpackException):
        return max(len(data) - _DIGEST_BYTES, 0)
    return int(unpacker.tell())


def _parse(fields: dict[str, Any], journal: tuple[str, ...]) -> Checkpoint:
    place = Place(fields["seq"], fields["pulse"], fields["sent"])
    manifest = json.loads(fields["manifest"])
    kinds = {"stream": str, "dtype": str, "scale": float, "injected": bool, "cells": list, "scenario": dict}
    published = fields.get("published")
    revision = fields.get("revision", manifest.get("revision", 0))
    counts = [*place, fields["frames"], fields["subscribers"], revision]
    if unlisted := fields.get("unlisted") and Unlisted(**fields["unlisted"]):
        counts += [unlisted.first_pulse, unlisted.listed]
        if not unlisted.recent or {*map(type, unlisted.recent)} != {str}:
            raise ValueError("changes")
    if published is not None:
        counts.append(published)
    counts += manifest.get("live_changes", [])
    if not all(type(count) is int and 0 <= count < 1 << 53 for count in counts):
        raise ValueError("counts")
    if not all(type(manifest[key]) is kind for key, kind in kinds.items()):
        raise ValueError("manifest")
    snapshot = {}
    for name, (code, shape, data) in fields["snapshot"].items():
        if code[:2] not in ("|b", "|i", "|u", "<i", "<u", "<f", "<c") or not code[2:].isdecimal():
            raise ValueError("dtype")
        snapshot[name] = np.frombuffer(data, code).reshape(shape).copy()
    return Checkpoint(
        manifest_json=fields["manifest"].encode(),
        place=place,
        frames=fields["frames"],
        subscribers=fields["subscribers"],
        snapshot=snapshot,
        published=published,
        revision=revision,
        unlisted=unlisted,
        journal=journal,
    )


def refusal(path: Path, why: str) -> InputError:
    return InputError(f"--checkpoint: {path} {why}. It is left as it is; move it away to start afresh")
