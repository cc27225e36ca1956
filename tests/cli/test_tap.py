import json
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest

from cluttercast.cli.main import main
from cluttercast.recording import Gap, open_recording
from support.commands import CLUTTERCAST, cluttercast
from support.network import free_endpoint, wait_until
from support.samples import noise
from support.sender import Sender
from support.serving import Serve

IQ = noise(4, 6)
SCENE = ["k-sea", "--set", "seed=4", "--set", "radar.range_cells=16"]
FREE = ["--pace", "free", "--frames", 5]


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@contextmanager
def tapped(*args):
    """A sender, and a tap that has subscribed to it."""
    with Sender() as sender:
        command = [*CLUTTERCAST, "tap", sender.url, "--json", *map(str, args)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as tap:
            try:
                sender.await_subscriber()
                yield sender, tap
            finally:
                tap.kill()


def outcome(tap):
    output, log = tap.communicate(timeout=60)
    assert "Traceback" not in log
    return tap.returncode, json.loads(output), log


def test_joined_shards_are_recorded_and_replayed():
    with Serve(*SCENE, *FREE, "--cells", "0:7") as low, Serve(*SCENE, *FREE, "--cells", "7:16") as high:
        result = cluttercast("tap", low.url, high.url, "-o", "a.sigmf-meta", "--save-manifest", "m.json")
    assert result.returncode == 0, result.stderr
    assert result.stdout.startswith("5 frames, 320 pulses, 0 missed")
    assert "lateness" not in result.stdout
    assert main(["render", "a.sigmf-meta", "-o", "b.npy"]) == 0
    assert main(["render", "m.json", "--pulses", "320", "-o", "c.npy"]) == 0
    assert main(["render", *SCENE, "--pulses", "320", "-o", "d.npy"]) == 0
    for name in ("a.sigmf-meta", "b.npy", "c.npy"):
        with open_recording(name) as recording:
            np.testing.assert_array_equal(recording.read(), np.load("d.npy"))


@pytest.mark.parametrize("name", ["a.sigmf-meta", "a.npy", "a.mat"])
def test_gaps_and_lateness_are_reported_and_recorded(name):
    with tapped("-o", name) as (sender, tap):
        for seq, late_s in [(2, 100), (3, 200), (6, 900)]:
            sender.frame(IQ * seq, seq, 4 * seq, t0_ns=time.time_ns() - late_s * 10**9)
        sender.end(8)
        status, summary, log = outcome(tap)
    assert (status, summary["frames"], summary["missed"], summary["gaps"]) == (0, 3, 3, 1)
    assert 200e3 <= summary["lateness_ms"]["median"] < 260e3 < 900e3 <= summary["lateness_ms"]["max"] < 960e3
    assert "missed frames 4 to 5" in log
    with open_recording(name) as recording:
        assert (recording.first_pulse, recording.gaps) == (8, (Gap(8, 8),))
        np.testing.assert_array_equal(recording.read(), np.concatenate([IQ * 2, IQ * 3, IQ * 6]))


def test_a_ci16_stream_is_stored_as_it_came(tmp_path):
    counts = np.random.default_rng(0).integers(-32768, 32768, (500, 12), np.int16)
    counts[0, :2] = -32768, 32767
    with tapped("-o", "a.sigmf-meta") as (sender, tap):
        sender.frame(counts.view(np.int32), 0, 0, dtype="ci16_le", scale=0.0123)
        sender.end(1)
        assert outcome(tap)[0] == 0
    assert (tmp_path / "a.sigmf-data").read_bytes() == counts.tobytes()


def test_streamed_ci16_equals_rendered_ci16_where_it_clips_too(tmp_path):
    flags = [*SCENE, "--dtype", "ci16_le", "--full-scale", "1.3"]
    with Serve(*flags, *FREE) as source:
        assert main(["tap", source.url, "-o", "a.sigmf-meta", "--timeout-s", "200"]) == 0
    assert main(["render", *flags, "--pulses", "320", "-o", "b.sigmf-meta"]) == 0
    assert np.fromfile("a.sigmf-data", "<i2").min() == -32767
    assert (tmp_path / "a.sigmf-data").read_bytes() == (tmp_path / "b.sigmf-data").read_bytes()


def test_frames_stops_it_but_it_waits_for_a_late_manifest():
    with tapped("--frames", 2, "-o", "a.mat") as (sender, tap):
        for seq in range(5):
            sender.frame(IQ, seq, 4 * seq)
        sender.manifest(note="late")
        status, summary, _ = outcome(tap)
    assert (status, summary["frames"]) == (0, 2)
    with open_recording("a.mat") as recording:
        assert (recording.pulses, recording.manifest["note"]) == (8, "late")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_it_cleanly_with_the_latest_manifest(tmp_path, number):
    with tapped("-o", "a.sigmf-meta", "--save-manifest", "m.json") as (sender, tap):
        for seq in range(2):
            sender.manifest(changes=seq)
            sender.frame(IQ, seq, 4 * seq)
        data = tmp_path / "a.sigmf-data"
        wait_until(lambda: data.exists() and data.stat().st_size == 2 * IQ.nbytes)
        tap.send_signal(number)
        status, summary, _ = outcome(tap)
    assert (status, summary["frames"]) == (0, 2)
    with open_recording("a.sigmf-meta") as recording:
        assert recording.manifest == json.loads((tmp_path / "m.json").read_text())
        assert recording.manifest["changes"] == 1


@pytest.mark.parametrize(
    ("mishap", "cause"),
    [
        (lambda sender: sender.frame(IQ, 0, 0, stream="b"), "another run took over"),
        (lambda sender: sender.frame(IQ, 1, 4, prf_hz=9), "changed its prf_hz"),
        (lambda sender: sender.end(1, "failed"), "the source failed"),
    ],
)
def test_a_stream_that_goes_wrong_fails_it_and_keeps_the_recording(mishap, cause):
    with tapped("-o", "a.npy") as (sender, tap):
        sender.frame(IQ, 0, 0)
        mishap(sender)
        status, _, log = outcome(tap)
    assert status == 1
    assert cause in log
    np.testing.assert_array_equal(np.load("a.npy"), IQ)


@pytest.mark.parametrize("name", ["a.sigmf-meta", "a.mat"])
def test_a_manifest_that_no_longer_replays_the_recording_is_taken_back(name, tmp_path, capsys):
    def play(*shards):
        for index, sender in enumerate(shards):
            sender.await_subscriber()
            sender.manifest(scenario={"change": [{"first_pulse": 4}] * index}, live_changes=[0] * index)
            for seq in range(2):
                sender.frame(IQ, seq, 4 * seq, first_cell=6 * index)
            sender.end(2)

    with Sender() as low, Sender() as high, ThreadPoolExecutor(1) as pool:
        pool.submit(play, low, high)
        assert main(["tap", low.url, high.url, "-o", name, "--save-manifest", "m.json"]) == 1
    assert "no manifest replays these frames" in capsys.readouterr().err
    with open_recording(name) as recording:
        assert (recording.pulses, recording.manifest, (tmp_path / "m.json").exists()) == (8, None, False)


def test_silence_can_fail_it_and_overwrites_nothing(tmp_path, capsys):
    (tmp_path / "a.npy").write_text("precious")
    url = free_endpoint()
    assert main(["tap", url, "-o", "a.npy"]) == 2
    assert main(["tap", url, "-o", "a.npy", "--force", "--timeout-s", "0.2"]) == 1
    log = capsys.readouterr().err
    assert "--force" in log
    assert "no frame came for 0.2 s" in log
    assert (tmp_path / "a.npy").read_text() == "precious"
