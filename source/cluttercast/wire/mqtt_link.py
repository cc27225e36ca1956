"""The subscriber's side of MQTT, with acknowledgements."""

import contextlib
import secrets
import socket
import threading
import time
from collections import deque

import aiomqtt
import msgpack

from cluttercast.wire.address import broker_address
from cluttercast.wire.broker import BrokerConnection
from cluttercast.wire.codec import (
    MalformedError,
    Manifest,
    Message,
    decode_end,
    decode_manifest,
    decode_mqtt_frame,
)
from cluttercast.wire.mqtt_client import Client

_HEARTBEAT_S = 1.0
#: What a queued message costs beyond its payload.
_OVERHEAD_BYTES = 256
#: Room past the queue's limit for manifests and ends, which must not be lost to a backlog of frames.
_RESERVE_BYTES = 32 << 20
#: All that a source in `block` sends unacknowledged, with headers. Each overflow would cost a second.
_WINDOW_BYTES = 36 << 20


class MqttLink(BrokerConnection):
    """Messages under one prefix. The connection's thread queues them; the caller's takes them."""

    def __init__(self, url: str, queue_bytes: int) -> None:
        address, identity = broker_address(url), secrets.token_hex(8)
        self._ack_topic = f"{address.prefix}/ack/{identity}"
        will = aiomqtt.Will(self._ack_topic, msgpack.packb({"state": "lost"}))
        super().__init__(address, f"clutter{identity}", will, aiomqtt.ProtocolVersion.V311)
        self._lock = threading.Lock()
        self._queue: deque[tuple[str, bytes, bool]] = deque()
        self._limit, self._bytes = queue_bytes, 0
        self._frames_queued = 0
        self._bell, self._ear = socket.socketpair()
        self._bell.setblocking(False)
        self._ear.setblocking(False)
        self._place: dict[str, object] = {}
        self._starved_since: float | None = None
        self._greet = self._wants_manifest = False
        self._latest_manifest = b""
        self._thread.start()

    def fileno(self) -> int:
        """Becomes readable when `take` may have more, provided that it last returned None."""
        return self._ear.fileno()

    def take(self) -> Message | None:
        """The next message, if one has come."""
        with self._lock:
            if not self._queue:
                with contextlib.suppress(BlockingIOError):
                    self._ear.recv(4096)
                if self.failure:
                    raise self.failure
                self._starved_since = self._starved_since or time.monotonic()
                return None
            topic, payload, retained = self._queue.popleft()
            self._bytes -= len(payload) + _OVERHEAD_BYTES
            self._frames_queued -= topic == "frame"
        if topic == "frame":
            frame = decode_mqtt_frame(payload)
            if "oldest" in frame.header:
                self._limit = max(self._limit, _WINDOW_BYTES)
            return frame
        return decode_end(payload, retained) if topic == "end" else decode_manifest(payload)

    def ask_for_manifest(self) -> None:
        self._wants_manifest = True
        self._wake()

    def latest_manifest(self) -> Manifest | None:
        """The last that came, though frames may still be queued before it."""
        with contextlib.suppress(MalformedError):
            return decode_manifest(self._latest_manifest)
        return None

    def acknowledge(self, stream: str, next_seq: int) -> None:
        self._place = {"stream": stream, "next": next_seq}
        self._starved_since = None
        self._wake()

    def close(self) -> None:
        self._shut(patience_s=1.0)
        with self._lock:
            self._queue.clear()
            self._bell.close()
            self._ear.close()

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic != "frame" and not payload:
            return
        if topic == "manifest":
            self._latest_manifest = payload
        cost = len(payload) + _OVERHEAD_BYTES
        with self._lock:
            room = self._limit - self._bytes
            if topic == "frame":
                fits = cost <= room or self._frames_queued < 2
            else:
                fits = cost <= room + _RESERVE_BYTES or len(self._queue) <= self._frames_queued
            # A frame dropped here comes again in `block`, and shows as a gap in `drop`.
            if not fits or self._closing.is_set():
                return
            if not self._queue:
                with contextlib.suppress(BlockingIOError):
                    self._bell.send(b"!")
            self._queue.append((topic, payload, retained))
            self._bytes += cost
            self._frames_queued += topic == "frame"
        if topic == "manifest":
            self._greet = True
            self._wake()

    async def _session(self, client: Client) -> None:
        # QoS 0 is enough: acknowledgements mend losses, and a broker holds fewer QoS 1 messages in flight.
        await self._subscribe(client, ["manifest", "frame", "end"], qos=0)
        self._on_connected()
        self.failure, self._greet = None, True
        told, told_at = None, 0.0
        while not self._closing.is_set():
            if self._wants_manifest:
                self._wants_manifest = False
                # A broker that retains it answers the first, and the source behind any other the second.
                await self._subscribe(client, ["manifest"], qos=0)
                await self._tell(client, state="reading", wants="manifest", **self._place)
            now, place, starved_since = time.monotonic(), self._place, self._starved_since
            if self._greet or place is not told or now >= told_at + _HEARTBEAT_S:
                starved = starved_since is not None and now >= starved_since + _HEARTBEAT_S
                state = "waiting" if self._greet or starved else "reading"
                told, told_at, self._greet = place, now, False
                await self._tell(client, state=state, **place)
            await self._doze(_HEARTBEAT_S / 4)
        await self._tell(client, state="left", **self._place)
        # Its answer shows that the broker has the farewell, also where QoS 1 is not allowed.
        await client.unsubscribe(self._topic("frame"))

    async def _tell(self, client: Client, **keys: object) -> None:
        await client.publish(self._ack_topic, msgpack.packb(keys))
