"""What the service counts. Each figure has one writer, so none needs a lock."""

from bisect import bisect_left
from collections import deque
from dataclasses import dataclass, field

from cluttercast.wire.difi.counts import MEANINGS

#: Upper edges of the lateness histogram, in seconds.
LATENESS_EDGES_S = (0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0)
_RECENT_FRAMES = 1000

#: The counters that status and metrics show, with their meaning.
COUNTERS = {
    "frames": "Frames sent",
    "bytes": "Bytes of samples sent",
    "samples": "Complex samples sent",
    "late_frames": "Frames sent more than one frame time late",
    "skipped_frames": "Frames left out to get back on the clock, or missing in the input",
    "stalls": "Times that block held the source up for over a second",
    "blocked_seconds": "Time spent waiting for subscribers to take frames",
    "slips": "Times that the schedule was moved later",
    "clamped_values": "Texture values clamped",
    "clipped_samples": "Samples clipped in ci16_le or in DIFI packets",
    "changes": "Live changes made",
    "checkpoint_failures": "Checkpoints that could not be written",
}
#: Those of each output that sends packets.
PACKET_COUNTERS = {
    "sent_packets": "Packets that the system took",
    "dropped_packets": "Packets that the system refused",
}
#: Those of an input of DIFI packets.
INPUT_COUNTERS = {**MEANINGS, "missing_samples": "Samples of the input that frames went out without"}


@dataclass
class Tally:
    frames: int = 0
    bytes: int = 0
    samples: int = 0
    late_frames: int = 0
    skipped_frames: int = 0
    stalls: int = 0
    blocked_seconds: float = 0.0
    slips: int = 0
    clamped_values: int = 0
    clipped_samples: int = 0
    changes: int = 0
    checkpoint_failures: int = 0
    #: Recent seconds of stream made, and the seconds that making them took.
    made_s: float = 0.0
    busy_s: float = 0.0
    lateness_counts: list[int] = field(default_factory=lambda: [0] * (len(LATENESS_EDGES_S) + 1))
    lateness_sum_s: float = 0.0
    lateness_max_s: float = 0.0
    _recent: deque[float] = field(default_factory=lambda: deque(maxlen=_RECENT_FRAMES))

    def note_lateness(self, delays_s: list[float]) -> None:
        """Of frames that went out together, the latest first."""
        for late_s in delays_s:
            self.lateness_counts[bisect_left(LATENESS_EDGES_S, late_s)] += 1
        self.lateness_sum_s += sum(delays_s)
        self.lateness_max_s = max(self.lateness_max_s, delays_s[0])
        self._recent += delays_s

    def note_work(self, made_s: float, busy_s: float) -> None:
        fade = 0.98
        self.made_s, self.busy_s = fade * self.made_s + made_s, fade * self.busy_s + busy_s

    @property
    def headroom(self) -> float | None:
        """How many times as fast as real time the generator runs."""
        return self.made_s / self.busy_s if self.busy_s else None

    @property
    def lateness_p99_s(self) -> float | None:
        recent = sorted(self._recent.copy())
        return recent[len(recent) * 99 // 100] if recent else None
