"""The subscriber's side of ZeroMQ."""

import logging
import math
import time
from contextlib import suppress
from typing import Any

import numpy as np
import zmq

from cluttercast.wire.address import check_endpoint
from cluttercast.wire.codec import (
    END_TOPIC,
    FINAL_TOPIC,
    FRAME_TOPIC,
    MANIFEST_TOPIC,
    MAX_PAYLOAD_BYTES,
    ZMQ_PREFIX,
    End,
    MalformedError,
    Manifest,
    Message,
    decode_zmq,
    promised_bytes,
)
from cluttercast.wire.frame import Frame
from cluttercast.wire.zmq_sockets import Connection, ZmqSocket, keep_alive, needs_ipv6

log = logging.getLogger(__name__)

#: The frame size assumed until the first frame shows it.
_GUESSED_FRAME_BYTES = 4 << 20
_FEWEST_QUEUED, _MOST_QUEUED = 2, 1000
_CHECK_S = 0.25
_NOW = int(zmq.DONTWAIT)


def _keep_freed_memory() -> None:
    """Stop glibc from giving each frame's memory back to the system, only to fault it in for the next.

    It keeps up to twice the largest block yet freed, if that was under 32 MiB. This one is never touched.
    """
    np.empty(31 << 20, np.uint8)


class ZmqLink:
    """Messages from one endpoint. libzmq's own thread queues them; the caller's takes them."""

    def __init__(self, endpoint: str, queue_bytes: int) -> None:
        check_endpoint(endpoint)
        _keep_freed_memory()
        self.name = endpoint
        queued = max(_FEWEST_QUEUED, min(queue_bytes // _GUESSED_FRAME_BYTES, _MOST_QUEUED))
        #: A frame past this size makes the queue shrink.
        self._room_bytes = queue_bytes / queued if queued > _FEWEST_QUEUED else math.inf
        self._is_sized = False
        self._context: zmq.Context[ZmqSocket] = zmq.Context()
        self._context.rcvhwm = queued
        self._context.maxmsgsize = 2 * MAX_PAYLOAD_BYTES
        self._context.ipv6 = needs_ipv6(endpoint)
        self._main = self._socket(ZMQ_PREFIX)
        # A full queue drops an end or a manifest like any message. This socket's queue never fills.
        self._spare = self._socket(END_TOPIC)
        self._descriptor = self._main.fileno()
        self._spare_topics: set[bytes] = set()
        self._spare_end: End | None = None
        self._spare_manifest: Manifest | None = None
        self._last_header: dict[str, Any] = {}
        self._lost = False
        self._next_check = 0.0
        self._connection = Connection(self._main, endpoint)
        self._spare.connect(endpoint)

    def _socket(self, topic: bytes) -> ZmqSocket:
        socket = self._context.socket(zmq.SUB)
        keep_alive(socket)
        socket.subscribe(topic)
        return socket

    def fileno(self) -> int:
        """Becomes readable when `take` may have more, provided that it last returned None."""
        return self._descriptor

    def take(self) -> Message | None:
        """The next message, if one has come."""
        while parts := self._receive(self._main):
            message = decode_zmq(parts)
            if isinstance(message, Frame):
                self._last_header, self._is_sized = message.header, len(message.payload) <= self._room_bytes
            elif isinstance(message, dict) and message.get("backpressure") == "drop":
                self._watch(FINAL_TOPIC)
            if message is not None:
                return message
        return self._when_idle()

    def _receive(self, socket: ZmqSocket) -> list[memoryview]:
        try:
            part: Any = socket.recv(_NOW, copy=False)
        except zmq.Again:
            return []
        parts = [part.buffer]
        while part.more:
            if not self._is_sized and len(parts) == 2 and parts[0] == FRAME_TOPIC:
                self._shrink_for(promised_bytes(parts[1]))
            part = socket.recv(copy=False)
            parts.append(part.buffer)
        return parts

    def _shrink_for(self, frame_bytes: int) -> None:
        """Only a change to 2, just before a message's last part is read, cannot stall the socket for good.

        libzmq refills the queue when it hears what was read, which is after every half queue of messages.
        """
        if frame_bytes > self._room_bytes:
            self._main.rcvhwm, self._room_bytes = _FEWEST_QUEUED, math.inf

    def ask_for_manifest(self) -> None:
        """A source answers each new subscription to its manifest."""
        self._watch(MANIFEST_TOPIC)

    def latest_manifest(self) -> Manifest | None:
        """The last that came past the queue of frames."""
        self._read_spare()
        return self._spare_manifest

    def _watch(self, topic: bytes) -> None:
        if topic not in self._spare_topics:
            self._spare_topics.add(topic)
            self._spare.subscribe(topic)

    def _read_spare(self) -> None:
        while parts := self._receive(self._spare):
            # The main socket gets the same messages, and reports a malformed one.
            with suppress(MalformedError):
                message = decode_zmq(parts)
                if isinstance(message, End):
                    self._spare_end = message
                elif isinstance(message, dict):
                    self._spare_manifest = message
            if parts[0] == MANIFEST_TOPIC and MANIFEST_TOPIC in self._spare_topics:
                self._spare_topics.remove(MANIFEST_TOPIC)
                self._spare.unsubscribe(MANIFEST_TOPIC)

    def _when_idle(self) -> End | None:
        """Once the source is gone and all that it sent has been read, use the spare end or warn."""
        now = time.monotonic()
        if now < self._next_check:
            return None
        self._next_check = now + _CHECK_S
        # Acting on the check before this one gives the last messages time to leave libzmq.
        gone, self._lost = self._lost, self._connection.check()
        self._read_spare()
        # An end is an earlier run's if it is of another stream, or if frames came after it.
        end, last = self._spare_end, self._last_header
        if end and last and (last["stream"] != end.stream or last["seq"] >= end.frames):
            self._spare_end = None
        if gone and self._spare_end is None and not self._connection.is_up:
            log.warning("%s: the source went away without ending its stream; waiting for it", self.name)
        return self._spare_end if gone else None

    def acknowledge(self, stream: str, next_seq: int) -> None:
        """TCP's own flow control does this job."""

    def close(self) -> None:
        self._connection.hang_up()
        self._context.destroy(linger=0)
