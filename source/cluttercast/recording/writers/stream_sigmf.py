"""SigMF of a receiver's stream whose pulses are not known. A reader cuts it with --cells-per-pulse."""

from pathlib import Path
from typing import Any

from cluttercast.errors import RunError
from cluttercast.recording.description import Description
from cluttercast.recording.writers.raw_metadata import MOST_GATES, RawMetadataFile
from cluttercast.recording.writers.sigmf import SigmfWriter


class _StreamMetadata(RawMetadataFile):
    def _place(self, index: int, pulse: int) -> dict[str, Any]:
        if len(self._captures) >= MOST_GATES:
            raise RunError(
                f"{self._path} has {MOST_GATES:,} gaps, which is its limit; the recording ends there"
            )
        return super()._place(index, pulse)

    def _fields(self) -> dict[str, Any]:
        fields = {key: value for key, value in super()._fields().items() if key.startswith("core:")}
        del fields["core:extensions"]
        return fields | {"core:description": "Received samples, where a magnitude of 1 is 0 dBm"}


class StreamWriter(SigmfWriter):
    """Each sample counts as a pulse of one cell, so a gap may have any length."""

    def __init__(self, path: Path, *, sample_rate_hz: float, force: bool) -> None:
        description = Description(prf_hz=sample_rate_hz, sample_rate_hz=sample_rate_hz)
        super().__init__(path, description, force=force, pulses_per_frame=None)
        self._is_retuned = False

    def tune(self, frequency_hz: float) -> None:
        """The carrier of what is written next."""
        self._is_retuned = frequency_hz != self._description.frequency_hz
        self._description.frequency_hz = frequency_hz

    def _new_metadata(self) -> RawMetadataFile:
        return _StreamMetadata(self._metadata_path, self._description, self._shape)

    def _timed(self, first_pulse: int, t0_ns: int) -> None:
        if self._is_retuned:
            self._metadata.add_capture(self.pulses, first_pulse, t0_ns)
        else:
            super()._timed(first_pulse, t0_ns)
