"""The frames from one address, in order and each behind its manifest, whatever the transport."""

import logging
import time
from typing import TYPE_CHECKING

from cluttercast.errors import InputError
from cluttercast.wire.address import DEFAULT_ENDPOINT, ZMQ_SCHEMES, is_mqtt, shown
from cluttercast.wire.codec import End, MalformedError, Manifest
from cluttercast.wire.frame import Frame
from cluttercast.wire.notices import Notices
from cluttercast.wire.sequence import Counts, Sequence
from cluttercast.wire.zmq_link import ZmqLink

if TYPE_CHECKING:
    from cluttercast.wire.mqtt_link import MqttLink

log = logging.getLogger(__name__)

#: Messages to look through in one poll, so that a flood of useless ones cannot outlast a time-out.
_BATCH = 256
#: How long a frame is held back for a manifest that was lost on the way.
_MANIFEST_WAIT_S = 3.0


def _open_link(url: str, queue_bytes: int) -> "ZmqLink | MqttLink":
    if is_mqtt(url):
        from cluttercast.wire.mqtt_link import MqttLink

        return MqttLink(url, queue_bytes)
    if not url.startswith(ZMQ_SCHEMES):
        raise InputError(f"{shown(url)} is not a URL like {DEFAULT_ENDPOINT} or mqtt://HOST:PORT/PREFIX")
    return ZmqLink(url, queue_bytes)


def _describes(manifest: Manifest | None, frame: Frame) -> bool:
    if manifest is None or manifest.get("stream", frame.stream) != frame.stream:
        return False
    needed, held = frame.header.get("revision"), manifest.get("revision")
    return type(needed) is not int or type(held) is not int or needed <= held


class Reader:
    """Applies the sequence rules to a link. It never waits.

    Polled on after the end of a stream, it takes up whatever stream comes next.
    """

    def __init__(self, url: str, queue_bytes: int) -> None:
        self._link = _open_link(url, queue_bytes)
        self.name = self._link.name
        self.counts = Counts()
        #: It replays the last frame that was returned, or is None.
        self.manifest: Manifest | None = None
        self.end: End | None = None
        self._sequence = Sequence(self.name, self.counts)
        self._notices = Notices(log)
        self._drained = True
        self._held: Frame | None = None
        self._held_until: float | None = None
        self._gave_up = False

    def poll(self) -> Frame | None:
        """The next frame, if it has come."""
        frame = self._held or self._next_frame()
        if frame is None:
            return None
        if not _describes(self.manifest, frame) and self._awaits_manifest(frame):
            self._held = frame
            return None
        self._held = self._held_until = None
        self._link.acknowledge(frame.stream, frame.seq + 1)
        return frame

    def _next_frame(self) -> Frame | None:
        for _ in range(_BATCH):
            try:
                message = self._link.take()
            except MalformedError as error:
                self.counts.malformed += 1
                self._notices.warn("%s: refused a malformed message: %s", self.name, error)
                continue
            self._drained = message is None
            if message is None:
                return None
            if isinstance(message, Frame):
                if self._sequence.admit(message):
                    self.end = None
                    return message
            elif isinstance(message, End):
                if self.end is None and self._sequence.finish(message):
                    self.end = message
                    return None
            else:
                self.manifest, self._gave_up = message, False
        self._drained = False
        return None

    def _awaits_manifest(self, frame: Frame) -> bool:
        """A full queue drops a manifest like any message. Fetch the frame's, or else own to having none."""
        if self._gave_up or (self.manifest is None and "revision" not in frame.header):
            return False
        if _describes(latest := self._link.latest_manifest(), frame):
            self.manifest = latest
            return False
        if self._held_until is None:
            self._held_until = time.monotonic() + _MANIFEST_WAIT_S
            self._link.ask_for_manifest()
        if time.monotonic() < self._held_until:
            return True
        self._notices.warn("%s: the manifest of frame %d was lost, and no other came", self.name, frame.seq)
        self.manifest, self._gave_up = None, True
        return False

    def awaited(self) -> list[int] | None:
        """After an empty poll: the file descriptors to wait on, or None to poll again at once."""
        if self._held:
            return []
        return [self._link.fileno()] if self._drained else None

    def close(self) -> None:
        self._link.close()
