"""Input in DIFI packets. No field marks a pulse, so pulses are counted in samples from a known start."""

import logging
import time
from collections import deque
from fractions import Fraction

from cluttercast.errors import InputError
from cluttercast.service.blame import blamed
from cluttercast.service.feed import Span
from cluttercast.service.inputs.difi_framer import DifiFramer
from cluttercast.service.inputs.scene import Scene
from cluttercast.wire.difi.blocks import DifiBlock
from cluttercast.wire.difi.format import PS, unix_ns
from cluttercast.wire.difi.receiver import DifiReceiver, difi_address
from cluttercast.wire.difi.ruler import ReceiveWindow
from cluttercast.wire.difi.runs import JITTER_SAMPLES
from cluttercast.wire.difi.streams import Wanted, WrongRateError
from cluttercast.wire.notices import Notices

log = logging.getLogger(__name__)

#: DIFI has no end. After this much silence, and a pulse's time, the whole pulses in hand go out short.
_FLUSH_S = 1.0
_COMPLAIN_S = 10.0


class DifiFeed:
    paced = True

    def __init__(self, url: str, scene: Scene, start_at_ns: int | None = None) -> None:
        self._scene, self._start_at_ns, address = scene, start_at_ns, difi_address(url)
        if address.streams and len(address.streams) != scene.channels:
            raise InputError(f"{url} names {len(address.streams)} streams for {scene.channels} channels")
        if address.pulse_at is not None and start_at_ns is not None:
            raise InputError("--start-at and pulse_at both say where the pulses start; give one")
        if 0 < scene.interval - len(scene.cells) < 2 * JITTER_SAMPLES:
            raise InputError("--cells leaves gaps too short to tell from jitter; take all cells, or 5 fewer")
        wanted = Wanted(channels=scene.channels, rate_hz=scene.rate_hz)
        try:
            self._receiver = DifiReceiver(
                url, wanted=wanted, window=ReceiveWindow(scene.interval, len(scene.cells))
            )
        except OSError as error:
            raise blamed(f"--inject-from: cannot listen on {url}", error) from None
        log.info("listening for DIFI on %s", self._receiver.name)
        self._framer = DifiFramer(scene)
        self._spans: deque[Span] = deque()
        self._is_aligned = False
        self._heard_s = time.monotonic()
        self._notices = Notices(log, interval_s=60)

    @property
    def counts(self) -> dict[str, int]:
        return {**self._receiver.counts, "missing_samples": self._framer.missing_samples}

    def take(self, timeout_s: float) -> Span | None:
        deadline = time.monotonic() + timeout_s
        while not self._spans and (left_s := deadline - time.monotonic()) > 0:
            try:
                block = self._receiver.receive(left_s)
            except WrongRateError as error:
                cure = "set waveform.sample_rate_hz, or without a waveform radar.prf_hz and radar.range_cells"
                raise InputError(f"{error}; {cure}") from None
            if block:
                self._add(block)
            else:
                self._when_idle()
        return self._spans.popleft() if self._spans else None

    def close(self) -> None:
        self._receiver.close()

    def _add(self, block: DifiBlock) -> None:
        self._heard_s = time.monotonic()
        if block.restarted or not self._is_aligned:
            self._spans += self._framer.flush(partial=True)
            self._align(block)
        self._spans += self._framer.add(block)

    def _when_idle(self) -> None:
        silent_s = time.monotonic() - self._heard_s
        if silent_s > _FLUSH_S + 1 / self._scene.prf_hz:
            self._spans += self._framer.flush(partial=False)
        if silent_s > _COMPLAIN_S:
            self._notices.warn("no input on %s for %.0f s", self._receiver.name, silent_s)

    def _align(self, block: DifiBlock) -> None:
        """Find the first pulse whose cells start in or after this block, and give it its number."""
        scene, name, pulse = self._scene, self._receiver.name, self._framer.pulse
        since = self._samples_since_a_pulse(block)
        pulses = -((scene.cells.start - since) // scene.interval)
        if self._start_at_ns is not None:
            # No pulse comes before --start-at. Later ones keep their numbers, if those can be followed.
            pulses = max(pulses, 0)
            if 0 <= pulses - pulse <= scene.max_jump:
                pulse = pulses
            else:
                log.warning(
                    "%s: its pulse %d cannot be followed, so it becomes pulse %d here", name, pulses, pulse
                )
        ahead = pulses * scene.interval - since
        self._framer.start(block.first_sample + ahead, pulse)
        self._is_aligned = True
        second, fraction = divmod(block.time_ps + round(ahead * PS / block.sample_rate_hz), PS)
        tell = log.warning if block.restarted else log.info
        tell("%s: pulse %d starts at its time %d.%012d", name, pulse, second, fraction)

    def _samples_since_a_pulse(self, block: DifiBlock) -> int:
        """From the start that the user named to the block. By default the block starts a pulse's cells."""
        pulse_at = self._receiver.address.pulse_at
        if self._start_at_ns is not None:
            start_ps = (self._start_at_ns - unix_ns(0, block.timescale)) * 1000
        elif pulse_at is None:
            return self._scene.cells.start
        else:
            start_ps = self._receiver.context_time_ps(block.streams[0]) if pulse_at == "context" else pulse_at
        return round(Fraction(block.time_ps - start_ps, PS) * Fraction(block.sample_rate_hz))
