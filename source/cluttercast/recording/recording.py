"""An open recording, the same whatever its format."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Self

import numpy as np

from cluttercast.errors import InputError
from cluttercast.recording.arrays import Array
from cluttercast.recording.description import Description, Gap

_BLOCK_SAMPLES = 1 << 20


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name in front of whatever goes wrong in reading it."""
    try:
        yield
    except (InputError, OSError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None


class Recording:
    """Samples on disk, from `open_recording`. Use it from one thread at a time.

    `pulses` counts the stored pulses; `gaps` says where others are missing. `prf_hz` and `manifest` are
    None if the file does not hold them. `scale` is the size of one count of integer SigMF samples, else None.
    `sample_rate_hz` is the rate along a pulse if the file says that it holds raw fast-time samples.
    """

    def __init__(self, path: Path, array: Array, description: Description, resources: ExitStack) -> None:
        self.path = path
        self.pulses, self.channels, self.cells = array.shape
        self.prf_hz = description.prf_hz
        self.sample_rate_hz = description.sample_rate_hz
        self.scale = description.scale
        self.manifest = description.manifest
        self.component = description.component if array.is_complex else "texture"
        self.first_pulse = description.first_pulse
        self.first_cell = description.first_cell
        self.gaps = tuple(gap for gap in description.gaps if 0 < gap.index < self.pulses)
        self._array = array
        self._resources = resources

    def read(self, start: int = 0, count: int | None = None, cells: range | None = None) -> np.ndarray:
        """Stored pulses from `start`, fewer than `count` at the end; `cells` counts from the first stored.

        The result is complex64 (float32 if real), (pulses, cells) or (pulses, channels, cells).
        """
        cells = range(self.cells) if cells is None else cells
        if start < 0 or (count is not None and count < 0):
            raise InputError("start and count must not be negative")
        if cells.step != 1 or not 0 <= cells.start < cells.stop <= self.cells:
            raise InputError(f"cells must be a run within 0:{self.cells}, not {cells}")
        stop = self.pulses if count is None else min(start + count, self.pulses)
        if stop <= start:
            dtype = np.complex64 if self._array.is_complex else np.float32
            values = np.empty((0, self.channels, len(cells)), dtype)
        else:
            with naming(self.path):
                box = (slice(start, stop), slice(0, self.channels), slice(cells.start, cells.stop))
                values = self._array.read(box)
        return np.ascontiguousarray(values[:, 0] if self.channels == 1 else values)

    def blocks(self, pulses: int | None = None) -> Iterator[tuple[int, np.ndarray]]:
        """All samples in order, as (first pulse, block). No block spans a gap; pulse numbers count gaps."""
        length = pulses or max(1, _BLOCK_SAMPLES // (self.channels * self.cells))
        start, shift = 0, self.first_pulse
        for gap in (*self.gaps, Gap(self.pulses, 0)):
            for first in range(start, gap.index, length):
                yield first + shift, self.read(first, min(length, gap.index - first))
            start, shift = gap.index, shift + gap.pulses

    def close(self) -> None:
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
