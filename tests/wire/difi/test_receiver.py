"""Whatever happens to the packets, each sample keeps its place, and each fault is counted."""

import socket
import sys
import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cluttercast
from cluttercast import InputError, RunError
from cluttercast.wire import udp_listener
from cluttercast.wire.difi.receiver import Assembler
from cluttercast.wire.difi.ruler import ReceiveWindow
from cluttercast.wire.difi.streams import Wanted
from support.difi import EPOCH_PS, PS, context, data, free_udp_port, ramp, restamped, send_to, stream_of
from support.network import wait_until

RATE, SIZE, PACKETS = 1_000_000, 100, 120
SAMPLE_PS = PS // RATE
TOLD, GOOD = context(RATE), stream_of(ramp(SIZE * PACKETS), SIZE, RATE)


def assemble(*steps, together=7, channels=1, window=None, streams=None):
    """Steps are datagrams, which come 0.5 ms apart, or seconds of silence. Returns blocks and faults."""
    assembler, blocks, batch, now_s = Assembler("x", Wanted(streams, channels), window), [], [], 0.0
    for step in (*steps, 1.0):
        if isinstance(step, bytes):
            row, now_s = np.frombuffer(step, np.uint8)[None], now_s + 0.0005
            joins = batch and batch[-1].shape[1] == len(step)
            batch.append(np.concatenate([batch.pop(), row]) if joins else row)
        if not isinstance(step, bytes) or sum(map(len, batch)) == together:
            blocks, batch = blocks + assembler.feed(batch, now_s), []
        for _ in range(0 if isinstance(step, bytes) else round(step / 0.05)):
            now_s += 0.05
            blocks += assembler.feed([], now_s)
    return blocks, {key.removesuffix("_packets"): n for key, n in assembler.counts.totals.items() if n}


def laid_out(blocks, channel=0):
    """The counts by their place, with NaN where none came."""
    counts = np.full(blocks[-1].first_sample + blocks[-1].iq.shape[1], np.nan, complex)
    for block in blocks:
        counts[block.first_sample :][: block.iq.shape[1]] = block.iq[channel] * 32768
    return counts


def without(lost, samples=SIZE * PACKETS):
    return np.where(np.isin(np.arange(samples) // SIZE, list(lost)), np.nan, ramp(samples))


@given(
    lost=st.sets(st.integers(1, PACKETS - 3), max_size=30),
    repeated=st.sets(st.integers(2, PACKETS - 1), max_size=5),
    swapped=st.sets(st.integers(1, 25), max_size=5),
    together=st.integers(1, 40),
    drift=st.sampled_from([0, 1e-4, -1e-4]),
    seed=st.integers(0, 99),
)
def test_loss_repeats_disorder_jitter_and_drift_shift_nothing(lost, repeated, swapped, together, drift, seed):
    jitter = np.random.default_rng(seed).integers(-1, 2, PACKETS) * 0.6 + drift * SIZE * np.arange(PACKETS)
    packets = [restamped(packet, int(off * SAMPLE_PS)) for packet, off in zip(GOOD, jitter, strict=True)]
    order = [number for number in range(PACKETS) if number not in lost]
    for first in (3 * place for place in swapped):
        order[first : first + 2] = order[first + 1], order[first]
    sent = [packets[number] for number in order for _ in range(1 + (number in repeated))]
    blocks, faults = assemble(TOLD, *sent, together=together)
    np.testing.assert_array_equal(laid_out(blocks), without(lost))
    expected = {"lost": len(lost), "repeated": len(repeated - lost), "late": len(swapped)}
    assert faults == {"packets": PACKETS - len(lost)} | {key: n for key, n in expected.items() if n}
    assert sum(block.missed for block in blocks) == SIZE * len(lost)


def test_sixteen_lost_packets_are_seen_though_the_count_goes_on():
    blocks, faults = assemble(TOLD, *GOOD[:20], *GOOD[36:])
    np.testing.assert_array_equal(laid_out(blocks), without(range(20, 36)))
    assert faults["lost"] == 16


def test_a_packet_that_comes_too_late_is_not_used():
    blocks, faults = assemble(TOLD, *GOOD[:5], *GOOD[6:100], GOOD[5], *GOOD[100:])
    np.testing.assert_array_equal(laid_out(blocks), without([5]))
    assert faults == {"packets": 119, "lost": 1, "late": 1}


def test_data_waits_for_its_context():
    blocks, faults = assemble(*GOOD[:90], 0.5, TOLD, *GOOD[90:])
    np.testing.assert_array_equal(laid_out(blocks), without([]))
    assert (blocks[0].time_ps, faults) == (EPOCH_PS, {"packets": PACKETS})


@pytest.mark.parametrize("by_ps", [10**9 * PS, -(10**9) * PS, PS // 2, 3 * SIZE * SAMPLE_PS, 777 * SAMPLE_PS])
@pytest.mark.parametrize("together", [1, 50])
def test_one_wild_timestamp_costs_one_packet(by_ps, together):
    blocks, faults = assemble(TOLD, *GOOD[:60], restamped(GOOD[60], by_ps), *GOOD[61:], together=together)
    np.testing.assert_array_equal(laid_out(blocks), without([60]))
    assert (faults["lost"], faults.get("restarts")) == (1, None)


@pytest.mark.parametrize(
    "again",
    [
        {},
        {"epoch_ps": EPOCH_PS - 1000 * PS},
        {"epoch_ps": EPOCH_PS + 10**6 * PS},
        {"epoch_ps": EPOCH_PS + 2 * PS + 37 * SAMPLE_PS},
        {"stream": 8},
    ],
)
def test_a_restarted_sender_is_followed_from_its_first_sample(again):
    second = stream_of(ramp(SIZE * PACKETS), SIZE, RATE, **again)
    blocks, faults = assemble(TOLD, *GOOD, 0.5, context(RATE, stream=again.get("stream", 0)), *second, 1.0)
    (restart,) = [index for index, block in enumerate(blocks) if block.restarted]
    for part in (blocks[:restart], blocks[restart:]):
        np.testing.assert_array_equal(laid_out(part), without([]))
    assert (faults["restarts"], faults["packets"]) == (1, 2 * PACKETS)


@pytest.mark.parametrize("together", [1, 3, 50])
def test_a_restart_close_behind_the_start_keeps_the_order(together):
    earlier = stream_of(ramp(10 * SIZE), SIZE, RATE, epoch_ps=EPOCH_PS - 50 * PS)
    blocks, faults = assemble(TOLD, *GOOD[:10], *earlier, together=together)
    assert (blocks[0].time_ps, faults) == (EPOCH_PS, {"packets": 20, "restarts": 1})


@pytest.mark.parametrize("drift", [0, 330])
@pytest.mark.parametrize(
    "silent_after", [60, 30], ids=["of the network", "of the reader, who finds a backlog"]
)
def test_a_long_outage_is_a_gap_and_no_restart(silent_after, drift):
    sent = [*GOOD[:60], *(restamped(packet, 16 * PS + drift * SAMPLE_PS) for packet in GOOD[61:])]
    blocks, faults = assemble(TOLD, *sent[:silent_after], 16.0, *sent[silent_after:])
    assert (sum(block.missed for block in blocks), faults) == (16_000_100, {"packets": 119, "lost": 160_001})


def test_stray_streams_are_counted_and_left_out():
    strays = [context(5e6, stream=1), data(ramp(SIZE), time_ps=EPOCH_PS, stream=1), b"noise"]
    own = stream_of(ramp(SIZE * PACKETS), SIZE, RATE, stream=4)
    blocks, faults = assemble(*strays, context(RATE, stream=4), *own[:50], *strays, *own[50:])
    np.testing.assert_array_equal(laid_out(blocks), without([]))
    assert faults == {"packets": PACKETS, "stray": 2, "malformed": 2}


@pytest.mark.parametrize(("streams", "order"), [(None, (3, 9)), ((9, 3), (9, 3))])
def test_channels_are_joined_by_time_and_each_shows_its_own_losses(streams, order):
    own = {stream: stream_of(ramp(SIZE * PACKETS), SIZE, RATE, stream=stream) for stream in (9, 3)}
    lost = {9: {0, 50, 51}, 3: {51, 52}}
    sent = [own[stream][n] for n in range(PACKETS) for stream in own if n not in lost[stream]]
    blocks, _ = assemble(
        context(RATE, stream=9), context(RATE, stream=3), *sent, channels=None, streams=streams
    )
    assert (blocks[0].streams, sum(block.missed for block in blocks)) == (order, SIZE)
    for channel, stream in enumerate(order):
        np.testing.assert_array_equal(np.isnan(laid_out(blocks, channel)), np.isnan(without(lost[stream])))
        np.testing.assert_array_equal(laid_out(blocks, channel)[100:5000], ramp(4900, 100))


@pytest.mark.parametrize(("interval", "known"), [(1001, True), (1001, False), (1800, False)])
def test_a_window_keeps_its_gaps_and_they_are_no_losses(interval, known):
    starts = [pulse * interval + cell for pulse in range(40) for cell in (0, SIZE)]
    jitter = np.random.default_rng(1).integers(-1, 2, 80) * known
    sent = [
        data(ramp(SIZE, start), time_ps=EPOCH_PS + int(start + off) * SAMPLE_PS, number=number)
        for number, (start, off) in enumerate(zip(starts, jitter, strict=True))
    ]
    blocks, faults = assemble(
        TOLD, *sent[:30], *sent[33:], window=ReceiveWindow(interval, 200) if known else None
    )
    got = laid_out(blocks)
    assert np.count_nonzero(got == ramp(len(got))) == 77 * SIZE
    # Until it has come twice, a pause of just 16 packets cannot be told from their loss.
    assert faults["lost"] == 3 + 16 * (interval == 1800)


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(0, 107), st.integers(0, 255)), max_size=12))
def test_damaged_packets_never_break_the_order(damage):
    sent = [bytearray(packet) for packet in (TOLD, *GOOD[:40])]
    for packet, place, value in damage:
        sent[packet][place if packet == 0 else place % 28] = value
    blocks, _ = assemble(*map(bytes, sent))
    for before, block in pairwise(blocks):
        assert (
            block.restarted or block.first_sample == before.first_sample + before.iq.shape[1] + block.missed
        )


@pytest.mark.parametrize("column", [slice(4, 8), slice(16, 20)], ids=["stream ids", "seconds"])
def test_a_flood_of_nonsense_takes_bounded_memory(column, monkeypatch):
    monkeypatch.setattr("cluttercast.wire.difi.track._MOST_WAITING", 1 << 16)
    monkeypatch.setattr("cluttercast.wire.difi.streams._HOLD_BYTES", 1 << 19)
    assembler, random = Assembler("x", Wanted(channels=1)), np.random.default_rng(0)
    assembler.feed([np.frombuffer(packet, np.uint8)[None] for packet in (TOLD, *GOOD[:5])], 0)
    rows = np.tile(np.frombuffer(data(ramp(2000), time_ps=EPOCH_PS), np.uint8), (50, 1))
    tracemalloc.start()
    for _ in range(30):
        rows[:, column] = random.integers(0, 256, (50, 4))
        assembler.feed([rows.copy()], 0.1)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 3 << 20  # of 12 MB that came


def test_a_stream_is_read_from_a_socket():
    port = free_udp_port()
    with cluttercast.receive_difi(f"difi://127.0.0.1:{port}", timeout_s=20) as receiver:
        send_to(port, [b"", context(RATE, carrier_hz=9e9), *GOOD[:80]])
        blocks = [next(receiver)]
        while blocks[-1].first_sample + blocks[-1].iq.shape[1] < 80 * SIZE:
            blocks.append(next(receiver))
        with pytest.raises(RunError, match="cannot listen"):
            cluttercast.receive_difi(f"difi://127.0.0.1:{port}")
    np.testing.assert_array_equal(laid_out(blocks), ramp(80 * SIZE))
    assert (blocks[0].t0_ns, blocks[0].contexts[0].frequency_hz) == (EPOCH_PS // 1000, 9e9)
    assert receiver.counts["malformed_packets"] == 1


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells")
def test_the_kernels_drops_and_the_queues_are_counted(monkeypatch):
    monkeypatch.setattr(udp_listener, "_QUEUE_BYTES", 0)
    port = free_udp_port()
    with cluttercast.receive_difi(f"difi://127.0.0.1:{port}") as receiver:
        listener = receiver._listener
        send_to(port, GOOD[:10])
        wait_until(lambda: listener.overflowed == 9)
        listener._closed = True
        listener._thread.join()
        listener.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
        send_to(port, GOOD)
        receiver.receive(0)
        assert receiver.counts["overflowed_packets"] == 9
        assert PACKETS - 10 < receiver.counts["kernel_dropped_packets"] < PACKETS


@pytest.mark.parametrize(
    "url",
    ["udp://127.0.0.1:1", "difi://127.0.0.1", "difi://127.0.0.1:70000", "difi://127.0.0.1:1?streams=1,1"],
)
def test_a_bad_address_is_refused(url):
    with pytest.raises(InputError, match=r"not an address|different ids"):
        cluttercast.receive_difi(url)
