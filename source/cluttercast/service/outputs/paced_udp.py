"""An output over UDP, whatever its packets hold: a queue of frames, and a thread that spreads them out.

UDP cannot push back, and a receiver with Linux's default buffer holds 92 packets, or 12 jumbo ones. So a
frame leaves in small bursts over the time that it lasts, and a backlog at a limited speed.
"""

import errno
import logging
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from cluttercast.errors import CluttercastError, InputError, RunError
from cluttercast.service.blame import blamed
from cluttercast.service.outputs.protocol import FREE_QUEUE_BYTES, TICK_S, Packet
from cluttercast.service.outputs.udp_socket import UdpSocket
from cluttercast.service.schedule import steady
from cluttercast.service.settings import ServeSettings
from cluttercast.wire.address import host_and_port
from cluttercast.wire.codec import End
from cluttercast.wire.notices import Notices

log = logging.getLogger(__name__)

#: After a late waking two bursts may go back to back, and still fill only part of a default buffer.
_BURST_PACKETS, _BURST_BYTES = 32, 36_000
#: A slow stream has smaller bursts, so that no packet is much ahead of its time.
_BURST_S = 0.001
#: At 25 MS/s these bytes ride out two thirds of a second on a busy machine.
_FEWEST_QUEUED, _QUEUE_BYTES = 2, 128 << 20
#: The longest queue, in the time that it takes to send: at the free pace, and in real time.
_FREE_QUEUE_S, _QUEUE_S = 0.25, 2.0


class Volley(NamedTuple):
    """Datagrams of one size, a row each, and how much of the stream's time they are spread over."""

    rows: NDArray[np.uint8]
    seconds: float = 0.0


class Cutter(Protocol):
    """Turns frames into datagrams. Only the output's own thread calls it."""

    clipped_samples: int

    def wants(self, packet: Packet) -> bool:
        """False for a frame that must be left out."""

    def cut(self, packet: Packet) -> Iterable[Volley]: ...

    def rest(self) -> Iterable[Volley]:
        """What it has held back, at the end."""

    def note_loss(self) -> None:
        """Some of its datagrams could not be sent."""


@dataclass
class _Sent:
    packets: int = 0
    dropped_frames: int = 0
    dropped_packets: int = 0


class PacedUdp:
    """In `block` a full queue holds the source up; in `drop` the frame is left out. Receivers have no say."""

    connected = tried = True
    failure: CluttercastError | None = None
    subscribers = 0
    manifest_limit = sys.maxsize

    def __init__(
        self, url: str, settings: ServeSettings, *, flag: str, cutter: Callable[[int], Cutter]
    ) -> None:
        """`cutter` is called with the bytes that IP and UDP add to each datagram."""
        self.name, self._settings = url, settings
        try:
            self.udp = UdpSocket(*host_and_port(url, "udp"))
        except OSError as error:
            raise blamed(f"{flag}: cannot send to {url}", error) from None
        try:
            self._cutter = cutter(self.udp.overhead)
        except InputError:
            self.udp.socket.close()
            raise
        self._queue: deque[tuple[Packet, float]] = deque()
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._run, name="udp", daemon=True)
        self._ending = self._abandoned = False
        self._sent, self._turned_away = _Sent(), 0
        #: On the steady clock: when the next datagram is due, and the soonest that it may go.
        self._due = self._free_at = 0.0
        self._notices = Notices(log, interval_s=10)

    @property
    def dropped(self) -> int:
        """Frames that were left out, or of which some packet was."""
        return self._turned_away + self._sent.dropped_frames

    @property
    def unsettled(self) -> int:
        return len(self._queue)

    @property
    def counts(self) -> dict[str, int]:
        return {
            "sent_packets": self._sent.packets,
            "dropped_packets": self._sent.dropped_packets,
            "clipped_samples": self._cutter.clipped_samples,
        }

    def tend(self) -> None:
        pass

    def announce(self, topic: str, document: bytes) -> None:
        pass

    def offer(self, packet: Packet) -> bool:
        # Started only now, the thread inherits the fine timers that the sender has by then.
        if self._thread.ident is None:
            self._thread.start()
        settings, most = self._settings, self._most_queued(packet)
        with self._changed:
            if self._changed.wait_for(lambda: len(self._queue) < most, TICK_S if settings.lossless else 0):
                self._queue.append((packet, steady()))
                self._changed.notify()
            elif settings.lossless:
                return False
            elif self.failure:
                self._turned_away += 1
            else:
                self._turned_away += 1
                template = (
                    "%s is dropping frames: they come faster than this machine or --udp-speed sends them"
                )
                self._notices.warn(template, self.name)
        return True

    def finish(self, end: End | None, patient: Callable[[], bool]) -> bool:
        with self._changed:
            self._ending = True
            self._changed.notify()
        while self._thread.is_alive():
            self._thread.join(TICK_S)
            self._abandoned = self._abandoned or not patient()
        self._turned_away += len(self._queue)
        self.udp.socket.close()
        return not self._queue

    def _most_queued(self, packet: Packet) -> float:
        settings, frame_s = self._settings, packet.header["pulses"] / packet.header["prf_hz"]
        flat_out = settings.lossless and not settings.realtime
        most_bytes, most_s = (FREE_QUEUE_BYTES, _FREE_QUEUE_S) if flat_out else (_QUEUE_BYTES, _QUEUE_S)
        return max(_FEWEST_QUEUED, min(most_bytes / len(packet.bare), most_s * settings.udp_speed / frame_s))

    def _run(self) -> None:
        try:
            while self._await_frame():
                packet, self._due = self._queue[0]
                if not (self._cutter.wants(packet) and self._send(self._cutter.cut(packet))):
                    if self._abandoned:
                        return
                    self._sent.dropped_frames += 1
                with self._changed:
                    self._queue.popleft()
                    self._changed.notify()
            self._send(self._cutter.rest())
        except CluttercastError as error:
            self.failure = error
        except Exception as error:
            log.exception("%s failed", self.name)
            self.failure = RunError(f"{self.name} failed: {error}")

    def _await_frame(self) -> bool:
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._ending)
            return bool(self._queue)

    def _send(self, volleys: Iterable[Volley]) -> bool:
        """Whether all of them left."""
        dropped = self._sent.dropped_packets
        for rows, seconds in volleys:
            each_s = seconds / len(rows)
            burst = min(_BURST_PACKETS, _BURST_BYTES // rows.shape[1], 1 + int(_BURST_S / (each_s or 1)))
            for first in range(0, len(rows), burst):
                chosen = rows[first : first + burst]
                if not self._await_turn(len(chosen) * each_s):
                    return False
                self._send_burst(chosen)
        return self._sent.dropped_packets == dropped

    def _await_turn(self, burst_s: float) -> bool:
        """A frame is spread from when it was offered, unless more wait behind it. False if abandoned."""
        while not self._abandoned:
            hurries = len(self._queue) > 1 or self._ending or not self._settings.realtime
            left_s = (self._free_at if hurries else max(self._due, self._free_at)) - steady()
            if left_s <= 0:
                break
            time.sleep(min(left_s, TICK_S))
        if shortest_s := burst_s / self._settings.udp_speed:
            self._free_at = max(self._free_at, steady() - shortest_s) + shortest_s
        self._due += burst_s
        return not self._abandoned

    def _send_burst(self, rows: NDArray[np.uint8]) -> None:
        sent = self.udp.send(rows)
        self._sent.packets += sent
        error = self.udp.error
        self.connected = error is None or isinstance(error, BlockingIOError)
        if error is None:
            return
        self._sent.dropped_packets += len(rows) - sent
        self._cutter.note_loss()
        if error.errno == errno.EMSGSIZE:
            size = rows.shape[1] + self.udp.overhead
            raise InputError(f"the route to {self.name} takes no packets of {size:,} bytes; lower --mtu")
        cause = "the network is too slow, or the host is not there" if self.connected else error.strerror
        self._notices.warn("%s: dropping packets: %s", self.name, cause)
