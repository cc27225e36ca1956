"""The clients keep to what a broker allows, or name what it wants."""

import contextlib
import select
import socket
import socketserver
import threading

import pytest
import trustme

from support.broker import Broker
from support.network import free_port, wait_until
from support.scripted import MqttScript

CLIENTS = ["c", "typescript"]
PINGREQ, SERVER_KEEP_ALIVE = b"\xc0\0", b"\x13"


class StrictFront(socketserver.ThreadingTCPServer):
    """Makes any Mosquitto with `max_keepalive 10` act as it does from 2.0.12, where MQTT 3.1.1 is refused.

    It also cuts the limit to 1 s on its way to the client, and notes the connections that then ping.
    """

    daemon_threads = True

    def __init__(self, broker_port):
        super().__init__(("127.0.0.1", 0), None)
        self._broker_port, self.pinged = broker_port, set()
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def finish_request(self, client, address):
        hello = client.recv(4096)
        if b"\0\4MQTT\5" not in hello:
            client.sendall(b"\x20\2\0\2")  # CONNACK: identifier rejected
            return
        with (
            socket.create_connection(("127.0.0.1", self._broker_port)) as broker,
            contextlib.suppress(OSError),
        ):
            broker.sendall(hello)
            client.sendall(
                broker.recv(4096).replace(SERVER_KEEP_ALIVE + b"\0\x0a", SERVER_KEEP_ALIVE + b"\0\1")
            )
            while data := (sender := select.select([client, broker], [], [])[0][0]).recv(1 << 16):
                (broker if sender is client else client).sendall(data)
                if data == PINGREQ:
                    self.pinged.add(address)

    def __exit__(self, *_):
        self.shutdown()
        self.socket.close()


@pytest.mark.parametrize("strict", [False, True], ids=["direct", "keep-alive enforced"])
def test_a_broker_without_qos_1_or_retain_and_with_a_short_keep_alive(listen, tmp_path, strict):
    port = free_port()
    limits = ["retain_available false", "max_keepalive 10", "max_inflight_messages 1"]
    with (
        Broker(tmp_path, *limits, f"listener {port} 127.0.0.1", "max_qos 0") as broker,
        contextlib.closing(MqttScript(broker, "clutter")) as script,
        StrictFront(port) as front,
    ):
        url = f"mqtt://127.0.0.1:{front.server_address[1] if strict else port}"
        audience = listen(url, only=["python", *CLIENTS], hold_after=1)
        script.wait_for(len(audience))
        for seq in range(20):
            script.frame(seq=seq)
        if strict:
            wait_until(lambda: len(front.pinged) == len(audience), timeout=30)
        audience.release()
        script.end(20)
        for reader in audience.finish():
            assert (reader.end, reader.column("seq")) == ("complete", list(range(20))), reader
        wait_until(lambda: all(acks[-1]["state"] == "left" for acks in script.acks.values()))
        assert all({"state": "lost"} not in acks for acks in script.acks.values())


def test_a_broker_that_wants_a_client_certificate_is_an_error_with_the_cure(listen, tmp_path):
    authority, ca, server = trustme.CA(), tmp_path / "ca", tmp_path / "server"
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(server)
    settings = [f"cafile {ca}", f"certfile {server}", f"keyfile {server}", "require_certificate true"]
    with Broker(tmp_path, *settings) as broker:
        audience = listen(broker.url(scheme="mqtts"), only=CLIENTS, env={"CLUTTERCAST_MQTT_CA_FILE": str(ca)})
        for reader in audience.finish():
            assert reader.error.startswith("cannot use"), reader
            assert "CLUTTERCAST_MQTT_CERT_FILE" in reader.error, reader
