"""The subscriber against sockets that the test writes to itself."""

import asyncio
import contextlib
import json
import pickle
import subprocess
import sys

import msgpack
import numpy as np
import pytest
import zmq

import cluttercast
from cluttercast.errors import InputError, RunError
from support.broker import Broker
from support.commands import tool
from support.network import free_endpoint, wait_until
from support.streams import end_message, header, message, subscribe, zmq_socket


@contextlib.contextmanager
def scripted(count=1, **options):
    """A subscription, then the sockets that it listens to."""
    with contextlib.ExitStack() as stack:
        sockets = [stack.enter_context(zmq_socket(zmq.XPUB)) for _ in range(count)]
        for socket in sockets:
            socket.bind("tcp://127.0.0.1:*")
        frames = stack.enter_context(subscribe([s.last_endpoint.decode() for s in sockets], **options))
        for socket in sockets:
            assert {socket.recv(), socket.recv()} == {b"\1clutter/", b"\1clutter/end"}
        yield frames, *sockets


def send(socket, *messages):
    for parts in messages:
        socket.send_multipart(parts)


def manifest(**keys):
    return [b"clutter/manifest", b"\x80", json.dumps(keys).encode()]


def test_gaps_repeats_restarts_and_the_tail_are_told_apart(caplog):
    with scripted() as (frames, socket):
        send(socket, message(4), message(5), message(4), message(8), [b"clutter/new", b"?"], manifest(x=1))
        send(socket, message(9)[:2], [*message(9)[:2], b"short"], message(2, stream="b"), end_message(7, "b"))
        seen = [(frame.seq, frame.missed, frame.restarted) for frame in frames]
    assert seen == [(4, 0, False), (5, 0, False), (8, 2, False), (2, 2, True)]
    counts = frames.counts
    assert (counts.frames, counts.missed, counts.repeated, counts.malformed, counts.restarts) == (
        4,
        8,
        1,
        2,
        1,
    )
    assert (frames.end, frames.manifest) == ("complete", {"x": 1})
    assert "missed frames 6 to 7" in caplog.text


def test_a_failed_source_is_an_error_not_an_end():
    with scripted() as (frames, socket):
        send(socket, message(0), end_message(1, reason="failed"))
        assert next(frames).seq == 0
        with pytest.raises(RunError, match="source failed"):
            next(frames)


def test_silence_times_out_and_names_the_address():
    url = free_endpoint()
    with cluttercast.subscribe(url, timeout_s=0.05) as frames:
        assert frames.receive(0.01) is None
        with pytest.raises(RunError, match=url):
            next(frames)
        with pytest.raises(RunError, match=url):
            asyncio.run(anext(frames))


def test_a_source_that_vanishes_is_reported(caplog):
    with scripted() as (frames, socket):
        socket.close()
        wait_until(lambda: frames.receive(0.05) is None and "went away" in caplog.text)
        assert frames.end is None


def test_cancelling_an_async_wait_loses_no_frame():
    async def read(frames, socket):
        for _ in range(3):
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(anext(frames), 0.01)
        asyncio.get_running_loop().call_later(0.05, send, socket, message(0), message(1), end_message(2))
        async with frames:
            return [frame.seq async for frame in frames]

    with scripted() as (frames, socket):
        assert asyncio.run(read(frames, socket)) == [0, 1]


def test_the_queue_is_bounded_in_bytes():
    mebibyte = {"pulses": 512, "cells": 256}
    with scripted(queue_bytes=4 << 20) as (_, socket):
        socket.xpub_nodrop, socket.sndhwm, socket.sndtimeo = 1, 2, 300
        sent = 0
        with contextlib.suppress(zmq.Again):
            while sent < 200:
                send(socket, message(sent, **mebibyte))
                sent += 1
        # The kernel's buffers hold the rest.
        assert sent < 50


def test_mqtt_ignores_an_old_end_and_early_frames(tmp_path):
    def publish(topic, payload, *options):
        command = [tool("mosquitto_pub"), "-h", "127.0.0.1", "-p", str(broker.port), "-q", "1", "-s"]
        subprocess.run([*command, "-t", f"rig/{topic}", *options], input=payload, check=True)

    with Broker(tmp_path) as broker:
        publish("end", end_message(9, "old")[1], "-r")
        publish("manifest", b'{"x": 1}', "-r")
        with subscribe(broker.url("rig")) as frames:
            wait_until(lambda: frames.receive(0.05) is None and frames.manifest)
            for seq, oldest in [(1, 0), (0, 0), (2, 0), (1, 0), (1, 1), (5, 4), (4, 4)]:
                publish("frame", msgpack.packb([header(seq, oldest=oldest), bytes(48)]))
            publish("frame", b"junk")
            publish("end", end_message(6)[1])
            assert [(frame.seq, frame.missed) for frame in frames] == [(0, 0), (1, 0), (4, 2)]
    assert (frames.counts.missed, frames.counts.repeated, frames.counts.malformed) == (3, 1, 1)


def shard(seq, index, **keys):
    return message(seq, fill=index + 1, first_cell=3 * index, stream=f"s{index}", **keys)


def test_shards_are_joined_by_number_and_a_missing_one_is_reported(caplog):
    with scripted(2) as (frames, right, left):
        send(left, *(shard(seq, 0) for seq in (0, 1, 2, 3, 5)), end_message(7, "s0"))
        send(right, *(shard(seq, 1, targets=[{"cell": 4}]) for seq in (1, 3, 5)), end_message(7, "s1"))
        joined = list(frames)
    assert [(f.seq, f.missed, f.missing) for f in joined] == [
        (1, 0, ()),
        (2, 0, (range(3, 6),)),
        (3, 0, ()),
        (5, 1, ()),
    ]
    np.testing.assert_array_equal(joined[0].iq, [[1, 1, 1, 2, 2, 2]] * 2)
    np.testing.assert_array_equal(np.isnan(joined[1].iq), [[False] * 3 + [True] * 3] * 2)
    assert joined[0].targets == [{"cell": 4}]
    assert (frames.counts.incomplete, frames.counts.missed) == (1, 2)
    assert "frame 2 lacks the shard at tcp://" in caplog.text


def test_a_silent_shard_is_left_out_until_it_returns():
    with scripted(2) as (frames, left, right):
        send(left, shard(0, 0), shard(1, 0), shard(2, 0))
        send(right, shard(0, 1))
        assert [bool(next(frames).missing) for _ in range(3)] == [False, True, True]
        send(right, shard(2, 1), shard(3, 1))
        send(left, end_message(4, "s0"))
        assert (frame := next(frames)).seq == 3
        assert frame.missing == (range(3),)


@pytest.mark.parametrize("reason", ["stopped", "failed"])
def test_a_shard_that_ended_and_started_again_rejoins_the_same_run(reason):
    def again(seq):
        return message(seq, fill=1, stream="again")

    with scripted(2) as (frames, right, left):
        send(left, manifest(scenario={}), shard(0, 0), *[end_message(1, "s0", reason)] * 2)
        send(right, manifest(scenario={}), shard(0, 1), shard(1, 1))
        joined = [next(frames), next(frames)]
        send(left, again(1), again(2))
        assert frames.receive(0.2) is None
        send(right, shard(2, 1))
        joined.append(next(frames))
    assert [(f.stream, f.restarted, f.missing) for f in joined] == [
        ("s0", False, ()),
        ("s0", False, (range(3),)),
        ("s0", False, ()),
    ]
    assert (frames.manifest["stream"], frames.manifest["cells"], frames.counts.restarts) == ("s0", [0, 6], 1)


@pytest.mark.parametrize(("other_pulse", "replayed"), [(4, 5), (6, 2), (None, 2)])
def test_joined_shards_have_a_manifest_only_while_their_live_changes_agree(other_pulse, replayed, caplog):
    def changed_at(pulse):
        changes = [] if pulse is None else [{"first_pulse": pulse}]
        return manifest(scenario={"change": changes}, live_changes=[0] * len(changes))

    with scripted(2) as (frames, left, right):
        send(left, changed_at(4), *(shard(seq, 0) for seq in range(5)))
        send(
            right, changed_at(None), shard(0, 1), changed_at(other_pulse), *(shard(n, 1) for n in range(1, 5))
        )
        had = [next(frames) and frames.manifest is not None for _ in range(5)]
    assert had == [True] * replayed + [False] * (5 - replayed)
    assert ("live changes differ from pulse 4 on" in caplog.text) == (replayed < 5)


@pytest.mark.parametrize("keys", [{}, {"scale": 2.0}])
def test_a_frame_goes_to_another_process_as_it_stands(keys):
    with scripted() as (frames, socket):
        send(socket, message(0), message(3, fill=1, **keys))
        frame = next(frames) and next(frames)
    fresh = pickle.loads(pickle.dumps(frame))
    frame.iq[0] = 9
    for copy, value in [(fresh, frame.scale), (pickle.loads(pickle.dumps(frame)), 9)]:
        assert (copy.header, copy.missed, copy.iq[0, 0], copy.iq.flags.writeable) == (
            frame.header,
            2,
            value,
            True,
        )


def test_a_lossless_shard_is_waited_for(caplog):
    with scripted(2) as (frames, left, right):
        send(left, shard(0, 0), shard(1, 0))
        send(right, manifest(backpressure="block"), shard(0, 1))
        assert next(frames).seq == 0
        wait_until(lambda: frames.receive(0.05) is None and "waiting for the shard" in caplog.text)
        send(right, shard(1, 1))
        assert next(frames).missing == ()


def test_shards_that_all_restart_are_followed():
    with scripted(2) as (frames, *sockets):
        for index, socket in enumerate(sockets):
            send(socket, shard(50, index))
        assert next(frames).seq == 50
        for index, socket in enumerate(sockets):
            send(socket, *(message(seq, first_cell=3 * index) for seq in range(3)), end_message(3))
        again = list(frames)
    assert [(frame.seq, frame.restarted, frame.missing) for frame in again] == [
        (0, True, ()),
        (1, False, ()),
        (2, False, ()),
    ]


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        ([message(first_cell=2)], "must adjoin"),
        ([message(first_cell=4)], "must adjoin"),
        ([shard(0, 1, prf_hz=2000)], "differ in prf_hz"),
        ([manifest(scenario={"seed": 2}), shard(0, 1)], "differ in 'seed'"),
        (
            [manifest(scenario={"seed": 1, "change": [{}]}, live_changes=[]), shard(0, 1)],
            "differ in 'change'",
        ),
    ],
)
def test_shards_of_different_scenes_are_refused(second, cause):
    with scripted(2) as (frames, left, right):
        send(left, manifest(scenario={"seed": 1}, live_changes=[]), shard(0, 0))
        send(right, *second)
        with pytest.raises(InputError, match=cause):
            next(frames)


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("127.0.0.1:5555", "not a URL"),
        ("tcp://127.0.0.1", "not a ZeroMQ endpoint"),
        ("tcp://127.0.0.1:70000", "not a ZeroMQ endpoint"),
        ("mqtt://127.0.0.1:port/x", "not an MQTT address"),
        ("mqtt://127.0.0.1:1/a/#", "prefix"),
        ("mqtt://ann:hunter2@127.0.0.1:1", "CLUTTERCAST_MQTT_USERNAME"),
        ([], "1 to 256"),
    ],
)
def test_bad_addresses_are_named_without_secrets(url, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        subscribe(url)
    assert "hunter2" not in str(refusal.value)


def test_subscribing_loads_nothing_heavy():
    code = f"import sys, cluttercast; cluttercast.subscribe({free_endpoint()!r}); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "zmq" in loaded.split()
    assert not {"scipy", "numba", "llvmlite", "pydantic", "aiomqtt"} & set(loaded.split())
