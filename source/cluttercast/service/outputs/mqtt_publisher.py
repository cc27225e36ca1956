"""Publishes on one connection within the broker's limits, and turns its refusals into errors."""

import asyncio

from cluttercast.errors import InputError
from cluttercast.wire.address import BrokerAddress
from cluttercast.wire.broker import RefusedForNowError
from cluttercast.wire.mqtt_client import Client

#: A publish may take this long, plus its time at the slowest rate, before the broker counts as frozen.
_FROZEN_S, _SLOWEST_BYTES_PER_S = 5.0, 1 << 20
_PACKET_OVERHEAD_BYTES = 10
_NOT_AUTHORISED, _BAD_TOPIC = 0x87, 0x90


class Publisher:
    """Topics are given without the prefix. All but frames are retained, where the broker can."""

    def __init__(self, client: Client, address: BrokerAddress) -> None:
        self.limits = client.limits
        self._client, self._address = client, address
        self._slots = asyncio.Semaphore(self.limits.in_flight)
        self._bytes_under_way = 0

    def room(self, topic: str) -> int:
        """The largest payload that the broker says it takes."""
        name = f"{self._address.prefix}/{topic}"
        return self.limits.packet_bytes - len(name.encode()) - _PACKET_OVERHEAD_BYTES

    async def publish(self, topic: str, payload: bytes, qos: int) -> None:
        name, limits = f"{self._address.prefix}/{topic}", self.limits
        if len(payload) > self.room(topic):
            how = f"takes packets of up to {limits.packet_bytes:,} bytes, and not"
            raise self.too_large(topic, payload, how)
        async with self._slots:
            self._bytes_under_way += len(payload)
            await self._client.publish(
                name,
                payload,
                qos=min(qos, limits.qos),
                retain=limits.retain and topic != "frame",
                timeout=_FROZEN_S + self._bytes_under_way / _SLOWEST_BYTES_PER_S,
            )
            self._bytes_under_way -= len(payload)
        if (refusal := self._client.refusal) is None:
            return
        if refusal.value in (_NOT_AUTHORISED, _BAD_TOPIC):
            raise InputError(f"{self._address}: the broker does not let this user publish to {name}")
        raise RefusedForNowError(f"answers '{refusal}' to a {topic} of {len(payload):,} bytes")

    def too_large(self, topic: str, payload: bytes, how: str) -> InputError:
        cure = "lower radar.pulses_per_frame, or raise" if topic == "frame" else "raise"
        return InputError(
            f"{self._address}: the broker {how} a {topic} of {len(payload):,} bytes; "
            f"{cure} the broker's max_packet_size and message_size_limit"
        )
