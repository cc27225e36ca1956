"""What `serve` sends, over each transport."""

import json
import signal
import socket
import time
from itertools import islice

import msgpack
import numpy as np
import pytest

from support.commands import cluttercast
from support.network import free_endpoint, wait_until
from support.serving import Serve
from support.streams import LARGE, SMALL, Reference, flags, stock_subscriber, subscribe


def test_a_slow_reader_gets_the_rendered_bytes_from_frame_0(output):
    reference = Reference(LARGE)
    with (
        Serve(*flags(LARGE), *output, "--pace=free", "--wait-for=1", "--frames=150", http=True) as source,
        subscribe(source.url) as frames,
    ):
        seen = [reference.check(next(frames))]
        status = wait_until(lambda: (status := source.status())["state"] == "stalled" and status)
        assert (status["stalls"] > 0, status["subscribers"]) == (True, 1)
        assert status["frames"] < 120
        assert source.request("GET", "/healthz")[0] == 503
        seen += [reference.check(frame) for frame in frames]
        assert source.wait() == 0
    assert (seen, frames.counts.missed, frames.end) == (list(range(150)), 0, "complete")
    assert "stalled at frame" in source.log


@pytest.mark.parametrize("pulses", [1, 1001])
def test_the_stream_equals_the_rendered_file_at_any_frame_size(tmp_path, pulses):
    scene = [*flags({"seed": 3, "radar.range_cells": 33}), "--cells=5:20"]
    assert cluttercast("render", *scene, "--pulses=3003", "-o", tmp_path / "a.npy").returncode == 0
    options = [f"--set=radar.pulses_per_frame={pulses}", "--threads=2", "--pace=free"]
    with Serve(*scene, *options, "--frames", 3003 // pulses) as source, subscribe(source.url) as frames:
        streamed = list(frames)
    assert {frame.first_cell for frame in streamed} == {5}
    assert np.concatenate([frame.iq for frame in streamed]).tobytes() == np.load(tmp_path / "a.npy").tobytes()


def test_a_slow_reader_counts_every_miss_in_drop(output):
    """It reads nothing until the source has gone, so even the end of the stream finds its queue full."""
    scene = {**LARGE, "radar.prf_hz": 8000}
    reference = Reference(scene)
    with (
        Serve(*flags(scene), *output, "--wait-for=1", "--frames=120", "--max-late-s=999") as source,
        subscribe(source.url, queue_bytes=4 << 20) as frames,
    ):
        assert source.wait() == 0
        seen = [reference.check(frame) for frame in frames]
    assert seen[0] == 0
    assert 0 < frames.counts.missed == 120 - len(seen)


def test_stock_sockets_get_only_frames_and_only_samples():
    url, bare, expected = free_endpoint(), free_endpoint(), Reference(SMALL).source.read(16 * 40)
    options = ["--zmq", url, "--gnuradio", bare, "--pace=free", "--wait-for=2", "--frames=40"]
    with (
        Serve(*flags(SMALL), *options) as source,
        stock_subscriber(url) as frames,
        stock_subscriber(bare, b"") as samples,
    ):
        assert source.wait() == 0
        topics, headers, payloads = zip(*(frames.recv_multipart() for _ in range(40)), strict=True)
        parts = [samples.recv_multipart() for _ in range(40)]
        assert not frames.poll(50)
        assert not samples.poll(50)
    assert set(topics) == {b"clutter/frame"}
    assert b"".join(payloads) == b"".join(part for (part,) in parts) == expected.tobytes()
    last = msgpack.unpackb(headers[-1])
    assert last | {"stream": "", "t0_ns": 0} == {
        **{"v": 1, "stream": "", "seq": 39, "first_pulse": 624, "first_cell": 0, "pulses": 16, "channels": 1},
        **{"cells": 64, "dtype": "cf32_le", "scale": 1, "prf_hz": 1000, "t0_ns": 0},
    }


def test_block_on_a_unix_socket_waits_for_a_slow_reader_to_take_the_tail(tmp_path_factory):
    options = ["--zmq", f"ipc://{tmp_path_factory.mktemp('ipc')}/s", "--pace=free", "--frames=17"]
    with Serve(*flags(SMALL), *options) as source, subscribe(source.url) as frames:
        source.wait_for_log("to take the last frames")
        assert ([frame.seq for frame in frames], source.wait()) == (list(range(17)), 0)


def test_a_late_joiner_gets_a_manifest_that_replays_samples_and_truth(output):
    scene = {"radar.range_cells": 32, "radar.pulses_per_frame": 16}
    with Serve(*flags(scene), "--set=target=[{cell=3, scr_db=20}]", *output) as source:
        source.wait_for_log("streaming: frame")
        with subscribe(source.url) as frames:
            frame = wait_until(lambda: (frame := next(frames)) and frames.manifest and frame)
            assert source.stop(signal.SIGINT) == 0
            assert all(later.seq > frame.seq for later in frames)
    assert frame.seq > 0
    assert (frames.end, frames.counts.missed, frames.manifest["stream"]) == ("stopped", 0, frame.stream)
    assert f"seed {frames.manifest['scenario']['seed']}" in source.log
    replay = Reference(scenario=frames.manifest)
    replay.check(frame)
    assert frame.targets == replay.source.truth(frame.first_pulse, 16)
    assert frame.targets[0]["cell"] == 3


@pytest.mark.parametrize("headroom_db", [40, 3])
def test_ci16_has_its_headroom_and_counts_what_it_clips(headroom_db):
    scene = {**SMALL, "clutter.power_db": 20}
    options = ["--dtype=ci16_le", f"--headroom-db={headroom_db}", "--pace=free", "--frames=30"]
    with Serve(*flags(scene), *options) as source, stock_subscriber(source.url, b"clutter/") as everything:
        messages = []
        while not messages or messages[-1][0] != b"clutter/end":
            messages.append(everything.recv_multipart())
        assert source.wait() == 0
    frames = [parts for parts in messages if parts[0] == b"clutter/frame"]
    scale = msgpack.unpackb(frames[0][1])["scale"]
    assert scale * 32767 == pytest.approx(10 * 10 ** (headroom_db / 20), rel=1e-6)
    steps = Reference(scene).source.read(16 * 30).view(np.float32).reshape(-1, 2).astype(float) / scale
    got = np.frombuffer(b"".join(parts[2] for parts in frames), "<i2").reshape(-1, 2)
    assert np.abs(got - steps.clip(-32767, 32767)).max() < 0.505
    clipped = np.count_nonzero((np.abs(steps) > 32767.5).any(axis=1))
    status = json.loads([parts[2] for parts in messages if parts[0] == b"clutter/status"][-1])
    assert (status["state"], status["clipped_samples"]) == ("ended", clipped)
    assert (clipped > 0) == ("clipped" in source.log) == (headroom_db == 3)


def test_shards_need_only_a_seed_and_a_start_time(broker):
    """The start is past, so each shard skips to the clock, from wherever it happens to begin."""
    scene = {**SMALL, "texture.range_acf.length_cells": 8}
    start = int(time.time()) - 100
    common = [*flags(scene), "--start-at", start]
    with (
        Serve(*common, "--cells=0:20") as low,
        Serve(*common, "--cells=20:64", "--mqtt", broker.url()) as high,
        subscribe([high.url, low.url]) as frames,
    ):
        reference = Reference(scene)
        for frame in islice((frame for frame in frames if not frame.missing), 20):
            assert reference.check(frame) > 100 / 0.016
            assert frame.t0_ns == start * 10**9 + frame.first_pulse * 10**6


def test_a_port_in_use_is_named_and_may_be_free_at_the_next_try():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        for options in (["--zmq", f"tcp://{address}"], ["--zmq", free_endpoint(), "--http", address]):
            result = cluttercast("serve", *options)
            assert result.returncode == 1
            assert f"{options[-2]}: cannot bind {options[-1]}: Address already in use" in result.stderr


def test_an_ipc_path_does_not_replace_a_file(tmp_path):
    (tmp_path / "notes").write_text("mine")
    result = cluttercast("serve", "--zmq", "ipc://notes", cwd=tmp_path)
    assert (result.returncode, (tmp_path / "notes").read_text()) == (2, "mine")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--gnuradio", "5556"], "not a ZeroMQ endpoint"),
        (["--mqtt", "127.0.0.1:1883"], "not an MQTT address"),
        (["--start-at", "1800000000000"], "--start-at: must be within"),
        (["--start-at", "2030-01-01T00:00:00"], "with its zone"),
        (["--lead-s", "nan"], "--lead-s"),
        (["--headroom-db", "20"], "--dtype ci16_le"),
        (["--set", "radar.pulses_per_frame=65536"], "lower radar.pulses_per_frame"),
    ],
)
def test_bad_flags_get_a_short_message(options, cause):
    result = cluttercast("serve", "--zmq", free_endpoint(), *options)
    assert result.returncode == 2
    assert cause in result.stderr
    assert "Traceback" not in result.stderr
