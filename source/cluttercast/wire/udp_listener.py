"""Empties a UDP socket on a thread of its own, since the kernel's buffer may hold only a millisecond."""

import ipaddress
import select
import socket
import struct
import sys
import threading
import time
from collections import deque
from contextlib import suppress
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from cluttercast.errors import InputError
from cluttercast.wire.address import udp_address

#: Linux's numbers, which Python does not name, and where the count of drops lies in the answer to the second.
_UDP_GRO, _SO_MEMINFO, _DROPS = 104, 55, struct.Struct("32xI")
_BUFFER_BYTES, _QUEUE_BYTES, _LARGEST_BYTES = 32 << 20, 64 << 20, 1 << 16
#: What Python spends on an entry of the queue, beside its bytes.
_ENTRY_BYTES = 128
#: Each take has a fixed cost, so datagrams are let gather for this long. And the most that one returns.
_GATHER_S, _TAKE_BYTES = 0.002, 2 << 20
_TICK_S = 0.05


class UdpListener:
    def __init__(self, host: str, port: int) -> None:
        """Raises OSError."""
        family, address = udp_address(host, port)
        if ipaddress.ip_address(address[0]).is_multicast:
            raise InputError(f"{host} is a multicast group; listen on an address of this machine")
        self.socket = socket.socket(family, socket.SOCK_DGRAM)
        with suppress(OSError):
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        if sys.platform == "linux":
            with suppress(OSError):  # Lets the kernel hand over many datagrams of one size at once.
                self.socket.setsockopt(socket.IPPROTO_UDP, _UDP_GRO, 1)
        try:
            self.socket.bind(address)
        except OSError:
            self.socket.close()
            raise
        self.socket.setblocking(False)
        #: Datagrams that found the queue full.
        self.overflowed = 0
        #: The size of each datagram, and one or more of them.
        self._queue: deque[tuple[int, bytes]] = deque()
        self._queued_bytes = self._taken_bytes = self._kernel_dropped = 0
        self._taken_at = 0.0
        self._arrived, self._closed = threading.Event(), False
        self._thread = threading.Thread(target=self._run, name="listener", daemon=True)
        self._thread.start()

    @property
    def kernel_dropped(self) -> int:
        """What found the kernel's buffer full, where the system tells. A batch may count as one."""
        if sys.platform == "linux":
            with suppress(OSError, struct.error):
                answer = self.socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _DROPS.size)
                (self._kernel_dropped,) = _DROPS.unpack(answer)
        return self._kernel_dropped

    def take(self, timeout_s: float) -> list[NDArray[np.uint8]]:
        """Datagrams in the order of arrival, as rows. Neighbours of one size share an array."""
        self._arrived.clear()
        if not (self._queue or self._arrived.wait(timeout_s)):
            return []
        if (left_s := self._taken_at + _GATHER_S - time.perf_counter()) > 0:
            time.sleep(left_s)
        self._taken_at, entries, until = time.perf_counter(), [], self._taken_bytes + _TAKE_BYTES
        while self._queue and self._taken_bytes < until:
            entries.append(self._queue.popleft())
            self._taken_bytes += len(entries[-1][1]) + _ENTRY_BYTES
        groups = [
            (size, [data for _, data in same]) for size, same in groupby(entries, lambda entry: entry[0])
        ]
        return [
            np.frombuffer(b"".join(parts), np.uint8).reshape(-1 if size else len(parts), size)
            for size, parts in groups
        ]

    def close(self) -> None:
        self._closed = True
        self._thread.join()
        self.socket.close()

    def _run(self) -> None:
        while not self._closed:
            try:
                size, data = self._receive()
            except OSError:
                self._await_datagram()
                continue
            if self._queued_bytes - self._taken_bytes > _QUEUE_BYTES:
                self.overflowed += len(data) // size if size else 1
                continue
            # The last of a batch may be shorter.
            if size and (short := len(data) % size):
                self._put(size, data[:-short])
                size, data = short, data[-short:]
            self._put(size, data)

    def _put(self, size: int, data: bytes) -> None:
        self._queue.append((size, data))
        self._queued_bytes += len(data) + _ENTRY_BYTES
        if not self._arrived.is_set():
            self._arrived.set()

    def _receive(self) -> tuple[int, bytes]:
        if sys.platform == "linux":
            data, notes, _, _ = self.socket.recvmsg(_LARGEST_BYTES, 32)
            return int.from_bytes(notes[0][2], sys.byteorder) if notes else len(data), data
        data = self.socket.recv(_LARGEST_BYTES)
        return len(data), data

    def _await_datagram(self) -> None:
        try:
            select.select([self.socket], [], [], _TICK_S)
        except ValueError:  # The process has more files open than select can take.
            time.sleep(_GATHER_S / 10)
