"""Turns the timestamps of one stream into counts of samples, despite their jitter and drift."""

from typing import NamedTuple

import numpy as np

from cluttercast.wire.difi.runs import JITTER_SAMPLES, Run

#: The estimate of the last stamp's jitter fades by this much a packet, so that a drifting clock is followed.
_FADE = 0.9
_WEIGHTS = _FADE ** np.arange(32, 0, -1)
_MOST_DRIFT = 1e-4


class ReceiveWindow(NamedTuple):
    """Of the `interval` samples from one pulse to the next, the sender sends `samples`."""

    interval: int
    samples: int


class Leap(NamedTuple):
    """What lies between one packet and the next that came."""

    samples: int
    lost_packets: int
    #: Whether it is a whole number of packets, so that the sender has evidently kept its rhythm.
    is_whole: bool


class Ruler:
    """Each packet is measured from the one before, since samples and stamps may have different clocks."""

    def __init__(self, first: Run, window: ReceiveWindow | None) -> None:
        self._window, self._sample_ps = window, first.sample_ps
        #: Where the next packet should start, by count and by time, and what its own count should be.
        self.position, self.next_ps, self.number = 0, first.time_ps, first.number
        self._size, self._jitter = first.packet_samples, 0.0
        #: The last gap over which the count went on, and whether such a gap has come twice running.
        self._pause, self._is_gated = 0, False

    def samples_to(self, time_ps: int) -> float:
        return (time_ps - self.next_ps) / self._sample_ps

    def is_next(self, run: Run) -> bool:
        return abs(self.samples_to(run.time_ps)) <= JITTER_SAMPLES and run.number == self.number

    def leap_to(self, run: Run) -> Leap:
        distance, skipped = self.samples_to(run.time_ps), (run.number - self.number) % 16
        if abs(distance) <= JITTER_SAMPLES:
            return Leap(0, 0, is_whole=True)
        distance += self._jitter
        # The count cannot tell 16 lost packets from a pause. But only a pause comes again and again.
        if (
            self._window is None
            and not skipped
            and self._pause
            and abs(distance - self._pause) <= JITTER_SAMPLES
        ):
            return Leap(self._pause, 0, is_whole=True)
        if self._window is None and self._is_gated:
            return Leap(max(round(distance), 0), skipped, is_whole=False)
        interval, samples = self._window or (1, 1)
        fits = []
        for pulses in (int(distance // interval), int(distance // interval) + 1):
            pauses = pulses * (interval - samples)
            packets = round((distance - pauses) / self._size)
            gap = pauses + packets * self._size
            if packets >= 0 and abs(distance - gap) <= JITTER_SAMPLES:
                fits.append((gap, packets))
        for gap, packets in fits:
            if packets % 16 == skipped:
                return Leap(gap, packets, is_whole=True)
        # Over a long outage the two clocks drift apart, and the count tells how. A new sender counts from 0.
        if skipped and run.number and not fits and interval == samples:
            packets = skipped + 16 * round((distance / self._size - skipped) / 16)
            if abs(distance - packets * self._size) <= JITTER_SAMPLES + _MOST_DRIFT * distance:
                return Leap(packets * self._size, packets, is_whole=True)
        # If the count went on, the sender paused, and may have done so for any time.
        gap = fits[0][0] if fits and skipped else max(round(distance), 0)
        return Leap(gap, skipped, is_whole=bool(fits))

    def advance(self, run: Run, gap: int) -> None:
        """Over a gap, and the run after it."""
        self._jitter = _FADE * (self._jitter + self.samples_to(run.time_ps) - gap)
        if run.packets > 1:
            errors = np.diff(run.after_ps[-len(_WEIGHTS) - 1 :]) / self._sample_ps - run.packet_samples
            self._jitter = self._jitter * _FADE ** len(errors) + float(errors @ _WEIGHTS[-len(errors) :])
        if gap and run.number == self.number:
            self._pause, self._is_gated = gap, self._is_gated or gap == self._pause
        self.position += gap + run.iq.size
        self.next_ps, self.number = run.end_ps, (run.number + run.packets) % 16
        self._size = run.packet_samples
