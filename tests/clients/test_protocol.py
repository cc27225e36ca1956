"""Every client against a scripted source: golden frames, limits, and rules that a live run rarely meets."""

import contextlib
import re

import msgpack
import pytest
import zmq

from support.clients import CLIENTS, Counts
from support.network import wait_until
from support.scripted import GOLDEN, ZmqScript, envelope, header

only_mqtt = pytest.mark.parametrize("transport", ["mqtt"])


def send_case(script, transport, case):
    """Send a golden case, if this transport has it."""
    if transport in case:
        parts = case["zmq"] if transport == "zmq" else [case["mqtt"]]
        script.send("frame", *map(bytes.fromhex, parts))
    elif "header" in case:
        script.raw_frame(bytes.fromhex(case["header"]), bytes.fromhex(case["samples"]))
    return transport in case or "header" in case


def test_golden_frames(script, listen, transport):
    audience = listen(script.url)
    script.wait_for(len(audience))
    for case in GOLDEN["malformed_ends"]:
        script.raw_end(bytes.fromhex(case["header"]))
    refused = len(GOLDEN["malformed_ends"]) + sum(
        send_case(script, transport, case) for case in GOLDEN["malformed"]
    )
    for case in GOLDEN["good"]:
        send_case(script, transport, case)
    script.end(0, stream="last")
    for reader in audience.finish():
        assert (reader.end, reader.counts.malformed) == ("complete", refused), reader
        for frame, case in zip(reader.frames, GOLDEN["good"], strict=True):
            found = {**frame, "iq": frame["iq"].hex()}
            assert {key: found[key] for key in case["expect"]} == case["expect"], (reader, case["name"])


def test_sequence_rules_and_header_limit(script, listen):
    audience = listen(script.url)
    script.wait_for(len(audience))
    for seq in (5, 6, 6, 2, 9):  # A late join, two repeats and a gap.
        script.frame(seq=seq)
    script.send("news", b"of a later version")
    script.send("frames", b"\xc1")
    script.frame(seq=10, v=2)
    script.frame(seq=11)
    script.frame(seq=3, stream="b")
    for seq, size in ((4, 2**20 + 1), (5, 2**20)):
        rest = len(msgpack.packb(header(seq=seq, stream="b", pad=bytes(2**16)))) - 2**16
        script.frame(seq=seq, stream="b", pad=bytes(size - rest))
    script.end(10, stream="b", reason="failed")
    for reader in audience.finish():
        seen = list(zip(*map(reader.column, ("seq", "missed", "restarted")), strict=True))
        assert seen == [(5, 0, 0), (6, 0, 0), (9, 2, 0), (11, 1, 0), (3, 3, 1), (5, 1, 0)], reader
        assert reader.counts == Counts(frames=6, missed=7 + 4, repeated=2, malformed=2, restarts=1), reader
        assert reader.end == "failed", reader


@pytest.mark.parametrize("transport", ["zmq"])
def test_further_numbers_of_the_header_and_the_truth_can_be_read(script, listen):
    audience = listen(script.url)
    script.wait_for(len(audience))
    entry = dict.fromkeys(
        ["id", "cell", "first_pulse", "pulses", "doppler_hz", "scr_db", "swerling", "power"], 0
    )
    script.frame(seq=0, azimuth_deg=359.25, targets=[entry | {"range_m": 1234.5}])
    script.frame(seq=1, azimuth_deg=0, targets=[entry])
    script.frame(seq=2)
    script.end(3)
    for reader in audience.finish():
        assert reader.column("further") == [[359.25, 1234.5], [0, -1], [-1, -1]], reader


def test_end_of_a_run_that_was_missed_whole(script, listen):
    audience = listen(script.url)
    script.wait_for(len(audience))
    script.frame()
    script.end(7, stream="b")
    for reader in audience.finish():
        assert (reader.end, reader.counts) == ("complete", Counts(frames=1, missed=7, restarts=1)), reader


@only_mqtt
def test_early_frames_old_ends_and_acknowledgements(script, listen):
    script.end(99, stream="earlier", retain=True)
    audience = listen(script.url)
    script.wait_for(len(audience))
    script.send("end", b"", retain=True)
    for seq, oldest in ((2, 0), (0, 0), (2, 0), (1, 0), (2, 0), (6, 5), (5, 5)):
        script.frame(seq=seq, oldest=oldest)
    position = {"stream": "a", "next": 6}
    wait_until(lambda: all({"state": "waiting", **position} in acks for acks in script.acks.values()))
    script.end(6)
    for reader in audience.finish():
        assert reader.column("seq") == [0, 1, 2, 5], reader
        assert reader.counts == Counts(frames=4, missed=2), reader
    wait_until(lambda: all(acks[-1]["state"] == "left" for acks in script.acks.values()))
    for name, acks in script.acks.items():
        assert re.fullmatch(r"[\w-]{1,64}", name, re.ASCII)
        assert acks[0] == {"state": "waiting"}, name
        assert {"state": "reading", **position} in acks, name


@only_mqtt
def test_only_what_the_caller_took_is_acknowledged_and_a_killed_client_is_lost(script, listen):
    audience = listen(script.url, hold_after=2)
    script.wait_for(len(audience))
    for seq in range(5):
        script.frame(seq=seq)
    audience.wait_until(lambda frames: len(frames) == 2)
    script.send("manifest", b"{}")
    expected = {"state": "waiting", "stream": "a", "next": 2}
    wait_until(lambda: all(expected in acks for acks in script.acks.values()))
    audience.kill()
    wait_until(lambda: all(acks[-1] == {"state": "lost"} for acks in script.acks.values()))
    assert {max(ack.get("next", 0) for ack in acks) for acks in script.acks.values()} == {2}


@only_mqtt
def test_end_that_was_sent_while_the_client_was_cut_off(script, listen, broker):
    audience = listen(script.url)
    script.wait_for(len(audience))
    script.frame()
    audience.wait_until(len)
    with audience.frozen():
        broker.kill()
        broker.start()
        with contextlib.closing(type(script)(broker)) as later:
            later.end(4, retain=True)
    for reader in audience.finish():
        assert (reader.end, reader.counts) == ("complete", Counts(frames=1, missed=3)), reader


@only_mqtt
def test_queue_on_mqtt_is_bounded_in_bytes(script, listen):
    audience = listen(script.url, hold_after=1, queue_bytes=1 << 20)
    script.wait_for(len(audience))
    script.frame()
    audience.wait_until(len)
    for seq in range(1, 40):
        script.send("frame", envelope(msgpack.packb(header(seq=seq, cells=2**14)), bytes(2**17)))
    # A client answers a manifest, so the answer shows that it has dealt with the frames before it.
    script.send("manifest", b"{}")
    wait_until(
        lambda: all(
            acks[-1] == {"state": "waiting", "stream": "a", "next": 1} for acks in script.acks.values()
        )
    )
    script.end(40)
    audience.release()
    for reader in audience.finish():
        assert 1 + 6 <= reader.counts.frames <= 1 + 9, reader
        assert reader.counts.frames + reader.counts.missed == 40, reader


@pytest.mark.parametrize("client", CLIENTS)
def test_queue_on_zeromq_is_bounded_in_bytes(listen, client):
    # The MATLAB client cannot resize its queue, so its frames are of the size that it assumes.
    size = 1 << 20 if client == "octave" else 4 << 20
    with contextlib.closing(ZmqScript(queued=1)) as script:
        audience = listen(script.url, only=[client], hold_after=2, queue_bytes=32 << 20)
        script.wait_for(len(audience))
        for sent in range(2):
            script.frame(bytes(size), seq=sent, cells=size // 8)
        audience.wait_until(lambda frames: len(frames) == 2)
        script.socket.sndtimeo = 300
        with contextlib.suppress(zmq.Again):
            for sent in range(2, 200):
                script.frame(bytes(size), seq=sent, cells=size // 8)
    # Beside the queue there are the kernel's buffers and a frame in transit at each side.
    assert (sent - 2) * size <= 64 << 20


@pytest.mark.parametrize("others", [2, 6])
def test_a_queue_that_shrinks_for_large_frames_does_not_stall(listen, others):
    size = 8 << 20
    with contextlib.closing(ZmqScript()) as script:
        audience = listen(script.url, only=["python", "c", "typescript"], queue_bytes=20 << 20)
        script.wait_for(len(audience))
        for _ in range(others):
            script.send("status", b"", b"{}")
        for seq in range(4):
            script.frame(bytes(size), seq=seq, cells=size // 8)
            audience.wait_until(lambda frames, seq=seq: len(frames) > seq)
        script.end(4)
        assert {reader.counts.frames for reader in audience.finish()} == {4}
