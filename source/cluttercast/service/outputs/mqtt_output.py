"""Publishes to an MQTT broker."""

import asyncio
import json
import logging
import re
import secrets
import threading
import time
from collections.abc import Callable

import aiomqtt

from cluttercast.errors import InputError, RunError
from cluttercast.service.outputs.mqtt_claim import LISTEN_S, PrefixClaim
from cluttercast.service.outputs.mqtt_publisher import Publisher
from cluttercast.service.outputs.mqtt_window import Entry, Window
from cluttercast.service.outputs.protocol import TICK_S, Packet
from cluttercast.service.served_stream import ServedStream
from cluttercast.service.settings import ServeSettings
from cluttercast.wire.address import broker_address
from cluttercast.wire.broker import BrokerConnection, RefusedForNowError
from cluttercast.wire.codec import (
    MAX_MANIFEST_BYTES,
    VERSION,
    End,
    MalformedError,
    encode_end,
    encode_mqtt_frame,
    unpack_map,
)
from cluttercast.wire.mqtt_client import BrokerLimits, Client

log = logging.getLogger(__name__)

_IN_FLIGHT, _IN_FLIGHT_BYTES = 16, 8 << 20
_MAX_ACK_BYTES = 1024
_ACK_TOPIC = re.compile(r"ack/([A-Za-z0-9_-]{1,64})")
#: For a broker that retains nothing.
_MANIFEST_EVERY_S = 5.0
#: Connections in a row that may break on a manifest or a first frame before its size gets the blame.
_STRIKES = 3


class MqttOutput(BrokerConnection):
    """The sender puts frames in a window, and the connection's thread publishes them from there.

    It speaks MQTT 5, in which a broker says when it refuses a message. In 3.1.1 it may just discard it.
    """

    def __init__(self, url: str, stream: ServedStream, settings: ServeSettings, qos: int) -> None:
        address = broker_address(url)
        lost = json.dumps({"v": VERSION, "stream": stream.name, "state": "lost"})
        will = aiomqtt.Will(f"{address.prefix}/status", lost, qos=1, retain=True)
        super().__init__(address, f"clutter{secrets.token_hex(8)}", will, aiomqtt.ProtocolVersion.V5)
        self._qos, self._lossless = qos, settings.lossless
        self._window = Window(stream.name, settings.lossless)
        self._changed = threading.Condition()
        self._documents: dict[str, bytes] = {}
        self._unsent: set[str] = set()
        self._flights: dict[asyncio.Task[None], int] = {}
        #: Whether a frame has got through on this connection.
        self._proven = False
        self._has_worked = False
        #: The topic of a message that may be too large, and those under way as the last connections broke.
        self._on_trial: str | None = None
        self._strikes: list[str] = []
        self._limits, self._claim = BrokerLimits(), PrefixClaim()
        self._manifest_at = 0.0
        self.manifest_limit = MAX_MANIFEST_BYTES
        self._thread.start()

    @property
    def subscribers(self) -> int:
        return len(self._window.members) if self.connected else 0

    @property
    def dropped(self) -> int:
        return self._window.dropped

    @property
    def unsettled(self) -> int:
        with self._changed:
            return self._window.unsettled

    def tend(self) -> None:
        pass

    def offer(self, packet: Packet) -> bool:
        with self._changed:
            if self._lossless:
                if not self._changed.wait_for(lambda: self._window.has_room(packet), TICK_S):
                    return False
            elif not (self.connected and self._window.has_room(packet)):
                self._window.drop()
                self._notices.warn("%s: dropping frames, as the broker is down or slow", self.name)
                return True
            self._window.add(packet)
        self._wake()
        return True

    def announce(self, topic: str, document: bytes) -> None:
        with self._changed:
            # An empty payload clears what an earlier run left at the broker.
            fresh = {topic: document} if self._documents else {"end": b"", topic: document}
            self._documents |= fresh
            self._unsent |= set(fresh)
        self._wake()

    def finish(self, end: End | None, patient: Callable[[], bool]) -> bool:
        def wait_for(done: Callable[[], bool]) -> bool:
            with self._changed:
                while not done() and (self.connected or len(self._window)) and not self.failure and patient():
                    self._changed.wait(TICK_S)
                return done()

        delivered = wait_for(lambda: not len(self._window))
        if end:
            self.announce("end", encode_end(end))
        # Members that acknowledged the last frame are owed the end, even across a restart of the broker.
        with self._changed:
            while self._lossless and self._window.members and self._unsent and not self.failure and patient():
                self._changed.wait(TICK_S)
        wait_for(lambda: not self._unsent)
        self._shut(patience_s=0.3)
        return delivered

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic == "status":
            self._hear_status(payload, retained)
        found = _ACK_TOPIC.fullmatch(topic)
        if not found or retained or len(payload) > _MAX_ACK_BYTES:
            return
        try:
            ack = unpack_map(payload)
        except MalformedError:
            self._notices.warn("%s: ignored a malformed acknowledgement", self.name)
            return
        with self._changed:
            if ack.get("wants") == "manifest" or found[1] not in self._window.members:
                self._manifest_at = 0.0
            self._window.hear(found[1], ack, time.monotonic())
            self._changed.notify_all()
        self._wake()

    def _hear_status(self, payload: bytes, retained: bool) -> None:
        if self._claim.hear(payload, retained):
            self._notices.warn("%s: another source publishes on this prefix too", self.name)
            with self._changed:
                self._unsent |= {"manifest", "end"} & set(self._documents)
        if self._claim.rival:
            self._wake()

    async def _session(self, client: Client) -> None:
        publisher = Publisher(client, self._address)
        self._note_limits(publisher)
        # A broker may refuse the first, and then another source goes unnoticed.
        await client.subscribe(self._topic("status"))
        await self._subscribe(client, ["ack/+"], qos=0)
        await self._listen_for_a_rival()
        if not (self._claim.rival or self._closing.is_set()):
            try:
                await self._serve(publisher)
            except InputError as error:
                # A broker that has taken our frames before may do so again.
                raise RunError(str(error)) if self._has_worked else error from None
        # Returning says goodbye to the broker, so that our will does not replace the other's status.
        if rival := self._claim.rival:
            self._claim = PrefixClaim()
            self.failure = RunError(
                f"{self.name}: another source, stream {rival}, publishes on this prefix; "
                "stop it, or give each its own"
            )

    def _note_limits(self, publisher: Publisher) -> None:
        limits = publisher.limits
        if limits.qos == 0 and self._limits.qos:
            log.warning("%s: the broker allows only QoS 0, so it cannot say if it refuses a frame", self.name)
        if self._limits.retain and not limits.retain:
            log.warning("%s: the broker retains nothing, so the manifest is sent again and again", self.name)
        self._limits, self.manifest_limit = limits, min(publisher.room("manifest"), MAX_MANIFEST_BYTES)

    async def _listen_for_a_rival(self) -> None:
        claim, deadline = self._claim, time.monotonic() + LISTEN_S
        if not claim.is_made and (claim.in_doubt or not self._limits.retain):
            while not (claim.rival or self._closing.is_set()) and (left := deadline - time.monotonic()) > 0:
                await self._doze(left)

    async def _serve(self, publisher: Publisher) -> None:
        with self._changed:
            self._unsent = set(self._documents)
            self._window.reconnected(time.monotonic())
        self._flights, self._on_trial = {}, None
        self._proven, hung_up = False, True
        try:
            await self._publish_documents(publisher)
            self._on_connected()
            while not self._claim.rival:
                closing = self._closing.is_set()
                await self._publish_documents(publisher)
                if closing:
                    return
                self._publish_frames(publisher)
                await self._doze(0.25)
                with self._changed:
                    for identity in self._window.expire(time.monotonic()):
                        log.warning("%s: subscriber %s is gone; going on without it", self.name, identity)
                        self._changed.notify_all()
        except aiomqtt.MqttError as error:
            hung_up = not isinstance(error, RefusedForNowError) and "timed out" not in str(error)
            raise
        finally:
            self._strikes = [*self._strikes, self._on_trial] if hung_up and self._on_trial else []
            for flight in self._flights:
                if not flight.cancel() and not flight.cancelled():
                    flight.exception()
            with self._changed:
                self._window.disconnected(retry=bool(self._strikes) and self.failure is None)

    async def _publish_documents(self, publisher: Publisher) -> None:
        is_due = not self._limits.retain and time.monotonic() >= self._manifest_at
        if is_due and "manifest" in self._documents:
            self._manifest_at = time.monotonic() + _MANIFEST_EVERY_S
            self.announce("manifest", self._documents["manifest"])
        for topic in ("manifest", "status", "end"):
            if topic in self._unsent:
                document = self._documents[topic]
                if topic == "manifest":
                    await self._try(publisher, topic, document)
                else:
                    payload = self._claim.sign(document) if topic == "status" else document
                    await publisher.publish(topic, payload, qos=1)
                with self._changed:
                    if document is self._documents[topic]:
                        self._unsent.remove(topic)
                    self._changed.notify_all()

    def _publish_frames(self, publisher: Publisher) -> None:
        for flight in [flight for flight in self._flights if flight.done()]:
            flight.result()
            del self._flights[flight]
        # One frame goes alone at first, so that a broker's refusal of its size is plain to see.
        most = _IN_FLIGHT if self._proven else 1
        while len(self._flights) < most and sum(self._flights.values()) <= _IN_FLIGHT_BYTES:
            with self._changed:
                found = None if "manifest" in self._unsent else self._window.next_to_send()
            if not found:
                return
            entry, header = found
            if not self._limits.retain:  # This makes a late joiner wait for the manifest.
                header = {"revision": 0, **header}
            message = encode_mqtt_frame(header, entry.packet.payload)
            flight = asyncio.ensure_future(self._publish_frame(publisher, entry, message))
            flight.add_done_callback(lambda _: self._wake())
            self._flights[flight] = len(message)

    async def _publish_frame(self, publisher: Publisher, entry: Entry, message: bytes) -> None:
        if self._proven:
            await publisher.publish("frame", message, self._qos)
        else:
            await self._try(publisher, "frame", message)
        self._proven = self._has_worked = True
        self.failure = None
        with self._changed:
            self._window.confirm(entry, time.monotonic())
            self._changed.notify_all()

    async def _try(self, publisher: Publisher, topic: str, payload: bytes) -> None:
        """A limit that the broker does not state shows only as a broken connection."""
        if self._strikes.count(topic) >= _STRIKES:
            raise publisher.too_large(topic, payload, "hangs up on")
        self._on_trial = topic
        await publisher.publish(topic, payload, qos=1)
        self._on_trial = None
