"""Output minus input is the rendered clutter, whatever the input."""

import json
import subprocess
from contextlib import closing

import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from cluttercast import ClutterSource, InputError, RunError, load_scenario, subscribe
from cluttercast.recording import create_recording
from cluttercast.service.inputs.file_feed import FileFeed
from cluttercast.service.inputs.framer import Framer
from cluttercast.service.inputs.scene import Scene
from cluttercast.service.inputs.zmq_feed import ZmqFeed
from support.broker import Broker
from support.commands import missing
from support.network import free_endpoint, wait_until
from support.samples import noise
from support.sender import Sender
from support.serving import Serve

KEYS = {"seed": 1, "radar.range_cells": 12, "radar.pulses_per_frame": 8, "radar.prf_hz": 1000}
SCENE = Scene(channels=1, cells=range(12), prf_hz=1000, pulses_per_frame=8, seq=0, pulse=0)
IQ = noise(80, 12)


def serve(*args, **keys):
    settings = [f"--set={key}={value}" for key, value in {**KEYS, **keys}.items()]
    return Serve("k-sea", *settings, "--backpressure", "block", *args)


def clutter(pulses, **keys):
    with ClutterSource(load_scenario("k-sea", {**KEYS, **keys})) as source:
        return source.read(pulses)


def assert_added(frames, iq):
    """`iq` is the input by pulse number."""
    added = clutter(len(iq))
    for frame in frames:
        span = slice(frame.first_pulse, frame.first_pulse + frame.pulses)
        np.testing.assert_allclose(frame.iq - iq[span], added[span], atol=4e-6)


def take(feed):
    return wait_until(lambda: feed.take(0.05))


@pytest.mark.parametrize("transport", ["zmq", "mqtt"])
def test_a_chain_of_two_sources(tmp_path, transport):
    def run(url):
        upstream = serve(f"--{transport}", url, "--pace=free", "--frames=40", "--wait-for=1", **theirs)
        with upstream, serve("--inject-from", url) as ours, subscribe(ours.url, 200) as stream:
            frames = list(stream)
            assert (upstream.wait(), ours.wait(), stream.end) == (0, 0, "complete")
            assert stream.manifest["injected"]
        assert [(frame.seq, frame.pulses) for frame in frames] == [(seq, 5) for seq in range(40)]
        assert_added(frames, clutter(200, **theirs))

    theirs = {"seed": 2, "radar.pulses_per_frame": 5}
    if transport == "zmq":
        run(free_endpoint())
    else:
        with Broker(tmp_path) as broker:
            run(broker.url("input"))


def test_gaps_times_and_truth_pass_through():
    truth = {"id": 0, "cell": 3, "first_pulse": 56}
    with Sender() as sender, serve("--inject-from", sender.url) as ours, subscribe(ours.url, 200) as stream:
        sender.await_subscriber()
        for seq in (2, 3, 7):
            sender.frame(IQ[8 * seq : 8 * seq + 8], seq, 8 * seq, t0_ns=seq, targets=[truth] * (seq == 7))
        sender.end(10)
        frames = list(stream)
        assert (stream.counts.missed, ours.wait()) == (5, 0)
    assert [(f.seq, f.t0_ns, f.missed) for f in frames] == [(2, 2, 0), (3, 3, 0), (7, 7, 3)]
    assert frames[2].targets == [{**truth, "upstream": True}]
    assert_added(frames, IQ)


def test_new_bare_input_after_a_crash_is_not_taken_for_repeats(tmp_path):
    with (
        Sender() as sender,
        serve("--inject-from", sender.url, "--checkpoint", tmp_path / "state") as ours,
        subscribe(ours.url, 200) as stream,
    ):
        sender.await_subscriber()
        sender.socket.send(IQ[:40].tobytes())
        before = [next(stream) for _ in range(5)]
        ours.kill()
        ours.start()
        # libzmq subscribes again only while its socket is being read.
        wait_until(lambda: stream.receive(0.05) or (sender.socket.poll(0) and sender.socket.recv() == b"\1"))
        sender.socket.send(IQ[40:].tobytes())
        after = [next(stream) for _ in range(5)]
    assert (after[0].restarted, stream.counts.repeated) == (True, 0)
    assert_added(before, IQ)
    assert_added(after, np.concatenate([IQ[: after[0].first_pulse], IQ[40:]]))


def test_backpressure_reaches_the_sender():
    """Its frames are far larger than the scenario's."""
    block, keys = noise(64, 2048), {"radar.range_cells": 2048, "radar.pulses_per_frame": 1}
    with (
        Sender() as sender,
        serve("--inject-from", sender.url, **keys) as ours,
        subscribe(ours.url) as stream,
    ):
        sender.await_subscriber()
        sender.socket.sndhwm, sender.socket.sndtimeo = 4, 1000
        sent = 0
        try:
            while sent < 600:
                sender.frame(block, sent, 64 * sent)
                sent += 1
        except zmq.Again:
            pass
        assert 0 < sent < 200  # MiB
        assert [stream.receive(200).seq for _ in range(sent)] == list(range(sent))


def test_a_mismatch_stops_serve_with_a_message():
    with Sender() as sender, serve("--inject-from", sender.url) as ours, subscribe(ours.url, 200) as stream:
        sender.await_subscriber()
        sender.frame(IQ, 0, 0, prf_hz=2000)
        with pytest.raises(RunError, match="failed"):
            next(stream)
        assert ours.wait() == 2
    assert "a PRF of 2000 Hz and the scenario 1000 Hz" in ours.log


def test_an_input_that_goes_wrong_later_is_a_fault_that_may_pass():
    with Sender() as sender, serve("--inject-from", sender.url) as ours, subscribe(ours.url, 200) as stream:
        sender.await_subscriber()
        sender.frame(IQ, 0, 0, targets=[{"note": "x" * 90, "cell": 2**64 - 1}] * 9000)
        sender.frame(IQ, 0, 0, stream="b", prf_hz=2000)
        frame = next(stream)
        assert ours.wait() == 1
    assert len(frame.targets) + frame.header["targets_omitted"] == 9000


GNU_RADIO = """
import sys
from gnuradio import blocks, gr, zeromq
graph = gr.top_block()
sink = zeromq.push_sink(gr.sizeof_gr_complex, 1, sys.argv[2], 100, False, -1)
graph.connect(blocks.file_source(gr.sizeof_gr_complex, sys.argv[1], True), sink)
graph.run()
"""


def test_gnu_radio_as_the_sender(tmp_path):
    python = "/usr/bin/python3"
    if subprocess.run(["sh", "-c", f"{python} -c 'import gnuradio.zeromq'"], check=False).returncode:
        missing("gnuradio")
    iq, url = noise(4000, 12), free_endpoint()
    iq.tofile(tmp_path / "a.cf32")
    with subprocess.Popen([python, "-c", GNU_RADIO, tmp_path / "a.cf32", url]) as sender:
        try:
            with serve("--inject-from", f"pull+{url}", "--frames=500") as ours:
                frames = list(subscribe(ours.url, 200))
        finally:
            sender.kill()
    assert len(frames) == 500
    assert_added(frames, iq)


def test_a_file_with_a_gap_in_real_time(tmp_path):
    with create_recording(tmp_path / "a.sigmf-meta", prf_hz=1000) as out:
        out.write(IQ[:20], 100_000)
        out.write(IQ[50:], 100_050)
    with serve("--inject-from", out.path) as ours, subscribe(ours.url, 60) as stream:
        frames = list(stream)
        assert ours.wait() == 0
    before, after = [(0, 0, 8), (1, 8, 8), (2, 16, 4)], [(7, 50, 8), (8, 58, 8), (9, 66, 8), (10, 74, 6)]
    assert [(f.seq, f.first_pulse - 100_000, f.pulses) for f in frames] == before + after
    assert_added(frames, np.concatenate([np.zeros((100_000, 12), np.complex64), IQ]))
    with closing(FileFeed(out.path.as_uri(), SCENE._replace(seq=8, pulse=100_058))) as resumed:
        span = resumed.take(0)
    assert (span.seq, span.first_pulse, span.iq.tolist()) == (8, 100_058, IQ[58:66].tolist())


@pytest.mark.parametrize(
    ("fields", "order", "cause"),
    [
        ({"core:sample_rate": 12_000}, (0, 1, 2), None),
        ({"core:sample_rate": 6000, "core:num_channels": 2}, (0, 2, 1), None),
        ({"core:sample_rate": 1200}, (0, 1, 2), "PRF of 100 Hz"),
        ({"core:num_channels": 5}, (0, 1, 2), "channels"),
    ],
)
def test_other_peoples_sigmf(tmp_path, fields, order, cause):
    iq, path = IQ.reshape(80, 2, 6), tmp_path / "a.sigmf-meta"
    path.with_suffix(".sigmf-data").write_bytes(iq.transpose(order).tobytes())
    path.write_text(json.dumps({"global": {"core:datatype": "cf32_le", **fields}}))
    scene = SCENE._replace(channels=2, cells=range(6))
    if cause:
        with pytest.raises(InputError, match=cause):
            FileFeed(str(path), scene)
    else:
        with closing(FileFeed(str(path), scene)) as feed:
            np.testing.assert_array_equal(feed.take(0).iq, iq[:8])


def test_a_file_that_does_not_fit_is_refused_before_the_wait_for_subscribers(tmp_path):
    with create_recording(tmp_path / "a.sigmf-meta", prf_hz=1000) as out:
        out.write(IQ[:, :5])
    cases = {out.path: "5 cells and the scenario 12", tmp_path / "b.sigmf-meta": "No such file"}
    for path, cause in cases.items():
        with serve("--inject-from", path) as ours:
            assert (ours.wait(), cause in ours.log) == (2, True)


def test_a_file_takes_the_reading_flags(tmp_path):
    np.round(100 * IQ.view(np.float32)).astype("<i2").tofile(tmp_path / "a.bin")
    with serve("--inject-from", tmp_path / "a.bin", "--sample-type=ci16", "--pace=free") as ours:
        streamed = np.concatenate([frame.iq for frame in subscribe(ours.url, 200)])
    np.testing.assert_allclose(streamed - clutter(80), 100 * IQ, atol=0.71)


@given(st.lists(st.integers(0, IQ.nbytes), max_size=30))
def test_bare_messages_of_any_size_make_the_same_frames(cuts):
    framer, data, spans = Framer("a", SCENE), IQ.tobytes(), []
    for start, stop in zip([0, *sorted(cuts)], [*sorted(cuts), len(data)], strict=True):
        framer.add([memoryview(data[start:stop])])
        spans += iter(framer.span, None)
    assert [(span.seq, span.first_pulse) for span in spans] == [(seq, 8 * seq) for seq in range(10)]
    np.testing.assert_array_equal(np.concatenate([span.iq for span in spans]), IQ)


def test_a_bare_sender_that_leaves_in_mid_pulse_does_not_shift_the_next(caplog):
    url = free_endpoint()
    with closing(ZmqFeed(url, SCENE)) as feed:
        with Sender(url) as sender:
            sender.await_subscriber()
            sender.socket.send(IQ[:11].tobytes()[:-13])
            spans = [take(feed)]
        spans.append(take(feed))
        wait_until(lambda: feed.take(0.05) or "83 bytes into a pulse" in caplog.text)
        with Sender(url) as sender:
            wait_until(lambda: feed.take(0.05) or sender.socket.poll(0))
            sender.await_subscriber()
            sender.socket.send_multipart([b"key", IQ[10:18].tobytes()])
            spans.append(take(feed))
    assert [span.pulses for span in spans] == [8, 2, 8]
    np.testing.assert_array_equal(np.concatenate([span.iq for span in spans]), IQ[:18])


def test_numbers_that_cannot_be_followed_are_shifted():
    with Sender() as sender, closing(ZmqFeed(sender.url, SCENE)) as feed:
        sender.await_subscriber()
        sender.frame(IQ, 5, 10**15)
        sender.frame(IQ, 5, 10**15)  # a repeat
        sender.socket.send_multipart([b"clutter/frame", b"junk", b""])
        sender.frame(IQ, 7, 10**15 + 160)
        sender.frame(IQ, 0, 0, stream="b", targets=[{"first_pulse": 3}])
        spans = [take(feed) for _ in range(3)]
        sender.end(1, "failed", stream="b")
        with pytest.raises(RunError, match="failed"):
            take(feed)
    assert [(span.seq, span.first_pulse) for span in spans] == [(5, 0), (7, 160), (8, 240)]
    assert spans[2].targets[0]["first_pulse"] == 243


@pytest.mark.parametrize(
    ("send", "cause"),
    [
        (lambda sender: sender.frame(IQ[:, :5], 0, 0), "5 cells"),
        (lambda sender: sender.frame(noise(1, 2, 12), 0, 0), "2 channels"),
        (lambda sender: sender.frame(IQ, 0, 0, first_cell=12), "--cells 12:24"),
        (lambda sender: sender.socket.send(b"\xf0\x5f\x01" + bytes(16) + IQ.tobytes()), "Pass Tags"),
        (lambda sender: sender.socket.send_multipart([b"a", b"b", b"c"]), "3-part"),
    ],
)
def test_input_that_does_not_fit_is_named(send, cause):
    with Sender() as sender, closing(ZmqFeed(sender.url, SCENE)) as feed:
        sender.await_subscriber()
        send(sender)
        with pytest.raises(InputError, match=cause):
            take(feed)
