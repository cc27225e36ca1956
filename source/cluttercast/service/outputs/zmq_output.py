"""Publishes on a ZeroMQ XPUB socket: whole frames, or bare samples for GNU Radio."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

import msgpack
import zmq

from cluttercast.errors import CluttercastError
from cluttercast.service.blame import blamed
from cluttercast.service.outputs.protocol import FREE_QUEUE_BYTES, QUEUE_BYTES, TICK_S, Packet
from cluttercast.service.outputs.zmq_bind import bind
from cluttercast.service.outputs.zmq_peers import Peers, cut_off_vanished, see_off
from cluttercast.service.served_stream import ServedStream
from cluttercast.service.settings import ServeSettings
from cluttercast.wire.address import check_endpoint
from cluttercast.wire.codec import (
    END_TOPIC,
    FINAL_TOPIC,
    FRAME_TOPIC,
    MANIFEST_TOPIC,
    MAX_MANIFEST_BYTES,
    VERSION,
    ZMQ_PREFIX,
    End,
    encode_end,
    encode_header,
)
from cluttercast.wire.zmq_sockets import ZmqSocket, keep_alive

log = logging.getLogger(__name__)

_FEWEST_QUEUED, _MOST_QUEUED = 4, 4096
#: For live input, whose frames may grow.
_MOST_QUEUED_LIVE = 128
#: Loopback has no delay for the kernel's buffer to cover, and a large one pushes frames out of the cache.
_LOOPBACK_BUFFER_BYTES = 512 << 10
_MANIFEST_EVERY_S = 5.0
_END_REPEATS_S = 2.0
_PATROL_EVERY_S = 0.5
#: Patrols in a row that must find nobody backed up, before a new manifest is taken to have reached all.
_DOUBTS = 2
_SMALL_MANIFEST_BYTES = 32 << 10
_TRACK_EVERY_S = 0.25
_TRACKERS = 16
#: Bytes that libzmq has let go of, but that can still die with the process: its write buffer, and on a
#: Unix socket also the kernel's, which libzmq's reader abandons at a hang-up.
_UNSAFE_TCP_BYTES, _UNSAFE_IPC_BYTES = 8 << 10, 512 << 10
_HEADER_BYTES = 128
#: Below this a copy is cheaper than waking the thread with which pyzmq lets go of a buffer.
_COPIED_BYTES = 256 << 10
_MORE, _NOW = int(zmq.SNDMORE), int(zmq.DONTWAIT)
#: (socket, data, flags, copy). For a small frame, the wrapper around it costs as much as the work.
_send_part: Any = zmq.backend.Socket.send


class ZmqOutput:
    """In `block` a send fails while any subscriber's queue is full. In `drop` that subscriber misses it."""

    connected = tried = True
    failure: CluttercastError | None = None
    #: ZeroMQ does not tell what it drops.
    dropped = 0
    manifest_limit = MAX_MANIFEST_BYTES

    def __init__(
        self, endpoint: str, stream: ServedStream, settings: ServeSettings, *, bare: bool = False
    ) -> None:
        check_endpoint(endpoint)
        frame_bytes = stream.bare_bytes if bare else stream.frame_bytes
        self._lossless, self._bare = settings.lossless, bare
        flat_out = settings.lossless and not settings.realtime
        self._queue_bytes = FREE_QUEUE_BYTES if flat_out else QUEUE_BYTES
        self._ipc = endpoint.startswith("ipc://")
        self._context: zmq.Context[ZmqSocket] = zmq.Context()
        self._socket = self._context.socket(zmq.XPUB)
        self._socket.xpub_nodrop = int(self._lossless)
        self._socket.sndtimeo = round(TICK_S * 1000)
        # Peers send only subscriptions.
        self._socket.maxmsgsize = 4096
        # Live input has frames of its own size. libzmq's queues can be lengthened then, but not shortened.
        self._is_sized = not settings.live_input
        if self._is_sized:
            self._size_queues(frame_bytes, fewest=2 if flat_out else _FEWEST_QUEUED, most=_MOST_QUEUED)
        else:
            self._size_queues(frame_bytes, fewest=_FEWEST_QUEUED, most=_FEWEST_QUEUED)
        if flat_out and endpoint.startswith(("tcp://127.", "tcp://localhost:", "tcp://[::1]")):
            self._socket.sndbuf = _LOOPBACK_BUFFER_BYTES
        keep_alive(self._socket)
        self._peers = Peers(self._socket)
        try:
            bind(self._socket, endpoint)
        except OSError as error:
            self._peers.close()
            self._context.destroy(linger=0)
            raise blamed(f"{'--gnuradio' if bare else '--zmq'}: cannot bind {endpoint}", error) from None
        self.name = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self._documents: dict[bytes, bytes] = {}
        self._unsent: set[bytes] = set()
        self._manifest_at = self._track_at = self._patrol_at = 0.0
        self._sent = self._released = 0
        #: Above 0 while a full queue may have dropped the manifest, which then goes before every frame.
        self._doubts = 0
        self._trackers: deque[tuple[int, zmq.MessageTracker]] = deque(maxlen=_TRACKERS)
        #: Frames in the queues that are larger than those were sized for, with their bytes.
        self._oversize: deque[tuple[int, zmq.MessageTracker]] = deque()
        self._flushed = self._taken = False
        self._packer = msgpack.Packer()
        self._identity = encode_header({"v": VERSION, "stream": stream.name})

    def _size_queues(self, frame_bytes: int, fewest: int, most: int) -> None:
        self._frame_bytes = frame_bytes
        self._socket.sndhwm = self._queued = max(fewest, min(self._queue_bytes // frame_bytes, most))
        unsafe_bytes = _UNSAFE_IPC_BYTES if self._ipc else _UNSAFE_TCP_BYTES
        message_bytes = frame_bytes if self._bare else frame_bytes + _HEADER_BYTES
        self._margin = unsafe_bytes // message_bytes + 1

    @property
    def subscribers(self) -> int:
        return self._peers.subscribers

    @property
    def unsettled(self) -> int:
        if self._flushed:
            return self._margin if self._ipc and not self._taken else 0
        return min(self._sent - self._released, self._queued + 1) + self._margin

    def tend(self) -> None:
        now, before = time.monotonic(), self.subscribers
        if (self._peers.hear() or now >= self._manifest_at) and MANIFEST_TOPIC in self._documents:
            self._manifest_at = now + _MANIFEST_EVERY_S
            self._unsent.add(MANIFEST_TOPIC)
        if now >= self._patrol_at:
            self._patrol_at = now + _PATROL_EVERY_S
            if self._doubts:
                self._doubts = _DOUBTS if self._peers.is_backed_up() else self._doubts - 1
            for connection in self._peers.connections():
                with connection:
                    cut_off_vanished([connection])
        if self.subscribers < before and self._lossless and self._sent > self._released:
            log.info("%s: a subscriber left, with whatever was still queued for it", self.name)
        for topic in tuple(self._unsent):
            self._send_document(topic, _NOW)

    def announce(self, topic: str, document: bytes) -> None:
        if not self._bare:
            self._documents[ZMQ_PREFIX + topic.encode()] = document
            self._unsent.add(ZMQ_PREFIX + topic.encode())
        if topic == "manifest" and not (self._bare or self._lossless):
            is_small = len(document) <= max(_SMALL_MANIFEST_BYTES, self._frame_bytes // 4)
            self._doubts = _DOUBTS if is_small and (self._doubts or self._peers.is_backed_up()) else 0

    def _send_document(self, topic: bytes, flags: int = 0) -> bool:
        if sent := self._send([topic, self._identity, self._documents[topic]], flags):
            self._unsent.discard(topic)
        return sent

    def offer(self, packet: Packet) -> bool:
        # A changed manifest must not be overtaken by the frames that it describes.
        if (self._doubts or MANIFEST_TOPIC in self._unsent) and not self._send_document(MANIFEST_TOPIC):
            return False
        samples: Any = packet.bare if self._bare else packet.payload
        if not self._is_sized:
            self._is_sized = True
            self._size_queues(len(samples), fewest=_FEWEST_QUEUED, most=_MOST_QUEUED_LIVE)
        oversize = self._lossless and len(samples) > self._frame_bytes
        if oversize and not self._await_room():
            return False
        if (tracked := time.monotonic() >= self._track_at) or oversize:
            samples = zmq.Frame(samples, track=True, copy=False)
        if not self._send(
            [samples] if self._bare else [FRAME_TOPIC, encode_header(packet.header, self._packer), samples]
        ):
            return False
        self._sent += 1
        if tracked:
            self._track(samples.tracker)
        if oversize:
            self._oversize.append((len(samples), samples.tracker))
        return True

    def _await_room(self) -> bool:
        while sum(size for size, _ in self._oversize) > QUEUE_BYTES or len(self._oversize) > self._queued:
            try:
                self._oversize[0][1].wait(TICK_S)
            except zmq.NotDone:
                return False
            self._oversize.popleft()
        return True

    def _track(self, tracker: zmq.MessageTracker) -> None:
        """Follow a frame now and then until libzmq lets go of it, to learn how much is still queued."""
        self._track_at = time.monotonic() + _TRACK_EVERY_S
        self._released = max([self._released, *(sent for sent, earlier in self._trackers if earlier.done)])
        self._trackers.append((self._sent, tracker))

    def _send(self, parts: list[Any], flags: int = 0) -> bool:
        try:
            for part in parts[:-1]:
                _send_part(self._socket, part, flags | _MORE)
            _send_part(self._socket, parts[-1], flags, len(parts[-1]) < _COPIED_BYTES)
        except zmq.Again:
            return False
        return True

    def finish(self, end: End | None, patient: Callable[[], bool]) -> bool:
        self.tend()
        if MANIFEST_TOPIC in self._documents and not self._lossless:
            self._send([FINAL_TOPIC, self._identity, self._documents[MANIFEST_TOPIC]])
        if end and not self._bare:
            self._send_end([END_TOPIC, encode_end(end), b""], patient)
        with ExitStack() as stack:
            connections = list(map(stack.enter_context, self._peers.connections()))

            def watchful() -> bool:
                cut_off_vanished(connections)
                return patient()

            self._flushed = self._flush(watchful)
            self._taken = self._flushed and see_off(connections, watchful)
        return self._taken if self._lossless else self._flushed

    def _send_end(self, message: list[bytes], patient: Callable[[], bool]) -> None:
        while not self._send(message) and patient():
            self.tend()
        deadline = time.monotonic() + _END_REPEATS_S
        # A slow subscriber's full queue drops the end unseen, so repeat it until they have all left.
        while not self._lossless and self._peers.end_readers and patient() and time.monotonic() < deadline:
            if not self._socket.poll(round(4 * TICK_S * 1000)):
                self._send(message)
            self.tend()

    def _flush(self, patient: Callable[[], bool]) -> bool:
        """Only an endless linger tells when all is out. It runs apart, so that we can give up on it."""
        self._peers.close()
        self._socket.close(linger=-1)
        flush = threading.Thread(target=self._context.term, name="zmq-flush", daemon=True)
        flush.start()
        flush.join(TICK_S)
        while flush.is_alive() and patient():
            flush.join(TICK_S)
        return not flush.is_alive()


open_bare = partial(ZmqOutput, bare=True)
