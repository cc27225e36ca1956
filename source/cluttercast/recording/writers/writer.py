"""What every format shares: samples are appended, then counted, so the file is whole at every moment."""

import errno
import io
import logging
import math
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import numpy as np

from cluttercast.errors import InputError, RunError
from cluttercast.recording.description import Description, Gap, companion_path
from cluttercast.recording.whole_files import check_output, exists_error, is_special
from cluttercast.recording.writers.metadata import MetadataFile
from cluttercast.wire.codec import FULL_SCALE_COUNTS

_COUNTS = np.dtype("<i2,<i2")
_LARGEST_FILE = 16 << 40  # ext4's; beyond it and the free space, a request is surely a slip

log = logging.getLogger(__name__)


def write_at(file: io.FileIO, offset: int, data: bytes | memoryview) -> None:
    file.seek(offset)
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]


class Writer:
    """Appends pulses to a recording, from `create_recording`.

    `pulses` counts those stored, and `clipped` the samples that did not fit ci16_le.
    """

    def __init__(
        self, path: Path, description: Description, *, force: bool, pulses_per_frame: int | None
    ) -> None:
        self.check(path, force)
        self.path = path
        self.pulses = 0
        self.clipped = 0
        description.take_rates_from_manifest()
        self._description, self._force = description, force
        self._pulses_per_frame = pulses_per_frame
        self._data_path, self._metadata_path = self._paths(path)
        self._is_real = description.component == "texture"
        self._item_bytes = 4 if self._is_real or description.scale else 8
        self._next_pulse = 0
        self._closed = False
        # Known from the first write on:
        self._shape: tuple[int, ...] = ()
        self._offset = 0
        self._file: io.FileIO
        self._metadata: MetadataFile

    @classmethod
    def check(cls, path: Path, force: bool) -> None:
        """InputError if any file of this recording could not be written."""
        for file in sorted(cls._paths(path), key=lambda file: file != path):  # the user's own name first
            check_output(file, force)
            if is_special(file):
                raise InputError(f"cannot record to {file}: it is not a regular file")

    def expect(self, shape: tuple[int, ...]) -> None:
        """Refuse now an array of this shape that the format cannot hold; warn if the disk cannot."""
        size, free = math.prod(shape) * self._item_bytes, self._free_bytes()
        if size > max(free, _LARGEST_FILE):
            raise InputError(f"{shape[0]:,} pulses are too many: the disk has room for {free / 1e9:,.1f} GB")
        if size > free:
            log.warning("%s needs %.3f GB and the disk has %.3f GB free", self.path, size / 1e9, free / 1e9)

    def write(self, samples: np.ndarray, first_pulse: int | None = None, t0_ns: int | None = None) -> None:
        """Append (pulses, cells) or (pulses, channels, cells). A jump in `first_pulse` is recorded as a gap.

        `t0_ns` is the Unix time of the first pulse; SigMF notes where it jumps.
        For ci16_le, samples may also be records of two int16, which are stored as they are.
        RunError if the disk or the format is full; the whole frames so far stay readable.
        """
        first_pulse = self._next_pulse if first_pulse is None else int(first_pulse)
        samples = np.asarray(samples)
        self._check_samples(samples, first_pulse)
        if not len(samples):
            return
        try:
            if not self._shape:
                self._start(samples.shape[1:], first_pulse, t0_ns)
            elif first_pulse != self._next_pulse:
                self._metadata.add_capture(self.pulses, first_pulse, t0_ns)
                self._description.gaps.append(Gap(self.pulses, first_pulse - self._next_pulse))
            elif t0_ns is not None:
                self._timed(first_pulse, t0_ns)
            self._next_pulse = first_pulse
            self._append(self._encode(self._ordered(samples)), len(samples))
        except OSError as error:
            raise self._failure(error) from None

    def set_manifest(self, manifest: dict[str, Any] | None) -> None:
        """Replace the manifest, as after a live change. None takes it out."""
        if manifest != self._description.manifest:
            self._description.manifest = manifest
            self._description.take_rates_from_manifest()
            if self._shape:
                try:
                    self._manifest_changed()
                except OSError as error:
                    raise self._failure(error) from None

    def close(self) -> None:
        was_open, self._closed = bool(self._shape) and not self._closed, True
        if was_open:
            try:
                self._file.close()
                self._finish()
            except OSError as error:
                raise self._failure(error) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    # What a format may change.

    @staticmethod
    def _paths(path: Path) -> tuple[Path, Path]:
        """The file of samples and the file of metadata."""
        return path, companion_path(path)

    def _new_metadata(self) -> MetadataFile:
        return MetadataFile(self._metadata_path, self._description, self._shape)

    def _ordered(self, samples: np.ndarray) -> np.ndarray:
        """With the axes in the order of the file."""
        return samples

    def _started(self) -> None:
        """Write what precedes the samples, and set `_offset`."""

    def _timed(self, first_pulse: int, t0_ns: int) -> None:
        """The pulse that comes next, with no gap, is at this time."""

    def _count(self, pulses: int) -> None:
        """Make the file say that it holds this many pulses."""

    def _prepare(self, pulses: int) -> None:
        """The file is about to grow to this many pulses."""

    def _room(self) -> tuple[float, str]:
        """How many more bytes may be written, and what then ends it."""
        return math.inf, ""

    def _manifest_changed(self) -> None:
        self._metadata.save()

    def _finish(self) -> None:
        """The file of samples has been closed."""

    # The rest.

    @property
    def _pulse_bytes(self) -> int:
        return math.prod(self._shape) * self._item_bytes

    def _free_bytes(self) -> int:
        return shutil.disk_usage(self._data_path.resolve().parent).free

    def _failure(self, error: OSError) -> RunError:
        kept = f"; it holds the first {self.pulses:,} pulses" if self.pulses else ""
        return RunError(f"cannot write {self.path}: {error.strerror}{kept}")

    def _check_samples(self, samples: np.ndarray, first_pulse: int) -> None:
        if self._closed:
            raise InputError(f"{self.path} is closed")
        if samples.ndim not in (2, 3) or 0 in samples.shape[1:] or self._shape not in ((), samples.shape[1:]):
            wanted = ", ".join(map(str, self._shape)) or "[channels,] cells"
            raise InputError(f"samples of shape {samples.shape} do not fit {self.path}: (pulses, {wanted})")
        is_counts = self._description.scale and samples.dtype == _COUNTS
        if not is_counts and samples.dtype.kind != ("f" if self._is_real else "c"):
            raise InputError(f"{self._description.component} samples cannot be {samples.dtype}")
        if first_pulse < self._next_pulse:
            raise InputError(f"pulse {first_pulse} cannot follow pulse {self._next_pulse - 1} in {self.path}")

    def _encode(self, samples: np.ndarray) -> memoryview:
        if samples.dtype == _COUNTS:
            return np.ascontiguousarray(samples).reshape(-1).view(np.uint8).data
        values = np.ascontiguousarray(samples, "<f4" if self._is_real else "<c8").reshape(-1)
        if scale := self._description.scale:
            counts = np.rint(values.view("<f4") / np.float32(scale))
            kept = np.nan_to_num(counts).clip(-FULL_SCALE_COUNTS, FULL_SCALE_COUNTS)
            self.clipped += int(np.count_nonzero((kept != counts).view(np.uint16)))
            values = kept.astype("<i2")
        return values.view(np.uint8).data

    def _start(self, shape: tuple[int, ...], first_pulse: int, t0_ns: int | None) -> None:
        try:
            self._file = io.FileIO(self._data_path, "w" if self._force else "x")
        except FileExistsError:
            raise exists_error(self._data_path) from None
        self._shape = shape
        self._description.first_pulse = first_pulse
        try:
            if self._force:
                self._metadata_path.unlink(missing_ok=True)
            self._metadata = self._new_metadata()
            self._metadata.add_capture(0, first_pulse, t0_ns)
            self._started()
        except BaseException:
            self._shape = ()
            self._file.close()
            self._data_path.unlink()
            raise

    def _append(self, data: memoryview, pulses: int) -> None:
        """If the write fails part way, its whole frames are kept and counted, and the rest is cut off."""
        before, start = self.pulses, self._offset + self.pulses * self._pulse_bytes
        room, reason = self._room()
        try:
            self._prepare(before + pulses)
            write_at(self._file, start, data if room >= len(data) else data[: max(int(room), 0)])
            if room < len(data):
                raise OSError(errno.EFBIG, reason)
            self._count(before + pulses)
        except BaseException:
            frame = self._pulses_per_frame or pulses
            written = min((self._file.seek(0, io.SEEK_END) - start) // self._pulse_bytes, pulses - 1)
            pulses = written // frame * frame
            with suppress(OSError):  # the first error is the one to report
                self._file.truncate(start + pulses * self._pulse_bytes)
                self._count(before + pulses)
            raise
        finally:
            self.pulses += pulses
            self._next_pulse += pulses
