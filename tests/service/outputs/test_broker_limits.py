"""Brokers that allow less than we ask, are in trouble, or already serve another source."""

import contextlib
import json
import re
import select
import socket
import ssl
import subprocess
import threading

import pytest
import trustme

from cluttercast import InputError, RunError
from cluttercast.service.outputs.mqtt_claim import PrefixClaim
from cluttercast.wire import address
from cluttercast.wire.codec import End
from support.broker import Broker
from support.commands import tool
from support.network import wait_until
from support.outputs import announce, await_subscribers, opened, packet, send, within
from support.streams import subscribe


@pytest.mark.parametrize(
    "limits",
    [
        ["max_qos 0"],
        ["retain_available false"],
        ["max_keepalive 10"],
        ["max_qos 0", "retain_available false", "max_keepalive 10", "max_inflight_messages 1"],
    ],
    ids=" and ".join,
)
def test_a_limited_broker_carries_every_frame_behind_its_manifest(tmp_path, limits):
    with Broker(tmp_path, *limits) as broker, opened(broker.url()) as output:
        announce(output)
        wait_until(lambda: output.connected and not output._unsent)
        with subscribe(broker.url()) as frames:
            await_subscribers(output, 1)
            send(output, *map(packet, range(40)))
            assert [(next(frames).seq, frames.manifest["stream"]) for _ in range(40)] == [
                (seq, "a") for seq in range(40)
            ]
        # Had its farewell been refused, its will would keep it among the members for a while.
        assert output.finish(End("a", 40, "complete"), within(30))
        assert (output.failure, output.dropped) == (None, 0)
        assert output._keep_alive_s == (10 if "max_keepalive 10" in limits else 60)


def test_a_manifest_that_the_broker_dropped_is_fetched(broker):
    with opened(broker.url()) as output, subscribe(broker.url()) as frames:
        announce(output, revision=1)
        await_subscribers(output, 1)
        wait_until(lambda: frames.receive(0.02) or frames.manifest)
        frames._reader.manifest, frames._reader._link._latest_manifest = {"stream": "a", "revision": 0}, b""
        send(output, packet(0, revision=1))
        assert (next(frames).seq, frames.manifest["revision"]) == (0, 1)


class Meddler:
    """Stands before a real broker. It holds PUBACKs until the source is quiet, and may turn them down."""

    def __init__(self, broker, refusals=0):
        self.most_held, self.refusals, self._broker = 0, refusals, broker
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._listener.getsockname()[1]}/clutter"
        threading.Thread(target=self._run, daemon=True).start()

    def _run(self):
        with contextlib.suppress(OSError):
            while True:
                source = self._listener.accept()[0]
                broker = socket.create_connection(("127.0.0.1", self._broker.port))
                with source, broker, contextlib.suppress(OSError, ValueError):
                    self._relay(source, broker)

    def _relay(self, source, broker):
        held, answered = [], 0
        while True:
            ready = select.select([source, broker], [], [], 0.02)[0]
            if not ready:
                source.sendall(b"".join(held))
                held.clear()
            if source in ready:
                if not (data := source.recv(1 << 16)):
                    return
                broker.sendall(data)
            if broker in ready:
                kind, size = broker.recv(2, socket.MSG_WAITALL)
                if size > 127:
                    size = size - 128 + 128 * broker.recv(1)[0]
                body = broker.recv(size, socket.MSG_WAITALL)
                if kind == 0x40:
                    answered += 1
                    refused = self.refusals > 0 and answered > 3  # The documents come first.
                    self.refusals -= refused
                    held.append(b"\x40\x03" + body[:2] + bytes([0x80 * refused]))
                    self.most_held = max(self.most_held, len(held))
                elif kind >> 4 != 3:
                    source.sendall(bytes([kind, size]) + body)

    def close(self):
        self._listener.close()


@pytest.mark.parametrize("allowed", [1, 4])
def test_no_more_is_in_flight_than_the_brokers_receive_maximum(tmp_path, allowed):
    with (
        Broker(tmp_path, f"max_inflight_messages {allowed}") as broker,
        contextlib.closing(Meddler(broker)) as meddler,
        opened(meddler.url) as output,
    ):
        for seq in range(24):
            if seq % 8 == 0:
                announce(output, revision=seq)
                wait_until(lambda: not output._unsent)
            send(output, packet(seq))
        assert output.finish(None, within(30))
    assert meddler.most_held == allowed


def test_a_broker_that_refuses_frames_for_a_while_is_tried_again(broker, caplog):
    with contextlib.closing(Meddler(broker, refusals=3)) as meddler, opened(meddler.url) as output:
        announce(output)
        send(output, *map(packet, range(5)))
        assert output.finish(None, within(60))
        assert (output.failure, meddler.refusals) == (None, 0)
    assert caplog.text.count("answers 'Unspecified error' to a frame") == 1


def test_a_manifest_may_grow_only_as_far_as_the_broker_carries_it(tmp_path):
    with Broker(tmp_path, "max_packet_size 5000") as broker, opened(broker.url()) as output:
        wait_until(lambda: output.connected)
        output.announce("manifest", bytes(output.manifest_limit))
        wait_until(lambda: not output._unsent or output.failure)
        assert (output.failure, 4950 < output.manifest_limit < 5000) == (None, True)


def test_a_manifest_past_a_limit_that_the_broker_does_not_state_is_named(tmp_path):
    with Broker(tmp_path, "message_size_limit 5000") as broker, opened(broker.url()) as output:
        output.announce("manifest", bytes(6000))
        assert "hangs up on a manifest of 6,000 bytes" in str(wait_until(lambda: output.failure))


@pytest.mark.parametrize("limits", [[], ["retain_available false"]], ids=["retained", "not retained"])
def test_a_second_source_on_a_prefix_is_refused_and_disturbs_nothing(tmp_path, limits):
    with Broker(tmp_path, *limits) as broker, opened(broker.url()) as first:
        announce(first)
        wait_until(lambda: first.connected and not first._unsent)
        with subscribe(broker.url()) as frames, opened(broker.url(), stream="b") as second:
            announce(second, stream="b")
            second.offer(packet(0, stream="b"))
            wait_until(lambda: announce(first) or second.failure)
            assert isinstance(second.failure, RunError)
            assert "another source, stream 'a', publishes on this prefix" in str(second.failure)
            second.finish(End("b", 1, "failed"), within(0.1))
            await_subscribers(first, 1)
            send(first, packet(0))
            assert (next(frames).stream, frames.manifest["stream"], first.failure) == ("a", "a", None)


def test_a_dead_sources_last_status_does_not_keep_the_next_off_its_prefix(broker):
    with opened(broker.url()) as first:
        announce(first)
        wait_until(lambda: first.connected and not first._unsent)
    with opened(broker.url(), stream="b") as second:
        wait_until(lambda: second.connected or second.failure)
        assert (second._claim.in_doubt, second.failure) == (True, None)


def test_of_two_sources_that_have_both_published_exactly_the_later_gives_way():
    early, late = PrefixClaim(), PrefixClaim()
    statuses = [claim.sign(json.dumps({"stream": "a", "state": "stalled"})) for claim in (early, late)]
    noise = [b"", b"[", b"[]", b'{"state": "lost"}', b'{"state": "ended", "claim": ""}']
    for claim in (early, late):
        for status in [*noise, *statuses]:
            claim.hear(status, retained=False)
    assert (early.rival, late.rival) == (None, "'a'")


@pytest.fixture
def authority(tmp_path, monkeypatch):
    made = trustme.CA()
    made.cert_pem.write_to_path(tmp_path / "ca.pem")
    made.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "broker.pem")
    monkeypatch.setenv("CLUTTERCAST_MQTT_CA_FILE", str(tmp_path / "ca.pem"))
    return made


def tls(folder):
    return [f"certfile {folder}/broker.pem", f"keyfile {folder}/broker.pem", f"cafile {folder}/ca.pem"]


def refusal(url):
    with subscribe(url) as frames, pytest.raises(InputError) as caught:
        next(frames)
    return str(caught.value)


@pytest.mark.parametrize("ours", ["none", "a stranger's", "right"])
def test_a_client_certificate_is_used_or_asked_for(tmp_path, monkeypatch, authority, ours):
    monkeypatch.setattr("cluttercast.wire.broker._ANSWER_S", 5 if ours == "right" else 0.5)
    if ours != "none":
        issuer = authority if ours == "right" else trustme.CA()
        issuer.issue_cert("radar").private_key_and_cert_chain_pem.write_to_path(tmp_path / "ours.pem")
        monkeypatch.setenv("CLUTTERCAST_MQTT_CERT_FILE", str(tmp_path / "ours.pem"))
    with Broker(tmp_path, *tls(tmp_path), "require_certificate true") as broker:
        if ours == "right":
            with opened(broker.url(scheme="mqtts")) as output:
                assert wait_until(lambda: output.connected or output.failure) is True
        else:
            assert "check CLUTTERCAST_MQTT_CERT_FILE" in refusal(broker.url(scheme="mqtts"))


def test_an_authority_that_only_a_strict_check_refuses_gets_its_cure(tmp_path, monkeypatch):
    def openssl(words):
        subprocess.run([tool("openssl"), *words.split()], cwd=tmp_path, check=True, capture_output=True)

    def strict():
        context = ssl.create_default_context(cafile=tmp_path / "ca.pem")
        context.verify_flags |= ssl.VERIFY_X509_STRICT  # The default from Python 3.13 on.
        return context

    def make(more):
        key = "-x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
        openssl(f"req {key} -subj /CN=home -keyout ca.key -out ca.pem {more}")
        names = "-addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
        openssl(
            f"req {key} -subj /CN=broker -CA ca.pem -CAkey ca.key -keyout broker.pem -out broker.pem {names}"
        )
        return Broker(tmp_path, *tls(tmp_path))

    monkeypatch.setattr(address, "_tls", strict)
    with make("") as broker:
        cure = re.search(r"keyUsage=\S+\w", refusal(broker.url(scheme="mqtts")))[0]
    with make(f"-addext {cure}") as broker, opened(broker.url(scheme="mqtts")) as output:
        assert wait_until(lambda: output.connected or output.failure) is True
