"""Who may make a change without a token: a program on this machine, or the scope's own page."""

import ipaddress
from email.message import Message
from urllib.parse import urlsplit

#: What a proxy adds to name its client.
_PROXY_HEADERS = ("forwarded", "via", "x-forwarded-", "x-real-ip")


def authority(address: str, port: int) -> str:
    return f"[{address}]:{port}" if ":" in address else f"{address}:{port}"


def is_direct(headers: Message, version: str, *, host: str, bound: tuple[str, int]) -> bool:
    """Of a request to a server that was told `host`, and is `bound` to loopback.

    A browser or a proxy on this machine brings others' requests there too.
    """
    names = [name.lower() for name in headers]
    # nginx names no client unless told to. But it asks in HTTP/1.0 to close, which that does anyway.
    as_nginx = version == "HTTP/1.0" and headers.get("Connection", "").lower() == "close"
    if as_nginx or any(name.startswith(_PROXY_HEADERS) for name in names):
        return False
    if any(name.startswith(("origin", "sec-fetch-site")) for name in names):
        return _is_own_page(headers, bound)
    return _means_loopback(headers.get("Host", "localhost"), host)


def _is_own_page(headers: Message, bound: tuple[str, int]) -> bool:
    """A browser says where its page came from, and no script can alter that.

    It must be this very address and port. A rebound name fails there, and so does the port of a proxy,
    whatever that makes of Host.
    """
    host, (address, port) = headers.get("Host", "").lower(), bound
    own = [authority(name, port).removesuffix(":80") for name in (address, "localhost")]
    origin = f"http://{host}"
    return (
        host in own
        and headers.get_all("Origin") == [origin]
        and headers.get("Sec-Fetch-Site") == "same-origin"
        and headers.get("Referer", f"{origin}/").startswith(f"{origin}/")
    )


def _means_loopback(host_header: str, told: str) -> bool:
    try:
        host = urlsplit(f"//{host_header.strip()}").hostname or ""
        address = None if host in ("localhost", told) else ipaddress.ip_address(host)
    except ValueError:
        return False
    return address is None or address.is_loopback or address.is_unspecified
