"""SigMF. The metadata holds no length and no checksum, so it stays true as the samples grow."""

from pathlib import Path

from cluttercast.recording.writers.writer import Writer


class SigmfWriter(Writer):
    @staticmethod
    def _paths(path: Path) -> tuple[Path, Path]:
        return path.with_suffix(".sigmf-data"), path.with_suffix(".sigmf-meta")

    def _started(self) -> None:
        self._metadata.save()

    def _timed(self, first_pulse: int, t0_ns: int) -> None:
        self._metadata.keep_time(self.pulses, first_pulse, t0_ns)
