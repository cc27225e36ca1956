import http.client

import psutil
import pytest

from cluttercast import InputError, Remote, RunError
from cluttercast.service.web.http_server import MAX_CONNECTIONS
from support.network import free_port
from support.serving import Serve
from support.streams import SMALL, flags

LOUD = {"clutter.power_db": 3}


def ports_to(port):
    connections = psutil.Process().net_connections()
    return [own.laddr.port for own in connections if own.raddr and own.raddr.port == port]


def test_one_connection_serves_changes_and_refusals_and_outlasts_a_crowd():
    with Serve(*flags(SMALL), http=True, env={"CLUTTERCAST_HTTP_TOKEN": "sésame"}) as source:
        source.wait_for_log("HTTP on")
        address = f"http://127.0.0.1:{source.http_port}"
        with Remote(address) as stranger, pytest.raises(InputError, match="token"):
            stranger.change(LOUD)
        with Remote(address, token="sésame") as remote:
            first = remote.change(LOUD)
            [port] = ports_to(source.http_port)
            with pytest.raises(InputError, match="cannot change live"):
                remote.change({"seed": 1})
            crowd = [
                http.client.HTTPConnection("127.0.0.1", source.http_port) for _ in range(2 * MAX_CONNECTIONS)
            ]
            for idle in crowd:
                idle.connect()
            source.status()
            for idle in crowd:
                idle.close()
            with pytest.raises(InputError, match="pulse 0 has passed"):
                remote.change(LOUD, first_pulse=0)
            assert remote.change(LOUD, first_pulse=first + 10**9) == first + 10**9
            assert remote.status()["changes"] == 2
            assert ports_to(source.http_port) == [port]


@pytest.mark.parametrize("url", ["", "tcp://127.0.0.1:1", "127.0.0.1:x", "http://me:hush@127.0.0.1:1"])
def test_a_bad_address_is_refused_without_its_secret(url):
    with pytest.raises(InputError, match="not an address") as refusal:
        Remote(url)
    assert "hush" not in str(refusal.value)


def test_an_absent_source_is_a_run_error():
    with pytest.raises(RunError, match="no answer"):
        Remote(f"127.0.0.1:{free_port()}").change(LOUD)
