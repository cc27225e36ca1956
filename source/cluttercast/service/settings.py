"""How to serve: everything that is not the scenario."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from cluttercast.service.outputs.table import Destination

_HEADROOM_DB = 40.0


@dataclass(frozen=True)
class ServeSettings:
    """The flags of `serve`, checked and with their defaults filled in."""

    destinations: tuple[Destination, ...]
    pace: str
    backpressure: str
    wait_for: int
    frames: int | None
    start_at_ns: int | None
    lead_s: float
    max_late_s: float
    dtype: str
    #: As given, since the default depends on the bits of a sample.
    given_headroom_db: float | None
    full_scale: float | None
    #: For the outputs over UDP: the largest IP packet, and the most times as fast as real time.
    mtu: int
    udp_speed: float
    http: tuple[str, int] | None
    checkpoint: Path | None
    change_log: Path | None
    inject_from: str | None
    #: Which of the keys before bare samples to take.
    inject_key: str | None
    #: How to read the input, as options of `open_recording`.
    reading: Mapping[str, Any]

    @property
    def realtime(self) -> bool:
        return self.pace == "realtime"

    @property
    def headroom_db(self) -> float:
        """For samples of 16 bits."""
        return _HEADROOM_DB if self.given_headroom_db is None else self.given_headroom_db

    @cached_property
    def lossless(self) -> bool:
        return self.backpressure == "block"

    @property
    def framed(self) -> bool:
        """Whether any output carries the wire format's headers and manifests."""
        return any(destination.kind.framed for destination in self.destinations)

    @property
    def live_input(self) -> bool:
        """Whether it injects into a stream, as against a file or nothing."""
        return "://" in (self.inject_from or "").removeprefix("file://")
