"""One call of `open_recording`: the options, and the files to close with the recording."""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from cluttercast.errors import InputError
from cluttercast.recording.whole_files import is_special


class DamagedError(Exception):
    """A reader's file is not whole. `open_recording` says so, with the format's name and any detail given."""


@dataclass(frozen=True)
class Opening:
    """What a reader is given. `open_recording` explains the options."""

    path: Path
    resources: ExitStack
    variable: str | None
    pulse_axis: int | None
    sample_type: str | None
    cells: int | None
    decimal: str | None
    columns: str | Sequence[str | int] | None
    allow_real: bool
    progress: bool
    expect: tuple[int, int] | None
    fold: bool
    series: bool

    @property
    def suffix(self) -> str:
        return self.path.suffix.lower()

    @property
    def flat_shape(self) -> tuple[int, int]:
        """The channels and cells of a pulse, in a file that is one run of samples."""
        channels, cells = self.expect if self.expect and self.fold else (1, 1)
        return channels, self.cells or cells

    def check_cells(self, cells: int) -> None:
        """For a file that states its cells."""
        if self.cells not in (None, cells):
            raise InputError(f"it has {cells} cells, not {self.cells}")

    def open(self, path: Path) -> IO[bytes]:
        if is_special(path):
            raise InputError("it is a pipe or a device, not a regular file")
        return self.resources.enter_context(path.open("rb"))

    def scratch(self) -> IO[bytes]:
        """A nameless temporary file, for samples that must be unpacked to be read in any order."""
        return self.resources.enter_context(tempfile.TemporaryFile(prefix="cluttercast-"))

    def unpacked(self, pieces: Iterable[bytes], size: int) -> IO[bytes]:
        """A scratch file that holds these pieces, which are said to make `size` bytes."""
        scratch = self.scratch()
        with self.progress_bar(size) as bar:
            for data in pieces:
                append_to_scratch(scratch, data)
                bar.update(len(data))
                if scratch.tell() > size:
                    raise InputError("it is damaged: it unpacks to more than its stated size")
        return scratch

    def progress_bar(self, total_bytes: int) -> Any:
        from tqdm import tqdm

        hidden = None if self.progress else True
        return tqdm(total=total_bytes, desc="unpacking", unit="B", unit_scale=True, delay=1, disable=hidden)


@contextmanager
def damage_reported(what: str, failures: tuple[type[Exception], ...]) -> Iterator[None]:
    """Turn a library's failures into an InputError that says `what` the file is."""
    try:
        yield
    except InputError:
        raise
    except failures as error:
        raise InputError(f"it is {what} ({error!s:.100})") from None


def append_to_scratch(scratch: IO[bytes], data: bytes) -> None:
    try:
        scratch.write(data)
        scratch.flush()
    except OSError as error:
        where = tempfile.gettempdir()
        raise InputError(f"unpacking it in {where} failed: {error.strerror}; set TMPDIR") from None
