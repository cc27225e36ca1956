"""Sends datagrams of one size to one address, many in a call where the system can."""

import errno
import socket
import sys
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from cluttercast.wire.address import udp_address

#: Linux's numbers, which Python does not name.
UDP_SEGMENT, _IP_MTU_DISCOVER, _IPV6_MTU_DISCOVER, _NEVER_FRAGMENT = 103, 10, 23, 2
#: How a kernel or a network card declines to cut a buffer into datagrams.
_CANNOT_SEGMENT = {errno.EINVAL, errno.EIO, errno.EMSGSIZE, errno.ENOPROTOOPT, errno.EOPNOTSUPP}
_BUFFER_BYTES = 4 << 20


class UdpSocket:
    """It never waits. It is not connected, so the system passes on no complaint of a missing receiver."""

    def __init__(self, host: str, port: int) -> None:
        """Raises OSError."""
        family, self.address = udp_address(host, port)
        self.socket = socket.socket(family, socket.SOCK_DGRAM)
        self.socket.setblocking(False)
        #: What IP and UDP add to a datagram.
        self.overhead = 28 if family == socket.AF_INET else 48
        #: Whether the system cuts one buffer into many datagrams, which is several times as fast.
        self.segments = False
        #: Why the last call fell short, if it did.
        self.error: OSError | None = None
        with suppress(OSError):
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
        if sys.platform == "linux":
            with suppress(OSError):
                if family == socket.AF_INET:
                    self.socket.setsockopt(socket.IPPROTO_IP, _IP_MTU_DISCOVER, _NEVER_FRAGMENT)
                else:
                    self.socket.setsockopt(socket.IPPROTO_IPV6, _IPV6_MTU_DISCOVER, _NEVER_FRAGMENT)
                # An old kernel refuses this. It would ignore the option on a send, and make one datagram.
                self.socket.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, 0)
                self.segments = True

    def send(self, rows: NDArray[np.uint8]) -> int:
        """Send each row, of at most 64 rows and 64,000 bytes in all. Returns how many the system took."""
        sent, self.error = 0, None
        try:
            if self.segments and len(rows) > 1 and self._send_together(rows):
                return len(rows)
            for row in rows:
                self.socket.sendto(row.data, self.address)
                sent += 1
        except OSError as error:
            self.error = error
        return sent

    def _send_together(self, rows: NDArray[np.uint8]) -> bool:
        if sys.platform == "linux":
            size = (socket.IPPROTO_UDP, UDP_SEGMENT, rows.shape[1].to_bytes(2, sys.byteorder))
            try:
                self.socket.sendmsg([rows.data], [size], 0, self.address)
            except OSError as error:
                if error.errno not in _CANNOT_SEGMENT:
                    raise
                self.segments = False
        return self.segments
