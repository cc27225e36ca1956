"""Addresses as users give them, and the secrets that go with them."""

import os
import re
import socket
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from cluttercast.errors import InputError
from cluttercast.text import read_text

DEFAULT_ENDPOINT = "tcp://127.0.0.1:5555"
ZMQ_SCHEMES = ("tcp://", "ipc://")
_MQTT_PORTS = {"mqtt": 1883, "mqtts": 8883}
_MAX_SECRET_BYTES = 1 << 16
_MAX_PREFIX_BYTES = 1024


def is_mqtt(url: str) -> bool:
    return url.partition("://")[0].lower() in _MQTT_PORTS


def without_credentials(url: str) -> str:
    """It cuts up to the last @, since a password may hold any character and the URL may be malformed."""
    return re.sub(r"^(\w+://)?.*@", r"\1", url, flags=re.DOTALL)


def shown(url: str) -> str:
    """The URL for a message: quoted, short, and without any user name or password."""
    return repr(without_credentials(url)[:200])


def check_endpoint(endpoint: str) -> None:
    """Refuse what is not a ZeroMQ endpoint. libzmq itself would wrap a port above 65535."""
    tcp = re.fullmatch(r"tcp://[^\s/@]+:([0-9]{1,5}|\*)", endpoint)
    has_form = re.fullmatch(r"ipc://.+", endpoint) or (tcp and (tcp[1] == "*" or int(tcp[1]) < 65536))
    if not (has_form and endpoint.isprintable()):
        raise InputError(f"{shown(endpoint)} is not a ZeroMQ endpoint like {DEFAULT_ENDPOINT} or ipc://PATH")


def is_difi(url: str) -> bool:
    return url.lower().startswith("difi://")


def host_and_port(url: str, scheme: str) -> tuple[str, int]:
    """Of SCHEME://HOST:PORT, where an IPv6 host is in brackets."""
    found = re.fullmatch(rf"(?i){scheme}://(?:\[([\w:.%-]+)\]|([^\s:/@?#\[\]]+)):([0-9]{{1,5}})/?", url)
    if not found or not 0 < int(found[3]) < 65536:
        raise InputError(f"{shown(url)} is not an address like {scheme}://127.0.0.1:4991")
    return found[1] or found[2], int(found[3])


def udp_address(host: str, port: int) -> tuple[socket.AddressFamily, Any]:
    """The family of a socket for that host, and what it binds or sends to. Raises OSError."""
    family, _, _, _, address = _entry(host, port)
    return family, address


def resolve(host: str) -> str:
    """An address of the host: of IPv4 if it has one. Raises OSError."""
    return str(_entry(host, None)[4][0])


def _entry(host: str, port: int | None) -> tuple[Any, ...]:
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except ValueError:
        raise socket.gaierror(socket.EAI_NONAME, "that is not a host name") from None
    return min(found, key=lambda entry: entry[0] != socket.AF_INET)


def secret(name: str) -> str | None:
    """The value of environment variable `name`, or the line in the file that `name`_FILE names."""
    value, path = os.environ.get(name), os.environ.get(f"{name}_FILE")
    if value and path:
        raise InputError(f"set {name} or {name}_FILE, not both")
    if path:
        lines = [line for line in read_text(Path(path), _MAX_SECRET_BYTES).split("\n") if line.strip()]
        if len(lines) != 1:
            raise InputError(f"{name}_FILE: {path} must hold one line")
        return lines[0]
    return value or None


@dataclass(frozen=True)
class BrokerAddress:
    """Where an MQTT stream is, and how to get in."""

    host: str
    port: int
    prefix: str
    tls: ssl.SSLContext | None
    username: str | None = field(repr=False)
    password: str | None = field(repr=False)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}/{self.prefix}"


def broker_address(url: str) -> BrokerAddress:
    """Parse mqtt://HOST:PORT/PREFIX, and take credentials and certificates from the environment."""
    if "@" in url:
        raise InputError(
            f"{shown(url)}: keep credentials out of the URL, where other users can see them; set "
            "CLUTTERCAST_MQTT_USERNAME, and CLUTTERCAST_MQTT_PASSWORD or CLUTTERCAST_MQTT_PASSWORD_FILE"
        )
    try:
        parts = urlsplit(url)
        host, port = parts.hostname, _MQTT_PORTS[parts.scheme] if parts.port is None else parts.port
        if not host or not port or "?" in url or not host.encode("idna"):
            raise ValueError(url)
    except (ValueError, KeyError):
        raise InputError(f"{shown(url)} is not an MQTT address like mqtt://127.0.0.1:1883/clutter") from None
    prefix = unquote(parts.path).strip("/") or "clutter"
    if "#" in url or re.search(r"^\$|[+#]", prefix) or not prefix.isprintable():
        raise InputError(f"{shown(url)}: the prefix must be printable, without + or #, and not start with $")
    if len(prefix.encode()) > _MAX_PREFIX_BYTES:
        raise InputError(f"{shown(url)}: the prefix is longer than {_MAX_PREFIX_BYTES:,} bytes")
    username, password = secret("CLUTTERCAST_MQTT_USERNAME"), secret("CLUTTERCAST_MQTT_PASSWORD")
    if password and not username:
        raise InputError("an MQTT password needs CLUTTERCAST_MQTT_USERNAME too")
    tls = _tls() if parts.scheme == "mqtts" else None
    return BrokerAddress(host, port, prefix, tls=tls, username=username, password=password)


def _tls() -> ssl.SSLContext:
    authority, certificate, key = (
        os.environ.get(f"CLUTTERCAST_MQTT_{name}_FILE") or None for name in ("CA", "CERT", "KEY")
    )
    try:
        context = ssl.create_default_context(cafile=authority)
    except OSError as error:
        raise InputError(f"CLUTTERCAST_MQTT_CA_FILE: cannot load {authority}: {error.strerror}") from None
    if certificate:
        try:
            context.load_cert_chain(certificate, key, password="")
        except OSError as error:
            raise InputError(
                f"CLUTTERCAST_MQTT_CERT_FILE: cannot load {certificate} and its key: {error.strerror}"
            ) from None
    return context
