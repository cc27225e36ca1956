"""Who is connected to an XPUB socket, and what each has asked for."""

import contextlib
import logging
import selectors
import socket
import struct
import sys
from collections import Counter
from collections.abc import Callable, Iterable

import zmq

from cluttercast.service.outputs.protocol import TICK_S
from cluttercast.wire.codec import END_TOPIC, FRAME_TOPIC, MANIFEST_TOPIC
from cluttercast.wire.zmq_sockets import Monitor, ZmqSocket, borrow

log = logging.getLogger(__name__)

#: A host that has answered nothing for this long has vanished.
VANISHED_S = 30.0
_READABLE = int(zmq.POLLIN)
#: Of Linux's tcp_info: the retransmissions and the probes that are unanswered, then the milliseconds since
#: data was last sent and since an acknowledgement last came.
_TCP_INFO = struct.Struct("=2xBB40xI8xI")
_NOTICES_AT_ONCE = 1000
#: The first byte of a subscription, and of its withdrawal.
_JOIN, _LEAVE = b"\1", b"\0"


class Peers:
    """A subscription takes effect only in `hear`, so no frame can reach a newcomer before its manifest."""

    def __init__(self, publisher: ZmqSocket) -> None:
        publisher.xpub_manual = 1
        self._socket = publisher
        self._monitor = Monitor(publisher, zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED)
        #: Subscriptions that cover each topic. A socket that subscribes twice counts twice, and leaves once.
        self._counts = Counter[bytes]()
        #: The prefixes that each connection holds, by its file descriptor.
        self._prefixes: dict[int, set[bytes]] = {}
        self._all_are_known = True
        #: How many get frames, and how many get the end.
        self.subscribers = self.end_readers = 0

    def hear(self) -> bool:
        """Take in new subscriptions and departures. True if someone has newly asked for the manifest."""
        newcomer = False
        for _ in range(_NOTICES_AT_ONCE):
            if not self._socket.get(zmq.EVENTS) & _READABLE:  # type: ignore[operator]
                break
            newcomer |= self._apply(self._socket.recv(copy=False))
        return newcomer

    def _apply(self, notice: zmq.Frame) -> bool:
        verb, prefix = notice.bytes[:1], notice.bytes[1:]
        if verb not in (_JOIN, _LEAVE):
            return False
        joins = verb == _JOIN
        self._socket.set(zmq.SUBSCRIBE if joins else zmq.UNSUBSCRIBE, prefix)
        self._follow_connections()
        try:
            held = self._prefixes.get(int(notice.get(zmq.SRCFD)), set())
        except zmq.ZMQError:  # As for every peer that has just left.
            held, self._all_are_known = set(), self._all_are_known and not joins
        for topic in (FRAME_TOPIC, END_TOPIC, MANIFEST_TOPIC):
            if topic.startswith(prefix):
                self._counts[topic] = max(0, self._counts[topic] + (1 if joins else -1))
                if joins:
                    held.add(prefix)
                else:
                    held.discard(prefix)
        self._count()
        return joins and MANIFEST_TOPIC.startswith(prefix)

    def _follow_connections(self) -> None:
        for event, descriptor in self._monitor:
            if event == zmq.EVENT_ACCEPTED:
                self._prefixes[descriptor] = set()
            else:
                self._prefixes.pop(descriptor, None)

    def _count(self) -> None:
        """Each way of counting can only err upward."""
        self.subscribers, self.end_readers = (
            min(self._counts[topic], len(self._readers(topic)))
            if self._all_are_known
            else self._counts[topic]
            for topic in (FRAME_TOPIC, END_TOPIC)
        )

    def _readers(self, topic: bytes) -> list[int]:
        return [number for number, held in self._prefixes.items() if any(map(topic.startswith, held))]

    def is_backed_up(self) -> bool:
        """Whether the kernel takes no more for someone, as it must be before their queue can be full."""
        readers = [(descriptor, zmq.POLLOUT) for descriptor in self._readers(MANIFEST_TOPIC)]
        with contextlib.suppress(zmq.ZMQError):
            return len(zmq.zmq_poll(readers, 0)) < len(readers)
        return True

    def connections(self) -> list[socket.socket]:
        """Handles on the connections of all who get frames. The caller closes them."""
        self._follow_connections()
        self._count()
        handles = []
        for descriptor in self._readers(FRAME_TOPIC):
            with contextlib.suppress(OSError):
                handles.append(borrow(descriptor))
        return handles

    def close(self) -> None:
        self._monitor.close()


def cut_off_vanished(connections: Iterable[socket.socket]) -> None:
    """Keep-alive rests while data waits, and Linux then tries for a quarter of an hour.

    TCP's user time-out would be sooner, but also ends a healthy reader that pauses. That one answers probes.
    """
    if sys.platform != "linux":
        return
    for connection in connections:
        with contextlib.suppress(OSError):  # It is a Unix socket, or has just closed.
            info = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
            resent, probes, sent_ms, heard_ms = _TCP_INFO.unpack(info)
            ignored = probes > 1 or (resent > 1 and 1000 * VANISHED_S / 30 < sent_ms < heard_ms)
            if ignored and heard_ms > 1000 * VANISHED_S:
                host = connection.getpeername()[0]
                connection.shutdown(socket.SHUT_RDWR)
                log.warning(
                    "the subscriber at %s has answered nothing for %d s; it is gone", host, heard_ms // 1000
                )


def see_off(connections: Iterable[socket.socket], patient: Callable[[], bool]) -> bool:
    """Say that no more will come, and wait until each peer has taken it all and hung up.

    What the kernels still hold at our exit is lost if the reader pauses: on TCP for over a minute, and on a
    Unix socket for any time.
    """
    with selectors.DefaultSelector() as waiting:
        for connection in connections:
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_WR)
                waiting.register(connection, selectors.EVENT_READ, connection)
        while waiting.get_map():
            for key, _ in waiting.select(TICK_S):
                try:
                    has_left = not key.data.recv(1 << 16)
                except OSError as error:
                    has_left = not isinstance(error, BlockingIOError)
                if has_left:
                    waiting.unregister(key.data)
            if not patient():
                break
        return not waiting.get_map()
