"""What every ZeroMQ socket here needs beyond libzmq's defaults, and a view of the connection under one."""

import contextlib
import socket
from collections.abc import Iterator

import zmq
from zmq.utils.monitor import recv_monitor_message

from cluttercast.errors import InputError
from cluttercast.wire.address import resolve

ZmqSocket = zmq.Socket[bytes]


def keep_alive(zmq_socket: ZmqSocket) -> None:
    """Let TCP notice a host that vanished. Unlike ZeroMQ's heartbeats, this spares a peer that pauses."""
    zmq_socket.tcp_keepalive = 1
    zmq_socket.tcp_keepalive_idle = 10
    zmq_socket.tcp_keepalive_intvl = 5
    zmq_socket.tcp_keepalive_cnt = 4


def needs_ipv6(endpoint: str) -> bool:
    """libzmq tries one address of a name: of IPv4, or with this option of IPv6."""
    if endpoint.startswith("tcp://"):
        # A name may come into being later, as a pod's does.
        with contextlib.suppress(OSError):
            return ":" in resolve(endpoint.removeprefix("tcp://").rpartition(":")[0].strip("[]"))
    return endpoint.startswith("tcp://[")


def borrow(descriptor: int) -> socket.socket:
    """A handle of our own on one of libzmq's connections. It keeps the connection open. Raises OSError."""
    return socket.socket(fileno=socket.dup(descriptor))


class Monitor:
    """libzmq's reports about the connections of one socket."""

    def __init__(self, watched: ZmqSocket, events: int) -> None:
        address = f"inproc://monitor-{id(self)}"
        watched.monitor(address, events)
        self._watched, self._reports = watched, watched.context.socket(zmq.PAIR)
        # A full queue of reports would stop libzmq's own thread.
        self._reports.rcvhwm = 0
        self._reports.connect(address)

    def __iter__(self) -> Iterator[tuple[int, int]]:
        """The new events, each with its connection's file descriptor where it has one."""
        while self._reports.poll(0):
            report = recv_monitor_message(self._reports)
            yield report["event"], int(report["value"])

    def close(self) -> None:
        self._watched.monitor(None, 0)
        self._reports.close(linger=0)


class Connection:
    """Connects a socket, and knows what became of that. The attributes are as of the last `check`."""

    def __init__(self, zmq_socket: ZmqSocket, endpoint: str) -> None:
        self.is_up = False
        #: Something answered there and would not talk, as a socket of the wrong type does.
        self.was_turned_away = False
        self._descriptor: int | None = None
        events = zmq.EVENT_CONNECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        self._monitor = Monitor(zmq_socket, events)
        try:
            zmq_socket.connect(endpoint)
        except zmq.ZMQError as error:
            self._monitor.close()
            zmq_socket.context.destroy(linger=0)
            raise InputError(f"cannot connect to {endpoint}: {zmq.strerror(error.errno or 0)}") from None

    def check(self) -> bool:
        """Whether a working connection has broken since the last check."""
        broke = False
        for event, descriptor in self._monitor:
            if event == zmq.EVENT_CONNECTED:
                self._descriptor = descriptor
            elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.is_up, self.was_turned_away = True, False
            else:
                broke, self.was_turned_away = broke or self.is_up, not self.is_up
                self.is_up, self._descriptor = False, None
        return broke

    def hang_up(self) -> None:
        """Closing is not enough: a forked child would keep the connection, and the sender would wait."""
        self.check()
        if self._descriptor is not None:
            with contextlib.suppress(OSError), borrow(self._descriptor) as connection:
                connection.shutdown(socket.SHUT_RDWR)
        self._monitor.close()
