"""The machines that clients run on: names with several addresses, IPv6, and many open files."""

import contextlib

import pytest
import trustme

from support.broker import Broker
from support.clients import run
from support.commands import missing
from support.network import free_port
from support.scripted import MqttScript, ZmqScript

OTHER_LANGUAGES = ["c", "typescript", "octave"]
HOSTS = """\
::1 many.test
127.0.0.2 many.test
127.0.0.1 many.test
::1 both.test
127.0.0.1 both.test
::1 six.test
"""


@pytest.fixture
def names(tmp_path):
    """The environment in which a client knows those hosts."""
    try:
        library = run("pkg-config", "--libs", "nss_wrapper").strip()
    except (AssertionError, OSError):
        missing("nss_wrapper")
    (tmp_path / "hosts").write_text(HOSTS)
    return {
        "LD_PRELOAD": library,
        "NSS_WRAPPER_HOSTS": str(tmp_path / "hosts"),
        "NSS_WRAPPER_DISABLE_DEEPBIND": "1",
        "ASAN_OPTIONS": "verify_asan_link_order=0",
    }


@contextlib.contextmanager
def source_at(transport, address, port, folder, *settings):
    if transport == "mqtt":
        listener = f"listener {port} {address}"
        with (
            Broker(folder, listener, *settings) as broker,
            contextlib.closing(MqttScript(broker, "clutter")) as script,
        ):
            yield script
    else:
        with contextlib.closing(ZmqScript()) as script:
            script.socket.ipv6 = ":" in address
            script.socket.bind(f"tcp://[{address}]:{port}" if ":" in address else f"tcp://{address}:{port}")
            yield script


def url_of(transport, host, port):
    return f"{'tcp' if transport == 'zmq' else 'mqtt'}://{host}:{port}"


def assert_one_frame_arrives(script, *audiences):
    script.wait_for(sum(map(len, audiences)))
    script.frame()
    script.end(1)
    for audience in audiences:
        for reader in audience.finish():
            assert (reader.end, reader.counts.frames, reader.counts.repeated) == ("complete", 1, 0), reader


def test_a_client_follows_its_source_to_each_address_of_a_name(listen, transport, names, tmp_path):
    port = free_port()
    audience = listen(url_of(transport, "many.test", port), only=OTHER_LANGUAGES, env=names)
    for seq, address in enumerate(["127.0.0.1", "::1", "127.0.0.2"]):
        with source_at(transport, address, port, tmp_path) as script:
            script.wait_for(len(audience))
            script.frame(seq=seq)
            audience.wait_until(lambda frames, seq=seq: len(frames) > seq)
    for reader in audience:
        assert [frame["seq"] for frame in reader.so_far()] == [0, 1, 2], reader


def test_a_host_with_only_ipv6_by_name_and_by_number(listen, transport, names, tmp_path):
    port = free_port()
    with source_at(transport, "::1", port, tmp_path) as script:
        urls = [url_of(transport, host, port) for host in ("six.test", "[::1]")]
        assert_one_frame_arrives(script, *(listen(url, env=names) for url in urls))


@pytest.mark.parametrize("address", ["127.0.0.1", "::1"])
def test_tls_checks_the_name_at_whichever_address_listens(listen, names, tmp_path, address):
    authority, port = trustme.CA(), free_port()
    authority.cert_pem.write_to_path(tmp_path / "ca")
    authority.issue_cert("both.test").private_key_and_cert_chain_pem.write_to_path(tmp_path / "server")
    settings = [f"certfile {tmp_path / 'server'}", f"keyfile {tmp_path / 'server'}"]
    environment = {**names, "CLUTTERCAST_MQTT_CA_FILE": str(tmp_path / "ca")}
    with source_at("mqtt", address, port, tmp_path, *settings) as script:
        assert_one_frame_arrives(script, listen(f"mqtts://both.test:{port}", env=environment))


def test_a_program_with_more_than_1024_open_files(listen, script):
    crowd = 'ulimit -n 2048 && for n in {3..1100}; do eval "exec $n</dev/null"; done && exec "$@"'
    assert_one_frame_arrives(script, listen(script.url, through=["bash", "-c", crowd, "-"]))
