"""The PRF and the gaps of a stream, from its sample rate and what is noted at the start of each capture."""

import logging
import math
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cluttercast.errors import InputError
from cluttercast.recording.description import Description, Gap

#: Pulse radars stay below this PRF, so a faster stream is sampled along range.
_HIGHEST_PRF_HZ = 400e3
_FEWEST_GATED = 4
_CLOCK_DRIFT = 1e-4
_MOST_JITTER_S = 0.1

log = logging.getLogger(__name__)


class Capture(NamedTuple):
    start: int  # the index in the file of its first sample
    index_sent: int | None = None  # that sample's, by the sender's own count
    time_ns: int | None = None
    frequency: object = None


class CaptureLog(NamedTuple):
    rate: float | None  # samples a second
    captures: Sequence[Capture] = (Capture(0),)
    tick_ns: int = 1  # how finely times are written

    def gates(self) -> int | None:
        """The samples in a capture, if captures are evidently the range gates of one pulse each."""
        length = self._even_length()
        is_fast = self.rate is not None and self.rate > _HIGHEST_PRF_HZ
        intervals = self._intervals_s() if length and is_fast else None
        is_brisk = intervals is not None and np.median(intervals) < 0.05  # slower than that, they are dwells
        return length if is_brisk and self._has_pauses() else None

    def describe(self, per_pulse: int, path: Path) -> Description:
        """`per_pulse` is how many samples make a pulse."""
        prf_hz, length = self.rate and self.rate / per_pulse, self._even_length()
        is_fast = self.rate is not None and self.rate > _HIGHEST_PRF_HZ and per_pulse > 1
        if length == per_pulse and self._has_pauses():
            return self._gated(path)
        if (
            is_fast
            and length
            and (self._has_pauses() or (length == per_pulse and self._intervals_s() is None))
        ):
            log.warning("%s: its sample rate is that along range, so it does not tell the PRF", path)
            starts = [capture.start for capture in self.captures if length > per_pulse]
            return Description(gaps=[Gap(start // per_pulse, 0) for start in starts])
        if prf_hz and prf_hz > _HIGHEST_PRF_HZ:
            cure = "its gates leave out part of each pulse" if is_fast else "give --cells-per-pulse"
            log.warning("%s: its sample rate would mean a PRF of %.0f Hz; perhaps %s", path, prf_hz, cure)
            prf_hz = None if is_fast else prf_hz
        return Description(prf_hz, first_pulse=self.first_pulse(per_pulse), gaps=self.gaps(per_pulse))

    def first_pulse(self, per_pulse: int) -> int:
        first = self.captures[0]
        return max((first.index_sent or 0) - first.start, 0) // per_pulse

    def gaps(self, per_pulse: int) -> list[Gap]:
        """Where the sender's count or the time jumps, or the frequency changes."""
        gaps, late = [], self._late_samples(per_pulse)
        first = self.captures[0]
        lead = 0 if first.index_sent is None else first.index_sent - first.start
        frequency = first.frequency
        for capture in self.captures[1:]:
            # How far the sender's count runs ahead of the file's. It grows by the size of each gap.
            jump = 0 if capture.index_sent is None else capture.index_sent - capture.start - lead
            retuned = capture.frequency not in (None, frequency)
            if jump or retuned or capture.start in late:
                if capture.start % per_pulse or jump % per_pulse:
                    raise InputError(
                        f"the gap at sample {capture.start:,} is not whole pulses of {per_pulse} samples"
                    )
                missing = jump or late.get(capture.start, 0)
                gaps.append(Gap(capture.start // per_pulse, round(min(max(missing / per_pulse, 0), 2**62))))
            lead += jump
            if retuned:
                frequency = capture.frequency
        return gaps

    def _late_samples(self, per_pulse: int) -> dict[int, float]:
        """By start, how late each capture is that does not follow on in time from the one before."""
        if not self.rate:
            return {}
        timed = [(start, time_ns) for start, _, time_ns, _ in self.captures if time_ns is not None]
        lags = []
        for (earlier, earlier_ns), (start, time_ns) in pairwise(timed):
            took = (start - earlier) / self.rate
            lags.append((start, (time_ns - earlier_ns) / 1e9 - took, took))
        # No capture can start early, so those that seem to show how much the recorder's clock jitters.
        jitter = max((-late for _, late, _ in lags if late > -_MOST_JITTER_S), default=0)
        slack = max(self.tick_ns / 1e9 * 0.999, 3 * jitter, 0.5 * per_pulse / self.rate)
        return {
            start: late * self.rate for start, late, took in lags if abs(late) > slack + _CLOCK_DRIFT * took
        }

    def _even_length(self) -> int | None:
        lengths = {later.start - earlier.start for earlier, later in pairwise(self.captures)}
        return lengths.pop() if len(lengths) == 1 and len(self.captures) >= _FEWEST_GATED else None

    def _intervals_s(self) -> np.ndarray | None:
        """From each capture to the next: by the clock, or else by the sender's count."""
        times = [capture.time_ns for capture in self.captures if capture.time_ns is not None]
        counts = [capture.index_sent for capture in self.captures if capture.index_sent is not None]
        for marks, per_second in ((times, 1e9), (counts, self.rate)):
            if per_second and len(marks) == len(self.captures):
                return np.array([(later - earlier) / per_second for earlier, later in pairwise(marks)])
        return None

    def _has_pauses(self) -> bool:
        """Whether captures of one length mostly take clearly longer than their samples do."""
        intervals, length = self._intervals_s(), self._even_length()
        if intervals is None or not length:
            return False
        return bool(
            (np.median(intervals) or intervals.mean()) > (1.02 * length / self.rate if self.rate else 0)
        )

    def _gated(self, path: Path) -> Description:
        """Each capture is one pulse, so their times give the PRF."""
        intervals = self._intervals_s()
        assert intervals is not None
        tick = self.tick_ns / 1e9 if self.captures[-1].time_ns is not None else 0
        usual = np.median(intervals) if np.median(intervals) > 0.99 * tick else intervals.mean()
        is_coarse = usual < 4 * tick and np.mean(intervals == usual) < 0.9
        pulses = np.ones(len(intervals)) if is_coarse else np.rint(intervals / usual).clip(1, 2**62)
        usual = intervals.sum() / pulses.sum()
        slack = 0.05 * usual + (tick if is_coarse else 0)
        if usual <= 0 or np.mean(abs(intervals - pulses * usual) > slack) > 0.1:
            log.warning("%s: its pulses are not evenly spaced in time, so it has no one PRF", path)
            return Description()
        digits = min(12, int(math.log10(intervals.sum() / tick)) + 1) if tick else 12
        gaps = [Gap(index + 1, int(count) - 1) for index, count in enumerate(pulses) if count > 1]
        return Description(float(f"{1 / usual:.{digits}g}") if digits >= 3 else None, gaps=gaps)
