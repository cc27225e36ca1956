"""Clutter added to a radar's own DIFI packets."""

import time
from contextlib import closing, contextmanager

import numpy as np
import pytest

from cluttercast import ClutterSource, InputError, load_scenario
from cluttercast.service.inputs import difi_feed
from cluttercast.service.inputs.difi_feed import DifiFeed
from cluttercast.service.inputs.scene import Scene
from cluttercast.service.inputs.table import feed_opener
from support.difi import (
    EPOCH_PS,
    PS,
    Sink,
    context,
    free_udp_port,
    only,
    parse,
    ramp,
    restamped,
    send_to,
    stream_of,
)
from support.network import free_endpoint, wait_until
from support.outputs import settings
from support.serving import Serve
from support.streams import flags, subscribe

RATE = 500_000
SAMPLE_PS = PS // RATE
#: Frames of 2,000 samples, which packets of 130 do not divide.
SCENE = Scene(
    channels=1, cells=range(500), prf_hz=1000, pulses_per_frame=4, seq=0, pulse=0, interval=500, rate_hz=RATE
)
PACKETS = stream_of(ramp(13_000), 130, RATE)


@contextmanager
def fed(datagrams, scene=SCENE, query="", **options):
    port = free_udp_port()
    with closing(DifiFeed(f"difi://127.0.0.1:{port}{query}", scene, **options)) as feed:
        send_to(port, datagrams)
        yield feed


def spans(feed, count):
    return [wait_until(lambda: feed.take(0.05)) for _ in range(count)]


def counts(span):
    return span.iq.ravel() * 32768


def test_a_loss_leaves_zeros_that_are_listed_and_shifts_nothing():
    with fed([context(RATE), *PACKETS[:15], *PACKETS[17:30], *PACKETS[62:]]) as feed:
        taken = spans(feed, 4)
    assert [(span.seq, span.first_pulse) for span in taken] == [(0, 0), (1, 4), (4, 16), (5, 20)]
    assert [span.t0_ns for span in taken] == [EPOCH_PS // 1000 + 4_000_000 * seq for seq in (0, 1, 4, 5)]
    holes = [[[0, 1950, 2000]], [[0, 0, 210], [0, 1900, 2000]], [[0, 0, 60]], []]
    assert [span.notes.get("input_holes", []) for span in taken] == holes
    for span, own in zip(taken, holes, strict=True):
        expected = ramp(2000, 2000 * span.seq)
        for _, start, stop in own:
            expected[start:stop] = 0
        np.testing.assert_array_equal(counts(span), expected)
        assert span.origin.contexts[0].sample_loss == bool(own)
    assert (feed.counts["lost_packets"], feed.counts["missing_samples"]) == (34, 420)


@pytest.mark.parametrize(
    ("query", "start_at_ns", "pulse", "sample"),
    [
        ("", None, 0, 1170),
        ("?pulse_at=context", None, 0, 1500),
        ("?pulse_at=1767268000.250014", None, 0, 1507),
        ("", EPOCH_PS // 1000, 3, 1500),
        ("", EPOCH_PS // 1000 + 8_000_000, 0, 4000),
    ],
)
def test_a_late_join_finds_the_pulses_as_told(query, start_at_ns, pulse, sample):
    with fed([context(RATE), *PACKETS[9:]], query=query, start_at_ns=start_at_ns) as feed:
        (span,) = spans(feed, 1)
    assert span.first_pulse == pulse
    np.testing.assert_array_equal(counts(span), ramp(2000, sample))


def test_a_window_is_taken_from_a_whole_stream():
    with fed([context(RATE), *PACKETS], SCENE._replace(cells=range(50, 80)), "?pulse_at=context") as feed:
        span = spans(feed, 2)[1]
    np.testing.assert_array_equal(counts(span), ramp(2000, 2000).reshape(4, 500)[:, 50:80].ravel())
    assert span.t0_ns == EPOCH_PS // 1000 + 4_000_000


def test_a_resumed_run_and_a_restarted_sender_count_on(monkeypatch):
    monkeypatch.setattr(difi_feed, "_FLUSH_S", 0.1)
    again = stream_of(ramp(3250), 130, RATE, epoch_ps=EPOCH_PS + 10**6 * PS)
    with fed([context(RATE), *PACKETS[:20], *again], SCENE._replace(seq=7, pulse=28)) as feed:
        taken = spans(feed, 4)
    assert [span[:3] for span in taken] == [(7, 28, 4), (8, 32, 2), (9, 34, 4), (10, 38, 2)]
    assert (taken[1].notes["input_missing"], feed.counts["restarts"]) == (400, 1)
    np.testing.assert_array_equal(counts(taken[2]), ramp(2000))


@pytest.mark.parametrize("before", [[], [context(RATE), *PACKETS[:9]]], ids=["at first", "later"])
def test_another_rate_is_refused_by_name(before):
    cause = "sample rate of 500001 Hz, not 500000 Hz; set waveform.sample_rate_hz"
    with fed(before) as feed:
        feed.take(0.1)
        send_to(feed._receiver.address.port, [context(RATE + 1)])
        with pytest.raises(InputError, match=cause):
            spans(feed, 1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--inject-from=difi://127.0.0.1:9?rate=1"], "after . come"),
        (["--inject-from=difi://127.0.0.1:9?streams=0,2"], "2 streams for 1 channels"),
        (["--inject-from=difi://127.0.0.1:9?pulse_at=0", f"--start-at={time.time():.0f}"], "give one"),
        (["--inject-from=difi://127.0.0.1:9", "--sample-type=ci16"], "is no file"),
    ],
)
def test_flags_that_cannot_work_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        feed_opener(settings(*options))(SCENE)


def test_the_command_adds_clutter_and_keeps_times_ids_level_and_carrier():
    scene = {"seed": 2, "waveform.model": "barker", "waveform.sample_rate_hz": RATE, "channel": [{}, {}]}
    scene |= {"radar.range_cells": 300, "radar.pulses_per_frame": 4, "clutter.power_db": -70}
    jitter_ps = np.random.default_rng(0).integers(-SAMPLE_PS, SAMPLE_PS, (2, 64)).tolist()
    own = [stream_of(ramp(8000) * sign, 125, RATE, stream=stream) for stream, sign in ((6, 1), (7, -1))]
    sent = [restamped(own[channel][n], jitter_ps[channel][n]) for n in range(64) for channel in (0, 1)]
    told = [context(RATE, stream=stream, level_db=-30, carrier_hz=3e9) for stream in (6, 7)]
    port, url = free_udp_port(), free_endpoint()
    options = [f"--inject-from=difi://127.0.0.1:{port}", "--zmq", url, "--wait-for=1"]
    with Sink() as sink, Serve(*flags(scene), *options, "--difi", sink.url, http=True) as source:
        with subscribe(url) as subscription:
            wait_until(
                lambda: subscription.receive(0.05) or "listening" in source.log or source.process.poll()
            )
            send_to(port, [*sent[:9], *told, *sent[9:41], sent[3], b"junk", *sent[42:]])
            frames = [next(subscription) for _ in range(4)]
        status, metrics = source.status(), source.request("GET", "/metrics")[1]
        assert source.stop() == 0

    added = ClutterSource(load_scenario("default", scene)).read(16)
    radar = np.stack([ramp(8000), -ramp(8000)]) * 10**-1.5 / 32768
    radar[1, 2500:2625] = 0
    expected = added + radar.reshape(2, 16, 500).swapaxes(0, 1)
    np.testing.assert_allclose(np.concatenate([frame.iq for frame in frames]), expected, atol=1e-9)
    assert [frame.header.get("input_holes") for frame in frames] == [None, [[1, 500, 625]], None, None]

    packets, before = parse(sink.datagrams), parse([*told, *sent])
    for channel, stream in enumerate((6, 7)):
        out = only("data", packets, stream)
        pairs = zip(out, only("data", before, stream), strict=True)
        assert [n for n, (new, old) in enumerate(pairs) if new.time_ps != old.time_ps] == [20] * channel
        got = np.concatenate([packet.counts for packet in out]) * out[0].step
        np.testing.assert_allclose(got, expected[:, channel].ravel(), atol=0.72 * out[0].step)
    assert {(packet.level_db, packet.carrier_hz) for packet in only("context", packets)} == {(-30, 3e9)}
    for kind in ("lost", "repeated", "malformed"):
        assert status["input"][f"{kind}_packets"] == 1
        assert f"cluttercast_input_{kind}_packets_total 1.0" in metrics
        assert f"{kind} packets so far: 1" in source.log
    assert f'cluttercast_dropped_packets_total{{output="{sink.url}"}} 0.0' in metrics
