"""The file beside a checkpoint that keeps other sources off it, and tells how far a killed one got."""

import contextlib
import logging
import os
import struct
import sys
import zlib
from pathlib import Path
from typing import IO, NamedTuple

from cluttercast.errors import RunError
from cluttercast.service.blame import blamed

log = logging.getLogger(__name__)

#: A checksum of the stream's name, then the mark.
_RECORD = struct.Struct("<IQQ")


class Mark(NamedTuple):
    """No frame that may have been published reaches past this pulse or has a later manifest."""

    pulse: int
    revision: int


def _lock(file: IO[bytes]) -> None:
    """Until the file closes or the process dies. Raises BlockingIOError or PermissionError if taken."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


class CheckpointLock:
    """The mark is overwritten in place and not synced, so it is cheap, and needs no room on a full disk."""

    def __init__(self, checkpoint: Path) -> None:
        self.checkpoint = checkpoint
        real = Path(os.path.realpath(checkpoint))
        self._path = real.parent / f".{real.name}.lock"
        try:
            while not self._acquire():
                self._file.close()
        except OSError as error:
            raise blamed(f"--checkpoint: cannot write the checkpoint {checkpoint}", error) from None
        self._record = self._file.read(_RECORD.size + 1)

    def _acquire(self) -> bool:
        """False if the last holder deleted the file just as we opened it."""
        self._file = open(  # noqa: SIM115
            self._path,
            "r+b",
            buffering=0,
            opener=lambda path, flags: os.open(path, flags | os.O_CREAT, 0o666),
        )
        try:
            _lock(self._file)
        except (BlockingIOError, PermissionError):
            self._file.close()
            raise RunError(
                f"--checkpoint: another source is using {self.checkpoint}; stop it, or give each its own file"
            ) from None
        except (OSError, ImportError) as error:
            log.warning("cannot lock %s (%s), so see that no other source uses it", self.checkpoint, error)
        return self._path.exists() and os.path.samestat(self._path.stat(), os.fstat(self._file.fileno()))

    def mark_of(self, stream: str) -> Mark | None:
        """The last mark that was set for this stream."""
        if len(self._record) != _RECORD.size:
            return None
        name, *mark = _RECORD.unpack(self._record)
        return Mark(*mark) if name == zlib.crc32(stream.encode()) else None

    def set_mark(self, stream: str, mark: Mark) -> None:
        """Raises OSError, and then leaves no mark if it can."""
        self._record = _RECORD.pack(zlib.crc32(stream.encode()), *mark)
        try:
            self._file.seek(0)
            self._file.write(self._record)
        except OSError:
            self._file.truncate(0)
            raise

    def clear_mark(self) -> None:
        """The checkpoint itself now says where the stream stopped."""
        self._record = b""

    def close(self) -> None:
        """The file stays only if it holds a mark."""
        # Deleted first, so that nobody locks it in between. Windows deletes only what nobody has open.
        if not self._record and sys.platform != "win32":
            self._delete()
        self._file.close()
        if not self._record and sys.platform == "win32":
            self._delete()

    def _delete(self) -> None:
        with contextlib.suppress(OSError):
            self._path.unlink()
