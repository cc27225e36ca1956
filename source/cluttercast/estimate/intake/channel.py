"""One channel of a recording, read in chunks of bounded size."""

import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from tqdm import tqdm

from cluttercast.errors import InputError
from cluttercast.recording import Recording

log = logging.getLogger(__name__)

_CHUNK_SAMPLES = 1 << 19
_MOST_STRIPS, _STRIP_CELLS = 16, 64


def _stated(tables: object, *keys: str) -> object:
    """A manifest may come from anywhere, so any table on the way may be missing, or be no table."""
    for key in keys:
        tables = tables.get(key) if isinstance(tables, Mapping) else None
    return tables


@dataclass(frozen=True)
class RecordedChannel:
    """Complex samples that can be read more than once. `read(start, count)` gives (count, cells)."""

    name: str
    pulses: int
    cells: int
    read: Callable[[int, int], np.ndarray]
    progress: bool = False
    #: The number that the first cell has in the recording.
    first_cell: int = 0

    @classmethod
    def of_array(cls, iq: np.ndarray, name: str = "the array") -> Self:
        """From an array of (pulses,) or (pulses, cells)."""
        if not np.iscomplexobj(iq):
            raise InputError(f"{name} is real-valued; complex I/Q samples are needed")
        if iq.ndim not in (1, 2):
            raise InputError(f"{name} has shape {iq.shape}; (pulses,) or (pulses, cells) is needed")
        table = iq[:, None] if iq.ndim == 1 else iq
        return cls(name, table.shape[0], table.shape[1], lambda start, count: table[start : start + count])

    @classmethod
    def of_recording(cls, recording: Recording, channel: int, cells: range | None) -> Self:
        """From a file. A pass that takes long shows a progress bar."""
        name = str(recording.path)
        if recording.sample_rate_hz:
            raise InputError(
                f"{name} holds raw fast-time samples, and a scenario is fitted to range cells; "
                "pass them through the waveform's matched filter first"
            )
        if rpm := _stated(recording.manifest, "scenario", "antenna", "rpm"):
            log.warning(
                "The manifest of %s says that the antenna turned at %s rpm, but the fit is of a beam that "
                "stares. The texture's ACF will be that of the passing beam and not the sea's, and the "
                "Doppler spectrum and the law will be mixtures over the bearings.",
                name,
                f"{rpm:g}" if isinstance(rpm, float) else rpm,
            )
        if not 0 <= channel < recording.channels:
            raise InputError(
                f"--channel must be from 0 to {recording.channels - 1} for {name}, not {channel}"
            )
        if cells is not None and cells.stop > recording.cells:
            raise InputError(f"--cells {cells.start}:{cells.stop} is beyond the {recording.cells} in {name}")

        def read(start: int, count: int) -> np.ndarray:
            block = recording.read(start, count, cells=cells)
            return block[:, channel] if block.ndim == 3 else block

        span = cells or range(recording.cells)
        return cls(
            name, pulses=recording.pulses, cells=len(span), read=read, progress=True, first_cell=span.start
        )

    def likeness_of_cells(self) -> float:
        """The correlation of the phases of neighbouring cells, over the first pulses."""
        iq = np.nan_to_num(self.read(0, self.chunk_pulses).astype(complex), posinf=0, neginf=0)
        phasors = np.exp(1j * np.angle(iq - iq.mean(0))) * (iq != 0)
        products = phasors[:, 1:] * phasors[:, :-1].conj()
        # The echoes of a raw stream may fill only a part of each pulse, so the cells are taken in strips.
        strips = np.array_split(products, np.clip(self.cells // _STRIP_CELLS, 1, _MOST_STRIPS), axis=1)
        return max(float(abs(strip.sum())) / max(strip.size, 1) for strip in strips)

    def reading(self, read: Callable[[int, int], np.ndarray]) -> Self:
        """The same recording, read another way."""
        return replace(self, read=read)

    @property
    def chunk_pulses(self) -> int:
        """A multiple of 8, so that groups of pulses do not straddle chunks."""
        return max(1, _CHUNK_SAMPLES // self.cells // 8) * 8

    def chunks(self, task: str, margin: int = 0) -> Iterator[tuple[int, np.ndarray]]:
        """Each chunk's first pulse and its own complex128 copy, whose squares cannot overflow.

        The copy has `margin` more pulses at each end, which are NaN beyond the recording.
        """
        hidden = not self.progress
        with tqdm(
            total=self.pulses, desc=task, unit="pulse", unit_scale=True, delay=1, disable=hidden
        ) as bar:
            for first in range(0, self.pulses, self.chunk_pulses):
                count = min(self.chunk_pulses, self.pulses - first)
                low, high = max(0, first - margin), min(self.pulses, first + count + margin)
                chunk = np.empty((count + 2 * margin, self.cells), np.complex128)
                start, stop = low - first + margin, high - first + margin
                chunk[:start], chunk[start:stop], chunk[stop:] = np.nan, self.read(low, high - low), np.nan
                yield first, chunk
                bar.update(count)
