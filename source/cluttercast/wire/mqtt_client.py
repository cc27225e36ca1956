"""aiomqtt's client, with what it keeps to itself.

This file alone uses private members of aiomqtt and paho, so their versions are pinned, and
tests/wire/test_mqtt_client.py checks each use.
"""

import contextlib
from typing import Any, NamedTuple

import aiomqtt

#: Reason codes from here up are refusals.
FIRST_REFUSAL = 0x80


class BrokerLimits(NamedTuple):
    """What a broker says of itself when it takes a connection. The defaults are the standard's."""

    packet_bytes: int = (1 << 28) - 1
    in_flight: int = 65535
    qos: int = 2
    retain: bool = True
    keep_alive_s: int = 0


_PROPERTIES = {
    "packet_bytes": "MaximumPacketSize",
    "in_flight": "ReceiveMaximum",
    "qos": "MaximumQoS",
    "retain": "RetainAvailable",
    "keep_alive_s": "ServerKeepAlive",
}


class Client(aiomqtt.Client):
    limits = BrokerLimits()
    #: The broker's reason, if it has refused a publish.
    refusal: Any = None

    def _on_connect(self, client: Any, userdata: Any, flags: Any, code: Any, properties: Any = None) -> None:
        stated = {field: getattr(properties, name, None) for field, name in _PROPERTIES.items()}
        self.limits = BrokerLimits(**{field: value for field, value in stated.items() if value is not None})
        super()._on_connect(client, userdata, flags, code, properties)

    def _on_publish(self, client: Any, userdata: Any, mid: int, code: Any, properties: Any) -> None:
        if code.value >= FIRST_REFUSAL:
            self.refusal = code
        super()._on_publish(client, userdata, mid, code, properties)

    def abandon(self) -> None:
        """Close the socket and free what is still queued, without waiting for the broker."""
        with contextlib.suppress(OSError, ValueError):
            self._client._sock_close()
        self._client._out_packet.clear()
        self._client._out_messages.clear()
        if self._disconnected.done() and not self._disconnected.cancelled():
            self._disconnected.exception()
