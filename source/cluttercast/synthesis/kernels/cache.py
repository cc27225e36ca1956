"""Compiled kernels on disk. Whatever is wrong with them costs a compilation, and nothing more.

Numba's own cache runs damaged machine code, stops the program when the disk is full, and watches only the
file that holds a kernel, not those whose code is compiled into it. This one takes its place.

An entry is one file: a digest, then what Numba serialises, which is a pickle as in its own cache. The digest
covers those bytes and the sources, so one comparison turns away what is stale, damaged or still being written
by another process. Each toolchain and processor has a folder of its own, since machines may share a disk.
"""

import hashlib
import logging
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import config, serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.misc.appdirs import user_cache_dir

from cluttercast._version import __version__

log = logging.getLogger(__name__)

_SYNTHESIS = Path(__file__).parents[1]
#: Every module whose functions or constants may be compiled into a kernel.
SOURCES = [
    *sorted(_SYNTHESIS.glob("kernels/[a-z_]*.py")),
    _SYNTHESIS / "streams.py",
    _SYNTHESIS.parent / "model/scores.py",
]
#: Folders of other toolchains are removed beyond this many, the longest unwritten first.
KEPT_TOOLCHAINS = 8
_DIGEST_BYTES = hashlib.sha256().digest_size


def _digest_of_sources() -> bytes | None:
    """None where the package has no source files, as in a frozen program. Nothing is kept then."""
    try:
        return hashlib.sha256(b"\0".join(path.read_bytes() for path in SOURCES)).digest()
    except OSError:
        return None


# Taken on import: after an upgrade under a running program, the files are not the code that it compiles.
_SOURCES_DIGEST = _digest_of_sources()


def _label(*facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def _roots() -> Iterator[Path]:
    """Where Numba would look, in its order."""
    if config.CACHE_DIR:
        yield Path(config.CACHE_DIR)
    yield _SYNTHESIS / "__pycache__"
    # For a user without a home, the path still starts with a tilde.
    if os.path.isabs(own := user_cache_dir("numba", appauthor=False)):
        yield Path(own)


def _folders(codegen: Any) -> Iterator[Path]:
    versions = __version__, sys.version, numba.__version__, llvmlite.__version__, np.__version__
    toolchain = _label(versions, codegen.magic_tuple(), config.OPT, config.BOUNDSCHECK)
    return (root / "cluttercast-kernels" / toolchain for root in _roots())


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _write(path: Path, content: bytes) -> None:
    # Each writer makes a file of its own, so two never mix their bytes. Either's will do.
    path.unlink(missing_ok=True)
    with suppress(FileExistsError), path.open("xb") as file:
        file.write(content)


def _remove_old_toolchains(current: Path) -> None:
    with suppress(OSError):  # Another process is at the same job.
        others = sorted(set(current.parent.iterdir()) - {current}, key=os.path.getmtime, reverse=True)
        for folder in others[KEPT_TOOLCHAINS - 1 :]:
            shutil.rmtree(folder, ignore_errors=True)


@cache
def _warn_once(cause: str) -> None:
    log.warning(
        "cannot keep the compiled kernels (%s), so each start compiles them; "
        "set NUMBA_CACHE_DIR to a private folder with room",
        cause,
    )


class KernelCache(NullCache):
    """The entries of one kernel, as Numba's dispatcher asks for them."""

    def __init__(self, name: str) -> None:
        self._name = name

    def load_overload(self, signature: tuple[Any, ...], context: Any) -> Any:
        """The compiled kernel, or None. Read-only folders are searched too, up to the first writable one."""
        context.refresh()
        if not _SOURCES_DIGEST:
            return None
        name = self._file_name(signature)
        for folder in _folders(context.codegen()):
            with suppress(OSError):
                content = (folder / name).read_bytes()
                digest, payload = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
                if digest == self._digest(folder / name, payload):
                    return CompileResult._rebuild(context, *serialize.loads(payload))
            if _is_writable(folder):
                break
        return None

    def save_overload(self, signature: tuple[Any, ...], compiled: Any) -> None:
        # Code that holds an address of this process is of no use to another.
        if not _SOURCES_DIGEST or compiled.library.has_dynamic_globals:
            return
        folder = next(filter(_is_writable, _folders(compiled.codegen)), None)
        if folder is None:
            _warn_once("no cache folder is writable")
            return
        _remove_old_toolchains(folder)
        path, payload = folder / self._file_name(signature), serialize.dumps(compiled._reduce())
        try:
            _write(path, self._digest(path, payload) + payload)
        except OSError as error:
            _warn_once(f"{folder}: {error.strerror}")
            with suppress(OSError):
                path.unlink()

    def _file_name(self, signature: tuple[Any, ...]) -> str:
        return f"{self._name}-{_label(*map(str, signature))}.nbc"

    @staticmethod
    def _digest(path: Path, payload: bytes) -> bytes:
        """It covers the entry's place too, so a sound file under another's name is turned away."""
        return hashlib.sha256(repr((_SOURCES_DIGEST, path.parts[-2:])).encode() + payload).digest()
