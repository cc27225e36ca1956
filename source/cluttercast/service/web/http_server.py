"""An HTTP server that idle or slow clients cannot fill."""

import contextlib
import errno
import ipaddress
import logging
import math
import socket
import socketserver
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

from cluttercast.service.blame import blamed
from cluttercast.wire.address import resolve

log = logging.getLogger(__name__)

MAX_CONNECTIONS = 64
#: The longest that a client may take over its request and the answer.
_LONGEST_S = 30.0


class HttpServer(socketserver.ThreadingTCPServer):
    """Binds when made. A connection past the limit takes the place of the oldest."""

    # On Windows that option would let two servers have one port.
    allow_reuse_address = sys.platform != "win32"
    daemon_threads = True
    block_on_close = False
    request_queue_size = 1024

    def __init__(self, host: str, port: int, handler: type[socketserver.BaseRequestHandler]) -> None:
        #: When each connection that may be cut was opened or began its request. Infinite while it may rest.
        self._opened: dict[socket.socket, float] = {}
        self._spared = 0
        self._lock = threading.Lock()
        try:
            address = resolve(host)
            self.address_family = socket.AF_INET6 if ":" in address else socket.AF_INET
            super().__init__((address, port), handler)
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                error.strerror = f"{error.strerror}; give --http another port, or --http 0 for any free one"
            raise blamed(f"--http: cannot bind {host}:{port}", error) from None
        self.bound: tuple[str, int] = self.socket.getsockname()[:2]
        self.loopback = ipaddress.ip_address(self.bound[0]).is_loopback

    def verify_request(self, request: Any, client_address: Any) -> bool:
        with self._lock:
            if len(self._opened) + self._spared >= MAX_CONNECTIONS:
                self._cut(min(self._opened, key=self._opened.__getitem__))
            self._opened[request] = time.monotonic()
        return True

    @contextlib.contextmanager
    def sparing(self, connection: socket.socket) -> Iterator[bool]:
        """Keeps a connection whose request is about to have an effect. False if it cannot be kept."""
        with self._lock:
            spared = self._spared < MAX_CONNECTIONS // 2 and self._opened.pop(connection, None) is not None
            self._spared += spared
        try:
            yield spared
        finally:
            with self._lock:
                self._spared -= spared
                if spared:
                    self._opened[connection] = time.monotonic()

    def note_request(self, connection: socket.socket) -> None:
        self._set_time(connection, time.monotonic())

    def note_rest(self, connection: socket.socket) -> None:
        """It may be silent for any time, and is the last to give way to another."""
        self._set_time(connection, math.inf)

    def _set_time(self, connection: socket.socket, since: float) -> None:
        with self._lock:
            if self._opened.pop(connection, None) is not None:
                self._opened[connection] = since

    def service_actions(self) -> None:
        with self._lock:
            for connection, opened in list(self._opened.items()):
                if time.monotonic() > opened + _LONGEST_S:
                    self._cut(connection)

    def _cut(self, connection: socket.socket) -> None:
        del self._opened[connection]
        with contextlib.suppress(OSError):
            connection.shutdown(socket.SHUT_RDWR)

    def shutdown_request(self, request: Any) -> None:
        with self._lock:
            self._opened.pop(request, None)
        super().shutdown_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(error := sys.exception(), OSError):
            log.error("an HTTP request failed: %r", error)
