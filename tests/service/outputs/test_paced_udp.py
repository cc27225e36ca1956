"""The sender of datagrams, with packets that are only numbered."""

import errno
import socket
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest

from cluttercast.service.outputs import paced_udp
from cluttercast.service.outputs.paced_udp import PacedUdp, Volley
from support.difi import Sink, free_udp_port
from support.network import wait_until
from support.outputs import packet, send, settings, within

linux = pytest.mark.skipif(sys.platform != "linux", reason="it needs Linux's socket options")


class Numberer:
    """Makes `count` datagrams of each frame."""

    clipped_samples = losses = 0

    def __init__(self, count=60, size=1472):
        self._count, self._size, self.open = count, size, threading.Event()
        self.open.set()

    def wants(self, frame):
        return self.open.wait()

    def cut(self, frame):
        numbers = frame.header["seq"] * self._count + np.arange(self._count, dtype="<u4")
        yield Volley(
            np.repeat(numbers[:, None], self._size // 4, 1).view(np.uint8), 1 / frame.header["prf_hz"]
        )

    def rest(self):
        return []

    def note_loss(self):
        self.losses += 1


def opened(url, *flags, cutter=None):
    return PacedUdp(url, settings(*flags), flag="--test", cutter=lambda _: cutter or Numberer())


def numbers(datagrams):
    assert all(datagram == datagram[:4] * (len(datagram) // 4) for datagram in datagrams)
    return [int.from_bytes(datagram[:4], "little") for datagram in datagrams]


@linux
@pytest.mark.parametrize(("host", "declined"), [("127.0.0.1", False), ("127.0.0.1", True), ("::1", False)])
def test_datagrams_are_the_same_whether_or_not_the_kernel_cuts_them(host, declined):
    with Sink(host) as sink:
        output = opened(sink.url)
        assert (output.udp.segments, output.udp.overhead) == (True, 48 if ":" in host else 28)
        # The kernel cuts no buffer for a socket without checksums.
        output.udp.socket.setsockopt(socket.SOL_SOCKET, 11, declined)
        send(output, packet(0))
        assert output.finish(None, within(20))
    assert (numbers(sink.datagrams), output.udp.segments) == (list(range(60)), not declined)
    assert (output.dropped, output.counts["sent_packets"]) == (0, 60)


@pytest.mark.parametrize(("size", "buffered"), [(1000, 92), (8972, 12)])
@pytest.mark.parametrize(("flags", "frames", "speed"), [([], 1, 1), ([], 9, 2), (["--pace=free"], 9, 2)])
def test_no_burst_overruns_a_receiver_that_keeps_that_speed(
    monkeypatch, size, buffered, flags, frames, speed
):
    """On a clock of the test's own, whose sleeps sometimes last far too long."""
    clock, bursts, random = SimpleNamespace(now=0.0), [], np.random.default_rng(0)

    def sleep(seconds):
        clock.now += seconds + 1e-9 + 0.005 * (frames > 1 and random.random() < 0.05)

    monkeypatch.setattr(paced_udp, "steady", lambda: clock.now)
    monkeypatch.setattr(paced_udp, "time", SimpleNamespace(sleep=sleep))
    cutter = Numberer(1000, size)
    cutter.open.clear()
    output = opened("udp://127.0.0.1:9", *flags, cutter=cutter)
    output.udp.send = lambda rows: bursts.append((clock.now, len(rows))) or len(rows)
    send(output, *(packet(seq, prf_hz=100) for seq in range(frames)))
    cutter.open.set()
    wait_until(lambda: not output.unsettled)
    assert output.finish(None, within(20))
    waiting, fullest, before = 0, 0, 0.0
    for now, count in bursts:
        waiting, before = max(waiting - (now - before) * speed * 100_000, 0) + count, now
        fullest = max(fullest, waiting)
    assert fullest < 0.7 * buffered
    assert sum(count for _, count in bursts) == 1000 * frames
    assert frames > 1 or clock.now == pytest.approx(0.01, rel=0.03)


@pytest.mark.parametrize("backpressure", ["drop", "block"])
def test_a_full_queue_drops_and_counts_or_holds_the_source_up(backpressure):
    cutter = Numberer(2)
    cutter.open.clear()
    with Sink() as sink:
        output = opened(sink.url, "--backpressure", backpressure, cutter=cutter)
        taken = [output.offer(packet(seq, size=64 << 20)) for seq in range(3)]
        assert (taken, output.unsettled) == ([True, True, backpressure == "drop"], 2)
        cutter.open.set()
        assert output.finish(None, within(20))
    assert (numbers(sink.datagrams), output.dropped) == ([0, 1, 2, 3], backpressure == "drop")


def test_a_receiver_that_comes_late_gets_all_from_then_on():
    port = free_udp_port()
    output = opened(f"udp://127.0.0.1:{port}")
    send(output, packet(0))
    wait_until(lambda: not output.unsettled)
    with Sink(port=port) as sink:
        send(output, packet(1))
        assert output.finish(None, within(20))
    assert (numbers(sink.datagrams), output.dropped, output.connected) == (list(range(60, 120)), 0, True)


def test_an_unreachable_host_is_counted_and_outlived(caplog):
    def refuse(*_):
        raise OSError(errno.ENETUNREACH, "Network is unreachable")

    cutter = Numberer()
    with Sink() as sink:
        output = opened(sink.url, cutter=cutter)
        real, output.udp.socket = output.udp.socket, SimpleNamespace(sendmsg=refuse, sendto=refuse)
        send(output, packet(0))
        wait_until(lambda: not output.unsettled)
        assert (output.connected, output.failure, "unreachable" in caplog.text) == (False, None, True)
        output.udp.socket = real
        send(output, packet(1))
        output.finish(None, within(20))
    assert (output.dropped, output.counts["dropped_packets"], output.connected) == (1, 60, True)
    assert (numbers(sink.datagrams), cutter.losses > 0) == (list(range(60, 120)), True)


@linux
def test_packets_too_large_for_the_route_are_refused_and_never_fragmented():
    with Sink("::1") as sink:
        output = opened(sink.url)
        output.udp.socket.setsockopt(socket.IPPROTO_IPV6, 24, 1280)  # IPV6_MTU
        send(output, packet(0))
        assert not output.finish(None, within(20))
    assert ("lower --mtu" in str(output.failure), sink.datagrams) == (True, [])


def test_a_stop_does_not_wait_for_a_slow_frame():
    with Sink() as sink:
        output = opened(sink.url)
        send(output, packet(0, prf_hz=0.001), packet(1, prf_hz=0.001))
        assert (output.finish(None, within(0)), output.dropped) == (False, 2)
