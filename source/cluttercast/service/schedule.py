"""When each pulse is due."""

import time

#: After a delay, frames go out at most this many times as fast as real time.
CATCH_UP = 4
#: A delay this short is made up at once.
_BURST_S = 0.05
#: `t0_ns` has 64 bits, which a long run at the free pace can use up.
_LAST_NS = (1 << 63) - 1

#: Seconds that only go forward. On Windows, time.monotonic moves only every 16 ms.
steady = time.perf_counter


class FrameSchedule:
    """Time is a pulse count and an epoch, so errors do not add up. Deadlines are on the steady clock."""

    def __init__(self, prf_hz: float, lead_s: float) -> None:
        self._prf_hz = prf_hz
        self._pulses, self._seconds = float(prf_hz).as_integer_ratio()
        self._lead_s = lead_s
        self._epoch_ns = 0
        self._origin = 0.0
        self._free_at = 0.0
        self.running = False

    def start(self, epoch_ns: int) -> None:
        """Pulse 0 is at this Unix time."""
        self._epoch_ns = epoch_ns
        self._origin = steady() + (epoch_ns - time.time_ns()) * 1e-9 - self._lead_s
        self.running = True

    def start_now(self, pulse: int) -> None:
        """This pulse is to be sent now."""
        self.start(time.time_ns() + round(self._lead_s * 1e9) - self._offset_ns(pulse))

    def t0_ns(self, pulse: int) -> int:
        return min(self._epoch_ns + self._offset_ns(pulse), _LAST_NS)

    def due(self, pulse: int) -> float:
        """The steady time at which the frame that starts with this pulse is to be sent."""
        return self._origin + pulse / self._prf_hz

    def opens(self, pulse: int) -> float:
        """The time at which this frame may go: when due, or later while catching up."""
        return max(self.due(pulse), self._free_at)

    def release(self, pulse: int, pulses: int, most: int) -> int:
        """Once it `opens`: how many frames of that length go now, from this one on."""
        now, frame_s = steady(), pulses / self._prf_hz
        since = max(self.opens(pulse), now - _BURST_S)
        count = max(1, min(1 + int(min(now - self.due(pulse), CATCH_UP * (now - since)) / frame_s), most))
        self._free_at = since + count * frame_s / CATCH_UP
        return count

    def _offset_ns(self, pulse: int) -> int:
        return (pulse * self._seconds * 2_000_000_000 + self._pulses) // (2 * self._pulses)
