"""The time of each sample of a frame, in whole picoseconds."""

import logging

import numpy as np

from cluttercast.scenario import Scenario
from cluttercast.service.outputs.protocol import Packet
from cluttercast.service.schedule import FrameSchedule
from cluttercast.service.settings import ServeSettings
from cluttercast.wire.difi.format import PS, Integers, offsets_ps
from cluttercast.wire.difi.stamps import Stamps
from cluttercast.wire.notices import Notices

log = logging.getLogger(__name__)


class DifiClock:
    """Sample n of a run is at the time of pulse 0 plus n × 10¹² // rate, so no rounding adds up or jitters.

    A frame's `t0_ns` is rounded, so it serves only to find the time of pulse 0. Samples that came in DIFI
    packets keep the times that they came with.
    """

    def __init__(self, scenario: Scenario, rate_hz: int, settings: ServeSettings) -> None:
        self._rate_hz, self._interval = rate_hz, scenario.frame_cells
        self._slack_ns = settings.max_late_s * 1e9
        self._from_zero = FrameSchedule(scenario.radar.prf_hz, lead_s=0)
        #: The time of pulse 0: as it is used, and as the last frame implied it.
        self._epoch_ns = 0
        self._implied_ns: int | None = None
        self._is_steady = False
        self._first = 0
        self._stamps: tuple[Stamps, ...] = ()
        self._notices = Notices(log, interval_s=60)

    def set_to(self, packet: Packet) -> bool:
        """Samples now count from cell 0 of this frame's first pulse. True if time jumped before it."""
        if packet.origin:
            self._stamps = packet.origin.stamps
            return packet.origin.restarted
        pulse = packet.header["first_pulse"]
        self._first = pulse * self._interval
        implied_ns = packet.header["t0_ns"] - self._from_zero.t0_ns(pulse)
        # Bare input is stamped as it is sent, so each frame implies another epoch. That is no slip.
        ahead_ns, slack_ns = implied_ns - self._epoch_ns, 0 if self._is_steady else self._slack_ns
        jumps = self._implied_ns is None or ahead_ns > slack_ns
        if jumps:
            self._epoch_ns = implied_ns
        elif ahead_ns < -self._slack_ns:
            template = "DIFI time cannot go back, so it is now %.1f s ahead of the frames' t0_ns"
            self._notices.warn(template, -ahead_ns / 1e9)
        self._is_steady, self._implied_ns = implied_ns == self._implied_ns, implied_ns
        return jumps

    def times(self, channel: int, samples: Integers) -> tuple[int, Integers]:
        """A time, and how long after it each of these samples comes."""
        if self._stamps:
            stamps = self._stamps[channel]
            return stamps.base_ps, stamps.after_ps_of(samples, self._rate_hz)
        first = self._first + int(samples[0])
        base_ps = self._epoch_ns * 1000 + first * PS // self._rate_hz
        return base_ps, offsets_ps(first, samples - samples[0], self._rate_hz)

    def time_ps(self, channel: int, sample: int) -> int:
        base_ps, after_ps = self.times(channel, np.array([sample]))
        return base_ps + int(after_ps[0])
