"""The ZeroMQ output against readers that join late, lag, pause, fork and vanish."""

import ctypes
import fcntl
import os
import socket
import struct
import sys
import termios
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import zmq

from cluttercast import InputError, RunError
from cluttercast.service.outputs import zmq_peers
from cluttercast.wire import reader
from cluttercast.wire.codec import End
from cluttercast.wire.zmq_sockets import Connection, borrow
from support.network import free_endpoint, free_port, wait_until
from support.outputs import announce, await_subscribers, opened, packet, send, within
from support.streams import stock_subscriber, subscribe, zmq_socket

MIB = 1 << 20
DROP = "--backpressure=drop"


def fill(output, seq=0, **keys):
    """Offer frames of 1 MiB until they are held back, and return the next number."""
    refusals = 0
    while refusals < 4:
        output.tend()
        taken = output.offer(packet(seq, MIB, **keys))
        seq, refusals = seq + taken, 0 if taken else refusals + 1
        assert seq < 300
    return seq


def test_a_socket_counts_once_however_often_it_subscribes():
    with opened(free_endpoint()) as output, stock_subscriber(output.name) as steady:
        await_subscribers(output, 1)
        with stock_subscriber(output.name) as eager:
            await_subscribers(output, 2)
            for topic in (b"clutter/frame", b"clutter/", b"", b"clutter/end"):
                eager.subscribe(topic)
            wait_until(lambda: announce(output) or eager.poll(10))
            assert output.subscribers == 2
        await_subscribers(output, 1)
        steady.unsubscribe(b"clutter/frame")
        await_subscribers(output, 0)


def test_a_late_joiner_gets_the_manifest_before_any_frame():
    with opened(free_endpoint(), DROP) as output:
        announce(output)
        for _ in range(30):
            with stock_subscriber(output.name, b"clutter/") as late:
                while not late.poll(0):
                    output.tend()
                    for seq in range(20):
                        output.offer(packet(seq))
                assert late.recv_multipart()[0] == b"clutter/manifest"


@pytest.mark.parametrize("source", ["running", "ended", "killed"])
def test_a_slow_reader_whose_queue_dropped_a_manifest_never_holds_the_old_one(source, monkeypatch, caplog):
    monkeypatch.setattr(reader, "_MANIFEST_WAIT_S", 0.3 if source == "killed" else 60)
    with (
        opened(free_endpoint(), DROP, size=8 * MIB) as output,
        subscribe(output.name, queue_bytes=1) as frames,
    ):
        await_subscribers(output, 1)
        announce(output, backpressure="drop")
        for seq in range(100):
            send(output, packet(seq, MIB))
            time.sleep(0.002)
        announce(output, revision=1, backpressure="drop", too_large_to_repeat="x" * 3 * MIB)
        while frames.receive(0.3):
            assert frames.manifest["revision"] == 0
        assert frames.manifest["revision"] == 0, "the queue was not full"
        output._manifest_at = time.monotonic() + 999
        send(output, packet(100, revision=1))
        if source == "ended":
            output.finish(End("a", 101, "complete"), within(0.3))
        frame = wait_until(lambda: (source == "running" and output.tend()) or frames.receive(0.05))
        assert frame.seq == 100
        if source == "killed":
            assert (frames.manifest, "manifest of frame 100 was lost" in caplog.text) == (None, True)
        else:
            assert frames.manifest["revision"] == 1


def test_a_stock_reader_that_lags_gets_a_changed_manifest_before_the_next_frame():
    with (
        opened(free_endpoint(), DROP, size=8 * MIB) as output,
        stock_subscriber(output.name, b"clutter/", queue=2) as slow,
    ):
        await_subscribers(output, 1)
        for seq in range(100):
            send(output, packet(seq, MIB))
            time.sleep(0.002)
        announce(output, revision=1)
        while slow.poll(300):
            assert slow.recv_multipart()[0] == b"clutter/frame", "the queue was not full"
        send(output, packet(100, revision=1))
        assert [slow.recv_multipart()[0] for _ in range(2)] == [b"clutter/manifest", b"clutter/frame"]
        wait_until(lambda: output.tend() or not output._doubts)


@pytest.mark.parametrize("scheme", ["tcp", "ipc"])
def test_block_stays_until_a_paused_reader_has_taken_the_last_frames(scheme, tmp_path_factory):
    """They fit the kernel's buffers, where they would be lost some time after the source's exit."""
    url = free_endpoint() if scheme == "tcp" else f"ipc://{tmp_path_factory.mktemp('ipc')}/s"
    with opened(url) as output, stock_subscriber(url, queue=2) as paused, ThreadPoolExecutor(1) as pool:
        await_subscribers(output, 1)
        send(output, *(packet(seq, 2048) for seq in range(20)))
        finishing = pool.submit(output.finish, End("a", 20, "complete"), within(60))
        with pytest.raises(TimeoutError):
            finishing.result(0.7)
        assert len([paused.recv_multipart() for _ in range(20)]) == 20
        assert finishing.result(30)


def go_deaf(connection):
    """From now on the kernel drops all that comes for this socket, unanswered, as a dead host does."""
    # A dead host sends nothing either, but this socket would keep repeating what was not yet acknowledged.
    wait_until(lambda: fcntl.ioctl(connection, termios.TIOCOUTQ, bytes(4)) == bytes(4))
    drop_all = ctypes.create_string_buffer(struct.pack("HBBI", 6, 0, 0, 0))
    connection.setsockopt(socket.SOL_SOCKET, 26, struct.pack("HP", 1, ctypes.addressof(drop_all)))


@pytest.mark.skipif(sys.platform != "linux", reason="other systems give up on a silent host by themselves")
@pytest.mark.parametrize("when", ["reading", "paused"])
def test_a_vanished_host_is_cut_off_and_a_paused_reader_is_not(when, monkeypatch, caplog):
    monkeypatch.setattr(zmq_peers, "VANISHED_S", 0.5)
    with (
        opened(free_endpoint(), size=MIB) as output,
        stock_subscriber(output.name, queue=2) as paused,
        zmq_socket(zmq.SUB) as doomed,
    ):
        doomed.rcvhwm, doomed.reconnect_ivl = 2, -1
        doomed.subscribe(b"clutter/frame")
        link = Connection(doomed, output.name)
        await_subscribers(output, 2)
        sent = fill(output) if when == "paused" else 0
        link.check()
        with borrow(link._descriptor) as connection:
            go_deaf(connection)
        sent = fill(output, sent)
        await_subscribers(output, 1)
        assert caplog.text.count("127.0.0.1 has answered nothing") == 1
        assert len([paused.recv_multipart() for _ in range(sent)]) == sent
        link.hang_up()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_subscriber_that_forked_a_child_still_leaves_when_it_closes():
    with opened(free_endpoint()) as output, subscribe(output.name) as frames:
        await_subscribers(output, 1)
        hold, release = os.pipe()
        if not (child := os.fork()):
            try:
                os.read(hold, 1)
                frames.receive(0)
            except RunError as error:
                os._exit("fork" in str(error))
            finally:
                os._exit(0)
        try:
            frames.close()
            await_subscribers(output, 0)
        finally:
            os.write(release, b"!")
        assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 1


@pytest.mark.parametrize("first_size", [MIB, 48])
def test_an_inputs_frames_are_queued_by_their_own_size(first_size):
    with (
        opened(free_endpoint(), "--inject-from", free_endpoint(), size=48) as output,
        stock_subscriber(output.name, queue=2),
    ):
        await_subscribers(output, 1)
        send(output, packet(0, first_size))
        assert 20 < fill(output) < 60


def test_large_frames_do_not_stall_a_subscriber_that_has_read_other_messages():
    with opened(free_endpoint()) as output, subscribe(output.name, queue_bytes=16 * MIB) as frames:
        await_subscribers(output, 1)
        for others in range(3):
            for _ in range(others):
                announce(output)
            send(output, packet(others, 8 * MIB))
            assert frames.receive(20).seq == others
        assert frames._reader._link._main.rcvhwm == 2


def test_a_name_with_only_an_ipv6_address_can_be_bound_and_reached(monkeypatch):
    """libzmq looks names up by itself, so this name is one that the system reads as ::1."""
    real = socket.getaddrinfo
    monkeypatch.setattr(
        socket, "getaddrinfo", lambda host, *a, **k: real(host.replace("six", "::1"), *a, **k)
    )
    port = free_port()
    with opened(f"tcp://six:{port}") as output, subscribe(f"tcp://0::1:{port}") as frames:
        assert output.name == f"tcp://[::1]:{port}"
        await_subscribers(output, 1)
        send(output, packet(7))
        assert next(frames).seq == 7


def test_an_address_that_may_come_free_is_no_mistake_of_the_users(tmp_path_factory):
    path = tmp_path_factory.mktemp("ipc")
    for url in (free_endpoint(), f"ipc://{path}/s"):
        with opened(url), pytest.raises(RunError, match="Address already in use"), opened(url):
            pass
    for url, cause in [(f"ipc://{path}/absent/s", "No such file"), ("ipc://a\nb", "not a ZeroMQ endpoint")]:
        with pytest.raises(InputError, match=cause), opened(url):
            pass
