"""SigMF. The metadata holds no length and no checksum, so it stays true as the samples grow."""

from pathlib import Path

import numpy as np

from cluttercast.recording.writers.metadata import MetadataFile
from cluttercast.recording.writers.raw_metadata import RawMetadataFile
from cluttercast.recording.writers.writer import Writer


class SigmfWriter(Writer):
    @staticmethod
    def _paths(path: Path) -> tuple[Path, Path]:
        return path.with_suffix(".sigmf-data"), path.with_suffix(".sigmf-meta")

    def _new_metadata(self) -> MetadataFile:
        kind = RawMetadataFile if self._description.sample_rate_hz else MetadataFile
        return kind(self._metadata_path, self._description, self._shape)

    def _ordered(self, samples: np.ndarray) -> np.ndarray:
        return samples.swapaxes(1, -1) if isinstance(self._metadata, RawMetadataFile) else samples

    def _prepare(self, pulses: int) -> None:
        if isinstance(self._metadata, RawMetadataFile):
            self._metadata.grow_to(pulses)

    def _started(self) -> None:
        self._metadata.save()

    def _timed(self, first_pulse: int, t0_ns: int) -> None:
        self._metadata.keep_time(self.pulses, first_pulse, t0_ns)
