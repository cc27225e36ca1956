"""The kinds of output. A new one is a file in this folder and a row in `OUTPUTS`.

A row names its code as text, so that `serve --help` loads no transport, and a run only those that it uses.
"""

import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from cluttercast.service.outputs.protocol import Output
    from cluttercast.service.served_stream import ServedStream
    from cluttercast.service.settings import ServeSettings


@dataclass(frozen=True, kw_only=True)
class OutputKind:
    metavar: str
    help: str
    #: "module:name" of what makes the output. It is called as `name(url, stream, settings, **options)`
    #: before the fit, and raises InputError for a URL, an option or a stream that it cannot take.
    opener: str
    #: Whether subscribers connect to it. Then `block` waits for one by default, and the system refuses a
    #: second use of an address. Any other kind sends to its URL, which may be given only once.
    binds: bool
    #: Whether it carries the wire format's headers and manifests, so that their limits apply to the run.
    framed: bool
    #: Whether it sends datagrams. Then it sees no subscribers, and --mtu and --udp-speed apply.
    udp: bool = False
    #: Further flags that only this kind reads: the opener's keyword, and the keywords of `add_argument`.
    options: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)


#: By flag, without its dashes, in the order of `serve --help`.
OUTPUTS = {
    "zmq": OutputKind(
        metavar="ENDPOINT",
        help="bind here and publish frames",
        opener="cluttercast.service.outputs.zmq_output:ZmqOutput",
        binds=True,
        framed=True,
    ),
    "mqtt": OutputKind(
        metavar="URL",
        help="mqtt://HOST:PORT/PREFIX, or mqtts://",
        opener="cluttercast.service.outputs.mqtt_output:MqttOutput",
        binds=False,
        framed=True,
        options={
            "qos": {
                "type": int,
                "choices": (0, 1),
                "default": 1,
                "help": "MQTT quality of service for frames (default: 1)",
            }
        },
    ),
    "gnuradio": OutputKind(
        metavar="ENDPOINT",
        help="bind here; bare cf32_le samples",
        opener="cluttercast.service.outputs.zmq_output:open_bare",
        binds=True,
        framed=False,
    ),
    "difi": OutputKind(
        metavar="URL",
        help="udp://HOST:PORT; send the samples there as DIFI (VITA 49) packets",
        opener="cluttercast.service.outputs.difi_output:open_difi",
        binds=False,
        framed=False,
        udp=True,
        options={
            "difi_bits": {
                "type": int,
                "choices": (8, 16),
                "default": 16,
                "help": "bits of I and of Q in DIFI packets (default: 16)",
            }
        },
    ),
    "asterix": OutputKind(
        metavar="URL",
        help="udp://HOST:PORT; send log-detected video there as ASTERIX CAT-240",
        opener="cluttercast.service.outputs.asterix_output:open_asterix",
        binds=False,
        framed=False,
        udp=True,
        options={
            "asterix_db": {"metavar": "LOW:HIGH", "help": "the powers that video of 0 and 255 stands for"},
            "asterix_source": {"metavar": "SAC:SIC", "default": "0:1", "help": "its codes (default: 0:1)"},
            "asterix_channel": {"metavar": "N", "type": int, "default": 0, "help": "to show (default: 0)"},
        },
    ),
}


class Destination(NamedTuple):
    """One use of an output's flag, with the values of its kind's options."""

    kind: OutputKind
    url: str
    options: Mapping[str, Any]

    def open(self, stream: "ServedStream", settings: "ServeSettings") -> "Output":
        return pkgutil.resolve_name(self.kind.opener)(self.url, stream, settings, **self.options)
