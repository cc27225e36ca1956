"""`serve --inject-from`: picks the feed that brings in someone else's samples."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from cluttercast.errors import InputError
from cluttercast.service.feed import Feed
from cluttercast.service.inputs.file_feed import FileFeed
from cluttercast.service.inputs.framer import USUAL_TYPE, bare_dtype
from cluttercast.service.inputs.mqtt_feed import MqttFeed
from cluttercast.service.inputs.scene import Scene
from cluttercast.service.inputs.zmq_feed import PULL_PREFIX, ZmqFeed
from cluttercast.service.settings import ServeSettings
from cluttercast.wire.address import broker_address, check_endpoint, is_mqtt, shown

if TYPE_CHECKING:
    from cluttercast.synthesis import ClutterSource


def _opener(settings: ServeSettings) -> Callable[[Scene], Feed]:
    """Checks the address and the flags that go with it."""
    url, reading = settings.inject_from or "", dict(settings.reading)
    is_zmq = url.removeprefix(PULL_PREFIX).startswith(("tcp://", "ipc://"))
    if settings.inject_key is not None and not is_zmq:
        raise InputError("--inject-key is for bare samples from a ZeroMQ socket")
    if not settings.live_input:
        return partial(FileFeed, url, reading=reading)
    sample_type = reading.pop("sample_type", USUAL_TYPE) if is_zmq else USUAL_TYPE
    if reading:
        raise InputError(
            f"{shown(url)} is no file; of the reading flags, bare samples take only --sample-type"
        )
    if is_zmq:
        check_endpoint(url.removeprefix(PULL_PREFIX))
        bare_dtype(sample_type)
        return partial(ZmqFeed, url, sample_type=sample_type, key=settings.inject_key)
    if not is_mqtt(url):
        raise InputError(f"--inject-from {shown(url)} is not tcp://, ipc://, pull+tcp://, mqtt:// or a file")
    broker_address(url)
    return partial(MqttFeed, url)


def open_feed(settings: ServeSettings, source: "ClutterSource", first_seq: int) -> Feed:
    """Connect or open. `first_seq` and the source's position are above 0 after a resume."""
    radar = source.scenario.radar
    scene = Scene(
        source.channels, source.cells, radar.prf_hz, radar.pulses_per_frame, first_seq, source.position
    )
    return _opener(settings)(scene)


def check_input(settings: ServeSettings) -> None:
    """Refuse a bad address or flag, without connecting: that would start a sender."""
    _opener(settings)
