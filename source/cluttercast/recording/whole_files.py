"""Writes files whole or not at all, and never over an existing one unless forced."""

import os
import secrets
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from cluttercast.errors import InputError, RunError


def exists_error(path: Path) -> InputError:
    return InputError(f"{path} exists; use --force to overwrite it")


def is_special(path: Path) -> bool:
    """Whether this is a device or a pipe, which is written to but never replaced."""
    return path.exists() and not path.is_file() and not path.is_dir()


def check_output(path: str | os.PathLike[str], force: bool = False) -> None:
    """Raise InputError now if the file could not be written later."""
    path = Path(path)
    try:
        if is_special(path):
            return
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        if path.exists() and not force:
            raise exists_error(path)
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only")
        folder = Path(os.path.realpath(path)).parent
        if not folder.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {path.parent}")
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _replace(draft: Path, target: Path) -> None:
    """Windows refuses while another program has either file open, as a virus scanner briefly does."""
    for wait_s in (0.01, 0.03, 0.1, 0.3, 1):
        with suppress(PermissionError):
            draft.replace(target)
            return
        time.sleep(wait_s)
    draft.replace(target)


@contextmanager
def replacing(path: Path, force: bool) -> Iterator[BinaryIO]:
    """A file that takes the name `path` when the block ends without an error, and vanishes otherwise."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.part")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if force and target.exists():
            shutil.copymode(target, draft)
        elif not force:
            try:
                os.link(draft, target)  # unlike a rename, this fails if the name was taken meanwhile
                return
            except OSError:  # or the file system has no hard links
                if target.exists():
                    raise exists_error(path) from None
        _replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def write_output(path: str | os.PathLike[str], content: str | bytes, force: bool = False) -> None:
    """Write a whole file atomically; text becomes UTF-8. RunError if the disk is full."""
    path = Path(path)
    data = content.encode() if isinstance(content, str) else content
    check_output(path, force)
    try:
        with path.open("wb") if is_special(path) else replacing(path, force) as file:
            file.write(data)
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror}") from None
