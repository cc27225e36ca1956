"""Binds a ZeroMQ socket where libzmq alone would fail or do harm."""

import errno
import os
import socket
import sys
from contextlib import suppress
from pathlib import Path

import zmq

from cluttercast.wire.address import resolve
from cluttercast.wire.zmq_sockets import ZmqSocket


def bind(publisher: ZmqSocket, endpoint: str) -> None:
    """Raises OSError."""
    if endpoint.startswith("ipc://"):
        _check_socket_file(endpoint.removeprefix("ipc://"))
    else:
        endpoint = _with_address(endpoint)
    publisher.ipv6 = endpoint.startswith("tcp://[")
    try:
        publisher.bind(endpoint)
    except zmq.ZMQError as error:
        raise OSError(error.errno, zmq.strerror(error.errno or 0)) from None


def _with_address(endpoint: str) -> str:
    """libzmq binds an address or an interface, but no host name."""
    host, _, port = endpoint.removeprefix("tcp://").rpartition(":")
    if host == "*" or host.startswith("["):
        return endpoint
    with suppress(OSError):
        socket.if_nametoindex(host)
        return endpoint
    address = resolve(host)
    return f"tcp://[{address}]:{port}" if ":" in address else f"tcp://{address}:{port}"


def _check_socket_file(path: str) -> None:
    """libzmq deletes whatever is at an ipc path, be it a file or another source's socket."""
    if sys.platform == "win32":
        raise OSError("ipc:// needs a POSIX system; use tcp://127.0.0.1:PORT")
    if not os.path.lexists(path):
        return
    if not Path(path).is_socket():
        raise OSError("a file of that name exists")
    with socket.socket(socket.AF_UNIX) as probe:
        if probe.connect_ex(path) == 0:
            raise OSError(errno.EADDRINUSE, "Address already in use")
