"""`serve --inject-from`: the kinds of live input. Whatever has no scheme, or file://, is a recording."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from cluttercast.errors import InputError
from cluttercast.service.feed import Feed
from cluttercast.service.inputs.difi_feed import DifiFeed
from cluttercast.service.inputs.file_feed import FileFeed
from cluttercast.service.inputs.framer import USUAL_TYPE, bare_dtype
from cluttercast.service.inputs.mqtt_feed import MqttFeed
from cluttercast.service.inputs.scene import Scene
from cluttercast.service.inputs.zmq_feed import ZmqFeed, check_zmq_url, is_zmq_url
from cluttercast.service.settings import ServeSettings
from cluttercast.wire.address import broker_address, is_difi, is_mqtt, shown
from cluttercast.wire.difi.receiver import difi_address


@dataclass(frozen=True, kw_only=True)
class InputKind:
    #: For the message that refuses any other URL.
    schemes: str
    matches: Callable[[str], bool]
    #: Raises InputError for a URL that cannot be used.
    check: Callable[[str], object]
    #: Called as `feed(url, scene)`; one that takes bare samples also gets `sample_type` and `key`.
    feed: Callable[..., Feed]
    takes_bare: bool = False
    #: Whether `feed` also gets `start_at_ns`, since its input has times but no pulse numbers.
    takes_start: bool = False


INPUTS = (
    InputKind(
        schemes="tcp://, ipc://, pull+tcp://",
        matches=is_zmq_url,
        check=check_zmq_url,
        feed=ZmqFeed,
        takes_bare=True,
    ),
    InputKind(schemes="mqtt://", matches=is_mqtt, check=broker_address, feed=MqttFeed),
    InputKind(schemes="difi://", matches=is_difi, check=difi_address, feed=DifiFeed, takes_start=True),
)


def feed_opener(settings: ServeSettings) -> Callable[[Scene], Feed]:
    """Refuses a bad address or flag now. Only the opener connects, since that starts a sender."""
    url, reading = settings.inject_from or "", dict(settings.reading)
    kind = next((kind for kind in INPUTS if kind.matches(url)), None)
    takes_bare = kind is not None and kind.takes_bare
    if settings.inject_key is not None and not takes_bare:
        raise InputError("--inject-key is for bare samples from a ZeroMQ socket")
    if not settings.live_input:
        return partial(FileFeed, url, reading=reading)
    sample_type = reading.pop("sample_type", USUAL_TYPE) if takes_bare else USUAL_TYPE
    if reading:
        raise InputError(
            f"{shown(url)} is no file; of the reading flags, bare samples take only --sample-type"
        )
    if kind is None:
        schemes = ", ".join(kind.schemes for kind in INPUTS)
        raise InputError(f"--inject-from {shown(url)} is not {schemes} or a file")
    kind.check(url)
    if kind.takes_start:
        return partial(kind.feed, url, start_at_ns=settings.start_at_ns)
    if not takes_bare:
        return partial(kind.feed, url)
    bare_dtype(sample_type)
    return partial(kind.feed, url, sample_type=sample_type, key=settings.inject_key)
