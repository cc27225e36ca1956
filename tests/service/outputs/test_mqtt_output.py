"""What only MQTT has: logins, TLS, retained messages and brokers with limits."""

import json
import subprocess

import msgpack
import pytest
import trustme

from cluttercast.errors import InputError
from support.broker import Broker
from support.commands import tool
from support.network import wait_until
from support.serving import Serve
from support.streams import LARGE, SMALL, Reference, flags, subscribe


def stock(broker, topic):
    """One message, as Mosquitto's own client gets it."""
    command = [tool("mosquitto_sub"), "-h", "127.0.0.1", "-p", str(broker.port), "-C", "1", "-N"]
    return subprocess.run([*command, "-t", topic], capture_output=True, timeout=90, check=True).stdout


def test_a_stock_subscriber_gets_frames_the_retained_manifest_and_the_will(broker):
    with Serve(*flags(SMALL), "--mqtt", broker.url("rig/one"), "--backpressure=block", "--qos=0") as source:
        header, samples = msgpack.unpackb(stock(broker, "rig/one/frame"))
        expected = Reference(SMALL).source
        expected.skip(header["first_pulse"])
        assert samples == expected.read(16).tobytes()
        wait_until(lambda: json.loads(stock(broker, "rig/one/status"))["state"] == "streaming")
        source.kill()
    assert json.loads(stock(broker, "rig/one/manifest"))["stream"] == header["stream"]
    wait_until(lambda: json.loads(stock(broker, "rig/one/status"))["state"] == "lost")


@pytest.mark.parametrize("limit", ["max_packet_size", "message_size_limit"])
@pytest.mark.parametrize("qos", [0, 1])
def test_a_frame_too_large_for_the_broker_names_the_key_to_lower(tmp_path, limit, qos):
    with (
        Broker(tmp_path, f"{limit} 100000") as broker,
        Serve(*flags(LARGE), "--mqtt", broker.url(), "--qos", qos, "--frames", 1 + 9999 * qos) as source,
    ):
        assert source.wait() == 2
    assert "lower radar.pulses_per_frame" in source.log


@pytest.fixture
def secured(tmp_path, monkeypatch):
    """A broker with TLS and passwords, and the environment that gets in."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "broker.pem")
    users = tmp_path / "users"
    subprocess.run([tool("mosquitto_passwd"), "-c", "-b", users, "ann", "pass wörd"], check=True)
    (tmp_path / "rights").write_text("user ann\ntopic readwrite clutter/#\ntopic read other/#\n")
    # As Notepad saves it.
    (tmp_path / "password").write_bytes("pass wörd\r\n \r\n".encode("utf-16"))
    monkeypatch.setenv("CLUTTERCAST_MQTT_USERNAME", "ann")
    monkeypatch.setenv("CLUTTERCAST_MQTT_PASSWORD_FILE", str(tmp_path / "password"))
    monkeypatch.setenv("CLUTTERCAST_MQTT_CA_FILE", str(tmp_path / "ca.pem"))
    settings = [f"{key} {tmp_path / 'broker.pem'}" for key in ("certfile", "keyfile")]
    settings += [f"password_file {users}", f"acl_file {tmp_path / 'rights'}"]
    with Broker(tmp_path, *settings, anonymous=False) as broker:
        yield broker


def test_tls_and_a_password_from_a_file(secured):
    reference, options = Reference(LARGE), ["--pace=free", "--wait-for=1", "--frames=20"]
    with Serve(*flags(LARGE), "--mqtt", secured.url(scheme="mqtts"), *options) as source:
        with subscribe(source.url) as frames:
            assert [reference.check(frame) for frame in frames] == list(range(20))
        assert source.wait() == 0
    assert "wörd" not in source.log + json.dumps(frames.manifest, ensure_ascii=False)


@pytest.mark.parametrize(
    ("variable", "cause"), [("PASSWORD_FILE", "refused the login"), ("CA_FILE", "certificate is not trusted")]
)
def test_a_refusal_is_explained_on_both_sides(secured, monkeypatch, variable, cause):
    monkeypatch.delenv(f"CLUTTERCAST_MQTT_{variable}")
    with Serve(*flags(SMALL), "--mqtt", secured.url(scheme="mqtts")) as source:
        with subscribe(source.url) as frames, pytest.raises(InputError, match=cause):
            next(frames)
        assert source.wait() == 2
    assert cause in source.log


def test_a_prefix_that_may_not_be_written_is_an_error_not_silence(secured):
    with Serve(*flags(SMALL), "--mqtt", secured.url("other", "mqtts")) as source:
        assert source.wait() == 2
    assert "does not let this user publish to other/" in source.log or "refused the login" in source.log
