"""Each use of a private member of aiomqtt or paho. These must pass before either pin is moved."""

import asyncio
import gc
import weakref

import aiomqtt
import pytest

from cluttercast.wire.mqtt_client import BrokerLimits, Client
from support.broker import Broker


def client_of(broker):
    return Client("127.0.0.1", broker.port, protocol=aiomqtt.ProtocolVersion.V5, keepalive=60)


def test_the_brokers_limits_and_refusals_come_through(tmp_path):
    async def talk(broker):
        async with client_of(broker) as client:
            await client.publish("open", bytes(10), qos=1)
            assert client.refusal is None
            await client.publish("barred", bytes(10), qos=1)
            return client.limits, client.refusal.value

    (tmp_path / "rights").write_text("topic write open\n")
    limits = ["max_packet_size 900", "max_inflight_messages 3", "max_qos 1", "retain_available false"]
    with Broker(tmp_path, *limits, "max_keepalive 20", f"acl_file {tmp_path}/rights") as broker:
        stated = BrokerLimits(packet_bytes=900, in_flight=3, qos=1, retain=False, keep_alive_s=20)
        assert asyncio.run(talk(broker)) == (stated, 0x87)


def test_abandoning_a_frozen_broker_closes_the_socket_and_frees_what_was_queued(broker):
    class Payload(bytearray):
        """Bytes that can be watched."""

    async def talk():
        client = await client_of(broker).__aenter__()
        connection, payload = client._client.socket(), Payload(32 << 20)
        watched = weakref.ref(payload)
        broker.freeze()
        with pytest.raises(aiomqtt.MqttError, match="timed out"):
            await client.publish("large", payload, qos=1, timeout=0.1)
        del payload
        gc.collect()
        assert watched() is not None
        client.abandon()
        gc.collect()
        assert (watched(), connection.fileno(), client._client.want_write()) == (None, -1, False)

    asyncio.run(talk())
