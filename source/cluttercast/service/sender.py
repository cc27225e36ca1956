"""Hands each frame to every output at its time."""

import logging
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from cluttercast.scope.recent import RecentFrames
from cluttercast.service.checkpoint.file_format import Place
from cluttercast.service.outputs.protocol import TICK_S, Output, Packet
from cluttercast.service.producer import Producer
from cluttercast.service.schedule import FrameSchedule, steady
from cluttercast.service.settings import ServeSettings
from cluttercast.service.tally import Tally
from cluttercast.wire.notices import Notices

log = logging.getLogger(__name__)

_STALL_S = 1.0
#: Each waking costs both ends more than a small frame does, so frames closer than this go out in bursts.
_SHORTEST_SLEEP_S = 0.0002
#: Frames are finished this long before they are due, and three times as long as that last took.
_FINISH_AHEAD_S = 0.004
#: More frames than any output holds.
_LEDGER_FRAMES = 1 << 17


class Sender:
    """`tend` is called at least once a tick, and returns False when it is time to stop."""

    def __init__(
        self,
        outputs: Sequence[Output],
        schedule: FrameSchedule,
        settings: ServeSettings,
        *,
        tally: Tally,
        place: Place,
        tend: Callable[[], bool],
    ) -> None:
        self.place = place
        #: No frame that any output was offered reaches past this pulse.
        self.offered = place.pulse
        self.state = "waiting"
        self.recent = RecentFrames()
        self._outputs, self._schedule, self._settings, self._tally = outputs, schedule, settings, tally
        self._tend = tend
        #: The places after the bursts that are not known to have left the process, and the one before them.
        self._ledger = deque([place], maxlen=_LEDGER_FRAMES)
        self._blocked_since: float | None = None
        self._finishing_s = 0.0
        #: A resumed stream may start late, and must then leave nothing out until it has caught up.
        self._may_discard = place.seq == 0
        self._notices = Notices(log, interval_s=10)

    @property
    def subscribers(self) -> int:
        return sum(output.subscribers for output in self._outputs)

    def settled(self) -> Place:
        """The latest place before which no frame would die with the process."""
        sent = self.place.sent - max(output.unsettled for output in self._outputs)
        while len(self._ledger) > 1 and self._ledger[1].sent <= sent:
            self._ledger.popleft()
        return self._ledger[0]

    def run(self, producer: Producer, paced: bool) -> None:
        """Send until told to stop, or until --frames are sent. Raises EOFError if the feed ends."""
        limit, timed = self._settings.frames, self._settings.realtime and not paced
        while limit is None or self.place.sent < limit:
            made = producer.take()
            if made and not (paced or self._await_last_moment(made.first_pulse, timed)):
                return
            began = steady()
            packets = made.packets() if made else []
            self._finishing_s = steady() - began
            # Only now, so that the manifest which is announced is no older than the frames.
            if not self._tend():
                return
            if made and not self._send(packets, made.at, paced=paced, timed=timed):
                return

    def _send(self, packets: list[Packet], made_at: float, *, paced: bool, timed: bool) -> bool:
        """Small frames that fall due during one sleep go out in one burst. False if it is time to stop."""
        if (limit := self._settings.frames) is not None:
            packets = packets[: limit - self.place.sent]
        while packets:
            header = packets[0].header
            count = len(packets) if paced else self._await_turn(header, len(packets), made_at, timed)
            if not count:
                return self._tend()
            burst, packets = packets[:count], packets[count:]
            for packet in burst:
                if paced:
                    packet.header.setdefault("t0_ns", time.time_ns())
                else:
                    packet.header["t0_ns"] = self._schedule.t0_ns(packet.header["first_pulse"])
            delivered = burst[: self._deliver(burst)]
            if delivered:
                if timed:
                    self._time(delivered)
                self._account(delivered)
                if self.recent.watched:
                    self.recent.keep(delivered)
            if len(delivered) < count:
                return False
        return True

    def _await_last_moment(self, pulse: int, timed: bool) -> bool:
        """Frames stay open to change until just before they are due. False if it is time to stop."""
        if not self._schedule.running:
            return True
        if self._settings.start_at_ns is not None and self.state == "waiting":
            self._tell_of_wait(pulse if timed else 0)
        return not timed or self._sleep_until(
            self._schedule.due(pulse) - _FINISH_AHEAD_S - 3 * self._finishing_s
        )

    def _await_turn(self, header: dict[str, Any], most: int, made_at: float, timed: bool) -> int:
        """Wait until the frame may go, and tell how many may by then. 0 if they are not to go at all."""
        settings, schedule, pulse = self._settings, self._schedule, header["first_pulse"]
        if not schedule.running:
            schedule.start_now(pulse)
        if not timed:
            return most if settings.start_at_ns is None or self._sleep_until(schedule.due(0)) else 0
        now = steady()
        late_s = now - schedule.due(pulse)
        self._may_discard |= late_s <= settings.max_late_s
        if late_s > settings.max_late_s:
            if settings.lossless and settings.start_at_ns is None:
                self._notices.warn("%.1f s behind the clock; moving the schedule that much later", late_s)
                self._tally.slips += 1
                schedule.start_now(pulse)
            elif not settings.lossless and self._may_discard and now - made_at > settings.max_late_s:
                # It went stale in the queue while the process stood still or waited for subscribers.
                return 0
        return (
            schedule.release(pulse, header["pulses"], most) if self._sleep_until(schedule.opens(pulse)) else 0
        )

    def _tell_of_wait(self, pulse: int) -> None:
        if (wait_s := self._schedule.due(pulse) - steady()) > _STALL_S:
            resumed = f"; --start-at is the time of pulse 0, and this run goes on from pulse {pulse:,}"
            log.info("waiting %.0f s until the first frame is due%s", wait_s, resumed if pulse else "")

    def _sleep_until(self, deadline: float) -> bool:
        while (left := deadline - steady()) > 0:
            time.sleep(min(max(left, _SHORTEST_SLEEP_S), TICK_S))
            if left > TICK_S and not self._tend():
                return False
        return True

    def _deliver(self, burst: list[Packet]) -> int:
        """How many every output took, which is all unless it is time to stop."""
        # With no subscriber, a send succeeds and the frame vanishes.
        while self._settings.lossless and self._settings.wait_for and not self.subscribers:
            if not self._blocked("no subscriber is left", steady()):
                return 0
            time.sleep(TICK_S)
        for count, packet in enumerate(burst):
            self.offered = packet.header["first_pulse"] + packet.header["pulses"]
            for output in self._outputs:
                while not output.offer(packet):
                    if not self._blocked(f"{output.name} takes no frames", steady() - TICK_S):
                        return count
        if self._blocked_since is not None:
            blocked_s, self._blocked_since = steady() - self._blocked_since, None
            self._tally.blocked_seconds += blocked_s
            if self.state == "stalled":
                log.info("streaming again after %.1f s", blocked_s)
        self.state = "streaming"
        return len(burst)

    def _blocked(self, cause: str, since: float) -> bool:
        self._blocked_since = self._blocked_since or since
        if self.state != "stalled" and steady() > self._blocked_since + _STALL_S:
            self.state = "stalled"
            self._tally.stalls += 1
            self._notices.warn("stalled at frame %d: %s; waiting", self.place.seq, cause)
        return self._tend()

    def _time(self, burst: list[Packet]) -> None:
        header, tally = burst[0].header, self._tally
        late_s, frame_s = (
            steady() - self._schedule.due(header["first_pulse"]),
            header["pulses"] / header["prf_hz"],
        )
        tally.note_lateness([max(late_s - n * frame_s, 0.0) for n in range(len(burst))])
        if late_s > frame_s:
            tally.late_frames += min(int(late_s / frame_s), len(burst))
            if (headroom := tally.headroom or 1) < 1:
                self._notices.warn(
                    "this machine cannot keep up: it makes frames at %.2f of real time, and is %.2f s late; "
                    "use fewer cells, more --threads or shards",
                    headroom,
                    late_s,
                )

    def _account(self, burst: list[Packet]) -> None:
        (header, payload, *_), count, tally = burst[0], len(burst), self._tally
        tally.skipped_frames += header["seq"] - self.place.seq
        if clipped := sum([packet.clipped for packet in burst]):
            tally.clipped_samples += clipped
            total = tally.clipped_samples
            self._notices.warn("%d samples clipped so far; raise --headroom-db or --full-scale", total)
        pulses = count * header["pulses"]
        tally.frames += count
        tally.bytes += count * len(payload)
        tally.samples += pulses * header["channels"] * header["cells"]
        self.place = Place(header["seq"] + count, header["first_pulse"] + pulses, self.place.sent + count)
        self._ledger.append(self.place)
