"""One call of `open_recording`: the options, and the files to close with the recording."""

import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from cluttercast.errors import InputError
from cluttercast.recording.output import is_special


@dataclass(frozen=True)
class Request:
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

    def open(self, path: Path) -> IO[bytes]:
        if is_special(path):
            raise InputError("it is a pipe or a device, not a regular file")
        return self.resources.enter_context(path.open("rb"))

    def scratch(self) -> IO[bytes]:
        """A nameless temporary file, for samples that must be unpacked to be read in any order."""
        return self.resources.enter_context(tempfile.TemporaryFile(prefix="cluttercast-"))

    def bar(self, total_bytes: int) -> Any:
        from tqdm import tqdm

        hidden = None if self.progress else True
        return tqdm(total=total_bytes, desc="unpacking", unit="B", unit_scale=True, delay=1, disable=hidden)


def keep(scratch: IO[bytes], data: bytes) -> None:
    """Append to a scratch file."""
    try:
        scratch.write(data)
        scratch.flush()
    except OSError as error:
        where = tempfile.gettempdir()
        raise InputError(f"unpacking it in {where} failed: {error.strerror}; set TMPDIR") from None
