import contextlib
import itertools
import os

import pytest

from support.clients import Audience, Builds
from support.network import free_endpoint
from support.scripted import MqttScript, ZmqScript


@pytest.fixture(scope="session")
def builds(tmp_path_factory):
    # Under xdist each worker's folder lies in one that is new for the run.
    folder = tmp_path_factory.getbasetemp()
    return Builds(folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder)


@pytest.fixture
def listen(builds, tmp_path):
    """Starts every client on a URL. They share one source, because starting it costs the most time."""
    numbers = itertools.count()
    with contextlib.ExitStack() as stack:

        def start(url, **options):
            folder = tmp_path / f"audience-{next(numbers)}"
            folder.mkdir()
            audience = Audience(builds, folder, url, **options)
            stack.callback(audience.kill)
            return audience

        yield start


@pytest.fixture(params=["zmq", "mqtt"])
def transport(request):
    return request.param


@pytest.fixture
def url(transport, request):
    return free_endpoint() if transport == "zmq" else request.getfixturevalue("broker").url()


@pytest.fixture
def script(transport, request):
    source = ZmqScript() if transport == "zmq" else MqttScript(request.getfixturevalue("broker"))
    with contextlib.closing(source):
        yield source
