"""SigMF metadata for raw fast-time samples, which any SigMF tool can take at their word."""

import logging
import math
from pathlib import Path
from typing import Any, cast

from cluttercast.recording.description import LATEST, Description
from cluttercast.recording.writers.metadata import MetadataFile

#: About 25 MB of captures. Readers take in a metadata file whole, and ours refuses one past 64 MiB.
MOST_GATES = 250_000

log = logging.getLogger(__name__)


class RawMetadataFile(MetadataFile):
    """Channels are SigMF's own, and the sample rate is the receiver's.

    A window leaves out part of every pulse, so each pulse is then a capture.
    """

    def __init__(self, path: Path, description: Description, shape: tuple[int, ...]) -> None:
        super().__init__(path, description, shape)
        self._rate_hz = cast(float, description.sample_rate_hz)
        self._interval = max(round(self._rate_hz / cast(float, description.prf_hz)), shape[-1])
        self._is_window = shape[-1] < self._interval
        #: The first stored pulse that has no capture yet, and how far its number in the stream is ahead.
        self._index = self._lead = 0
        self._has_warned = False

    def add_capture(self, index: int, first_pulse: int, t0_ns: int | None) -> None:
        super().add_capture(index, first_pulse, t0_ns)
        self._index, self._lead = index + 1, first_pulse - index

    def grow_to(self, pulses: int) -> None:
        """The file is about to hold this many pulses."""
        if not self._is_window:
            return
        if indexes := range(self._index, min(pulses, MOST_GATES)):
            self._add([self._place(index, index + self._lead) for index in indexes])
        if pulses > MOST_GATES and not self._has_warned:
            self._has_warned = True
            log.warning("%s has a capture for only the first %s pulses", self._path, f"{MOST_GATES:,}")
        self._index = pulses

    def _place(self, index: int, pulse: int) -> dict[str, Any]:
        return {
            "core:sample_start": index * self._shape[-1],
            "core:global_index": pulse * self._interval + self._description.first_cell,
        }

    def _delay_ns(self) -> int:
        return round(self._description.first_cell * 1e9 / self._rate_hz)

    def _text(self, capture: dict[str, Any]) -> str:
        frequency_hz = self._description.frequency_hz
        return super()._text(capture | {"core:frequency": frequency_hz} if frequency_hz else capture)

    def _fields(self) -> dict[str, Any]:
        channels, first = math.prod(self._shape[:-1]), self._description.first_cell
        text = f"Raw radar samples, {self._interval} from one pulse to the next"
        if self._is_window:
            text += (
                f", of which only {first} to {first + self._shape[-1] - 1} are kept. "
                f"Each of the first {MOST_GATES} pulses is a capture, and later ones have the same gaps"
            )
        fields: dict[str, Any] = super()._fields() | {
            "core:sample_rate": self._rate_hz,
            "core:description": text,
            "cluttercast:interval": self._interval,
        }
        if channels > 1:
            fields["core:num_channels"] = channels
        if channels > 1 or self._is_window:
            fields["cluttercast:version"] = LATEST
            fields["core:extensions"][0]["version"] = f"{LATEST}.0.0"
        return fields
