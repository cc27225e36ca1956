"""The schedule. Here nothing may be early and delays must be told; benchmarks time the rest."""

import signal
import time
from fractions import Fraction
from itertools import pairwise
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cluttercast.service.checkpoint.file_format import Place
from cluttercast.service.feed import CountingFeed
from cluttercast.service.outputs.protocol import Packet
from cluttercast.service.producer import Made
from cluttercast.service.schedule import CATCH_UP, FrameSchedule, steady
from cluttercast.service.sender import Sender
from cluttercast.service.tally import Tally
from support.network import wait_until
from support.outputs import settings
from support.serving import Serve
from support.streams import SMALL, Reference, flags, header, subscribe


@given(prf_hz=st.floats(1, 1e7), pulse=st.integers(0, 10**12))
def test_frame_times_do_not_drift(prf_hz, pulse):
    schedule = FrameSchedule(prf_hz, lead_s=0)
    schedule.start(10**18)
    assert abs(schedule.t0_ns(pulse) - 10**18 - pulse * 10**9 / Fraction(prf_hz)) <= Fraction(1, 2)


def test_a_time_past_64_bits_stays_at_the_last_one():
    schedule = FrameSchedule(prf_hz=1, lead_s=0)
    schedule.start(10**18)
    assert schedule.t0_ns(10**10) == 2**63 - 1


@pytest.mark.parametrize("jump_s", [3600, -3600])
def test_a_jump_of_the_system_clock_moves_nothing(jump_s, monkeypatch):
    """The real sender, with the clock set to another time after its first frame."""
    real_ns, offered, schedule, tally = time.time_ns, [], FrameSchedule(prf_hz=1000, lead_s=0), Tally()

    def offer(packet):
        offered.append((packet.header["seq"], packet.header["t0_ns"], real_ns()))
        monkeypatch.setattr(time, "time_ns", lambda: real_ns() + jump_s * 10**9)
        monkeypatch.setattr(time, "time", lambda: time.time_ns() / 1e9)
        return True

    def take():
        span = feed.take(0)
        packets = [Packet(header(span.seq, first_pulse=span.first_pulse), b"", b"")]
        return Made(span.first_pulse, packets.copy, steady(), frames=1, size=0)

    feed = CountingFeed(seq=0, pulse=0, pulses=2, schedule=schedule, max_late_s=600, catch_up=False)
    chosen = settings("--frames=50", "--max-late-s=600")
    sender = Sender(
        [SimpleNamespace(offer=offer)], schedule, chosen, tally=tally, place=Place(), tend=lambda: True
    )
    sender.run(SimpleNamespace(take=take), paced=False)
    start_ns = offered[0][1]
    assert [entry[:2] for entry in offered] == [(seq, start_ns + 2_000_000 * seq) for seq in range(50)]
    assert all(sent_ns > t0_ns - 10**6 for _, t0_ns, sent_ns in offered)
    assert tally.lateness_max_s < 600


def test_catching_up_is_capped():
    schedule = FrameSchedule(prf_hz=1, lead_s=0)
    schedule.start(time.time_ns() - 10**15)
    releases = []
    for frame in range(5):
        releases.append(schedule.opens(1000 * frame))
        assert schedule.release(1000 * frame, 1000, most=9) == 1
    assert [b - a for a, b in pairwise(releases[1:])] == pytest.approx([1000 / CATCH_UP] * 3)


def test_frames_leave_a_lead_time_before_they_are_due_and_never_sooner(output):
    start = f"{time.time() + 1002.5:.6f}"
    options = ["--start-at", start, "--lead-s=1000", "--wait-for=1", "--frames=30", "--max-late-s=999"]
    with Serve(*flags(SMALL), *output, *options, http=True) as source, subscribe(source.url) as frames:
        received = list(frames)
    assert [frame.t0_ns for frame in received] == [
        Fraction(start) * 10**9 + n * 16 * 10**6 for n in range(30)
    ]
    assert all(-1000.002 < frame.lateness_s < -900 for frame in received)


@pytest.mark.parametrize("mode", ["drop", "block"])
def test_after_a_long_stall_drop_skips_to_the_clock_and_block_moves_it(mode):
    reference, options = Reference(SMALL), ["--backpressure", mode, "--wait-for=1", "--max-late-s=0.3"]
    with Serve(*flags(SMALL), *options, http=True) as source, subscribe(source.url) as frames:
        first = next(frames)
        source.process.send_signal(signal.SIGSTOP)
        time.sleep(1)
        source.process.send_signal(signal.SIGCONT)
        thawed_ns = time.time_ns()
        for frame in frames:
            reference.check(frame)
            if frame.t0_ns > thawed_ns:
                break
        # A frame is counted just after it is sent.
        status = wait_until(lambda: (status := source.status())["seq"] > frame.seq and status)
    slip_ns = frame.t0_ns - first.t0_ns - (frame.first_pulse - first.first_pulse) * 10**6
    if mode == "drop":
        assert slip_ns == 0
        assert 10 < frames.counts.missed <= status["skipped_frames"]
    else:
        assert slip_ns > 0.5e9
        assert (frames.counts.missed, status["skipped_frames"], status["slips"] > 0) == (0, 0, True)


def test_a_machine_that_cannot_keep_up_says_so_and_counts_it():
    with Serve(
        *flags({"radar.prf_hz": 1e7, "radar.range_cells": 4096}), "--max-late-s=0.2", http=True
    ) as source:
        source.wait_for_log("cannot keep up")
        status = wait_until(lambda: (status := source.status())["skipped_frames"] and status)
        assert source.stop() == 0
    assert status["late_frames"] > 0
    assert status["headroom"] < 1
    assert status["lateness_p99_s"] > 0
