"""The checkpoint file: a line of magic, one msgpack map, and the SHA-256 of both."""

import contextlib
import errno
import hashlib
import json
import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import msgpack
import numpy as np
from numpy.typing import NDArray

from cluttercast.errors import InputError
from cluttercast.service.blame import blamed

VERSION = 1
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


@dataclass(frozen=True)
class Checkpoint:
    #: The published manifest: the stream's name, the sample type and every change so far.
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
    body, digest = data[:-_DIGEST_BYTES], hashlib.sha256(MAGIC)
    digest.update(body)
    if digest.digest() != data[-_DIGEST_BYTES:]:
        raise refusal(path, "is damaged: its checksum is wrong")
    try:
        fields = msgpack.unpackb(body)
        if fields["version"] == VERSION:
            return _parse(fields)
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError):
        raise refusal(path, "is damaged: its contents are not those of a checkpoint") from None
    raise refusal(path, f"has version {fields['version']!r:.20}, and this release reads version {VERSION}")


def _parse(fields: dict[str, Any]) -> Checkpoint:
    place = Place(fields["seq"], fields["pulse"], fields["sent"])
    manifest = json.loads(fields["manifest"])
    kinds = {"stream": str, "dtype": str, "scale": float, "injected": bool, "cells": list, "scenario": dict}
    published = fields.get("published")
    counts = [*place, fields["frames"], fields["subscribers"], manifest.get("revision", 0)]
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
    )


def refusal(path: Path, why: str) -> InputError:
    return InputError(f"--checkpoint: {path} {why}. It is left as it is; move it away to start afresh")
