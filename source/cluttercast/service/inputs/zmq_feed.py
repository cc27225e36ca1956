"""Input over ZeroMQ. The first message tells whether it is frames or bare samples.

A sender starts on the first subscription, so one socket must serve for finding out and for reading.
"""

import logging
import time
from typing import Any

import zmq

from cluttercast.errors import RunError
from cluttercast.service.feed import Span
from cluttercast.service.inputs.follower import Follower
from cluttercast.service.inputs.framer import USUAL_TYPE, Framer
from cluttercast.service.inputs.scene import Scene
from cluttercast.wire import Counts, Frame, MalformedError
from cluttercast.wire.address import ZMQ_SCHEMES, check_endpoint
from cluttercast.wire.codec import END_TOPIC, MAX_PAYLOAD_BYTES, ZMQ_PREFIX, End, decode_zmq
from cluttercast.wire.notices import Notices
from cluttercast.wire.sequence import Sequence
from cluttercast.wire.zmq_sockets import Connection, ZmqSocket, keep_alive, needs_ipv6

log = logging.getLogger(__name__)

_PULL_PREFIX = "pull+"
#: Messages may be of any size, and libzmq counts only their number. The kernel's buffers hold the small ones.
_QUEUED = 4
#: Bare input has no end. After this much silence, and a frame's time, the pulses in hand go out short.
_FLUSH_S = 2.0
_COMPLAIN_S = 10.0
#: For the last messages of a sender that left to come out of libzmq.
_SETTLE_MS = 20


def is_zmq_url(url: str) -> bool:
    return url.removeprefix(_PULL_PREFIX).startswith(ZMQ_SCHEMES)


def check_zmq_url(url: str) -> None:
    check_endpoint(url.removeprefix(_PULL_PREFIX))


class ZmqFeed:
    paced = True

    def __init__(self, url: str, scene: Scene, sample_type: str = USUAL_TYPE, key: str | None = None) -> None:
        """`sample_type` and `key` are for bare samples."""
        self._name, self._endpoint = url, url.removeprefix(_PULL_PREFIX)
        self._follower, self._framer = Follower(url, scene), Framer(url, scene, sample_type, key)
        self._sample_type = sample_type
        self._counts = Counts()
        self._sequence = Sequence(url, self._counts)
        self._notices = Notices(log, interval_s=60)
        self._context: zmq.Context[ZmqSocket] = zmq.Context()
        self._context.rcvhwm = _QUEUED
        self._context.maxmsgsize = 4 * MAX_PAYLOAD_BYTES
        self._context.ipv6 = needs_ipv6(self._endpoint)
        self._main = self._socket(zmq.PULL if url.startswith(_PULL_PREFIX) else zmq.SUB, b"")
        #: A full queue drops the end of the stream like any message. This socket's queue never fills.
        self._spare: ZmqSocket | None = None
        self._is_bare: bool | None = None
        self._left = False
        self._flush_s = _FLUSH_S + scene.pulses_per_frame / scene.prf_hz
        self._heard_s = time.monotonic()
        self._connection = Connection(self._main, self._endpoint)

    def _socket(self, kind: int, topic: bytes) -> ZmqSocket:
        socket = self._context.socket(kind)
        keep_alive(socket)
        if kind == zmq.SUB:
            socket.subscribe(topic)
        return socket

    def take(self, timeout_s: float) -> Span | None:
        deadline = time.monotonic() + timeout_s
        span = self._framer.span()
        while span is None and (left := deadline - time.monotonic()) > 0:
            if not self._main.poll(max(1, round(1000 * left))):
                return self._when_idle()
            self._heard_s = time.monotonic()
            span = self._accept(self._receive(self._main))
        return span

    @staticmethod
    def _receive(socket: ZmqSocket) -> list[memoryview]:
        message: Any = socket.recv_multipart(copy=False)
        return [part.buffer for part in message]

    def _accept(self, parts: list[memoryview]) -> Span | None:
        is_bare = len(parts) == 1 or parts[0][: len(ZMQ_PREFIX)] != ZMQ_PREFIX
        if self._is_bare is None and (len(parts) <= 2 or not is_bare):
            self._is_bare = is_bare
            log.info("%s sends %s", self._name, f"bare {self._sample_type} samples" if is_bare else "frames")
            if not is_bare and self._main.type == zmq.SUB:
                self._spare = self._socket(zmq.SUB, END_TOPIC)
                self._spare.connect(self._endpoint)
        if self._is_bare is False:
            if is_bare:
                self._notices.warn("%s: ignoring a message that is not of its stream of frames", self._name)
            return self._frame(parts)
        if not is_bare:
            raise RunError(f"{self._name} changed from bare samples to frames")
        self._framer.add(parts)
        return self._framer.span()

    def _frame(self, parts: list[memoryview]) -> Span | None:
        try:
            message = decode_zmq(parts)
        except MalformedError as error:
            self._notices.warn("%s: refused a malformed message: %s", self._name, error)
            return None
        if isinstance(message, End) and self._sequence.finish(message):
            self._follower.end(message.reason, self._counts.missed)
        if isinstance(message, Frame) and self._sequence.admit(message):
            return self._follower.span(message)
        return None

    def _when_idle(self) -> Span | None:
        self._left |= self._connection.check()
        if self._left and self._main.poll(_SETTLE_MS):
            return None
        silent_s = time.monotonic() - self._heard_s
        if (self._left or silent_s > self._flush_s) and (span := self._framer.span(short=True)):
            return span
        if self._left:
            self._left = False
            self._sender_left()
        if self._connection.was_turned_away:
            pulls = self._main.type == zmq.PULL
            cure = "PUB socket, leave out pull+" if pulls else "PUSH socket, put pull+ before the URL"
            self._notices.warn("%s answers, but not as this kind of sender; for a %s", self._name, cure)
        elif silent_s > _COMPLAIN_S:
            hint = "" if self._connection.is_up else "; nothing is there"
            self._notices.warn("no input from %s for %.0f s%s", self._name, silent_s, hint)
        return None

    def _sender_left(self) -> None:
        """All that it sent has been read. If another is connected already, so may some of that one's be."""
        while self._spare and self._spare.poll(0):
            end = self._receive(self._spare)
            if not self._connection.is_up:
                self._frame(end)
        if not self._connection.is_up:
            self._framer.realign()
            self._notices.warn("%s went away; waiting for it", self._name)
        elif self._is_bare:
            self._notices.warn(
                "%s reconnected; if it broke off in mid-pulse, cells are now shifted", self._name
            )

    def close(self) -> None:
        self._connection.hang_up()
        self._context.destroy(linger=0)
