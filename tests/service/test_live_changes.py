"""However many changes a run has, its frames can be made again: from each manifest, a log or a checkpoint."""

import json
from itertools import islice

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cluttercast import ClutterSource, InputError, Remote, load_scenario, open_recording
from cluttercast.cli.main import main
from cluttercast.model import history
from cluttercast.service import live_changes
from cluttercast.service.checkpoint.file_format import Place, read_checkpoint
from cluttercast.service.live_changes import MOST_LISTED
from cluttercast.wire.frame import Frame
from cluttercast.wire.growing_manifest import GrowingManifest
from support.commands import cluttercast
from support.network import wait_until
from support.runs import running
from support.scenes import CHANGES
from support.serving import Serve
from support.streams import SMALL, Reference, flags, stock_subscriber, subscribe

PLAN = [{"first_pulse": 40, "set": {"clutter": {"power_db": 2}}}, {"first_pulse": 90, "set": {"noise": {}}}]
PULSES = {"seed": 5, "radar.range_cells": 16, "radar.pulses_per_frame": 1, "radar.prf_hz": 2000}


def steer(remote, count, **options):
    return [
        remote.change(
            {"target": [{"cell": n % 16, "doppler_hz": n * 1.7}], "speckle.doppler_hz": n}, **options
        )
        for n in range(count)
    ]


def remote_of(source):
    source.wait_for_log("HTTP on")
    return Remote(f"127.0.0.1:{source.http_port}")


def assert_replays(manifest, frames):
    reference = Reference(scenario=manifest)
    assert [reference.check(frame) for frame in frames]


STEPS = st.lists(
    st.tuples(
        st.none() | st.integers(1, 50), CHANGES, st.integers(0, 2), st.sampled_from(["", "", "save", "kill"])
    ),
    min_size=3,
    max_size=10,
)


@settings(max_examples=30)
@given(steps=STEPS, remembered=st.sampled_from([6, 1000]), behind=st.integers(0, 2))
def test_through_saves_and_kills_the_frames_are_those_of_one_plan(
    tmp_path_factory, steps, remembered, behind
):
    path, scenario = (
        tmp_path_factory.mktemp("run") / "state",
        load_scenario("default", {**SMALL, "change": PLAN}),
    )
    made, frames, steps = [], {}, iter([*steps, (None, {"noise": False}, 9, "")])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(live_changes, "MOST_LISTED", 2)
        patch.setattr(history, "_RECENT", 1)
        patch.setattr(history, "MAX_CHANGES", remembered)
        ending = "kill"
        while ending == "kill":
            with running(path, scenario) as run:
                for ahead, keys, count, ending in steps:
                    pulse = run.change(keys, ahead and run.stream.changes.open_from + ahead)
                    made.append({"first_pulse": pulse, "set": keys})
                    assert run.saver.save_changes()
                    run.send(count)
                    if ending == "save":
                        seq = max(run.source.position // 16 - behind, run.saver.settled.seq)
                        run.saver.settled = Place(seq, 16 * seq)
                        run.saver.save()
                    if ending == "kill":
                        break
                for header, payload, *_ in run.frames:
                    frame = frames.setdefault(header["seq"], Frame(header, payload))
                    assert (frame.payload, frame.header.get("live")) == (payload, header.get("live"))
    whole = load_scenario(scenario, {"change": sorted(PLAN + made, key=lambda own: own["first_pulse"])})
    assert_replays(whole, frames.values())

    growing, sent = GrowingManifest(), json.loads(run.stream.changes.announced.manifest)
    for frame in frames.values():
        growing.follow(frame)
    assert_replays(growing.built_on(sent), frames.values())
    fullest = json.loads(run.stream.changes.fullest_manifest())
    if remembered > len(made) + len(PLAN):
        assert load_scenario(fullest) == whole
    start = fullest.get("pulses", [0])[0]
    assert_replays(fullest, [frame for frame in frames.values() if frame.first_pulse >= start])


def test_a_change_is_appended_to_the_checkpoint_and_only_a_cut_off_one_is_passed_over(tmp_path):
    path = tmp_path / "state"
    with running(path) as run:
        before = path.read_bytes()
        for power_db in (1, 2):
            run.change({"clutter.power_db": power_db})
            run.saver.save_changes()
    after = path.read_bytes()
    assert after.startswith(before)
    assert len(after) < len(before) + 200
    assert len(read_checkpoint(path).journal) == 2
    path.write_bytes(after[:-5])
    assert len(read_checkpoint(path).journal) == 1
    path.write_bytes(after.replace(b":1.0}", b":7.0}"))
    with pytest.raises(InputError, match="damaged"):
        read_checkpoint(path)


def test_a_closed_loop_run_replays_from_everything_that_it_leaves(output, tmp_path):
    log, out = tmp_path / "run.jsonl", tmp_path / "out.npy"
    options = [*output, "--backpressure=block", "--wait-for=1", "--change-log", log]
    with Serve(*flags({**PULSES, "radar.pulses_per_frame": 8}), *options, http=True) as source:
        with remote_of(source) as remote, subscribe(source.url) as frames:
            seen = [next(frames)]
            for _ in range(10):
                last = steer(remote, 20)[-1]
                seen += islice(frames, 3)
            while seen[-1].first_pulse < last:
                seen.append(next(frames))
            assert_replays(frames.manifest, seen)
        served = source.request("GET", "/manifest")[1]
        assert source.stop() == 0
    assert (served["version"], len(served["live_changes"])) == (1, 200)
    assert_replays(served, seen)
    assert seen[-1].header["revision"] == MOST_LISTED + 1
    whole = np.concatenate([frame.iq for frame in seen])
    assert main(["render", str(log), "--pulses", str(len(whole)), "-o", str(out)]) == 0
    assert np.load(out).tobytes() == whole.tobytes()


def test_the_manifest_is_not_sent_for_each_change_but_comes_whole_at_the_end():
    with Serve(*flags(SMALL), "--wait-for=1", http=True) as source, remote_of(source) as remote:
        with stock_subscriber(source.url, b"clutter/") as everything:
            steer(remote, 3 * MOST_LISTED)
            source.process.terminate()
            manifests = []
            while (parts := everything.recv_multipart())[0] != b"clutter/end":
                manifests += [json.loads(parts[2])] if parts[0] == b"clutter/manifest" else []
        assert source.wait() == 0
    assert {len(own["live_changes"]) for own in manifests} <= {*range(MOST_LISTED + 1), 3 * MOST_LISTED}
    assert (manifests[-2]["version"], manifests[-1]["version"]) == (2, 1)
    assert "pulses" not in manifests[-1]


def test_shards_change_together_at_a_named_pulse_and_a_passed_one_is_refused():
    options = [*flags(PULSES), "--backpressure=block"]
    with Serve(*options, "--cells=0:7", http=True) as low, Serve(*options, "--cells=7:16", http=True) as high:
        for shard in (low, high):
            with remote_of(shard) as remote:
                for pulse in range(3, 3 * MOST_LISTED + 30, 3):
                    keys = {"target": [{"cell": pulse % 16, "doppler_hz": np.float32(pulse)}]}
                    assert remote.change(keys, first_pulse=pulse) == pulse
        with subscribe([low.url, high.url]) as frames:
            seen = list(islice(frames, 450))
            assert_replays(frames.manifest, seen)
        status, answer = low.request("PATCH", "/scenario?first_pulse=100", {"clutter.power_db": 1})
        assert status == 409
        assert answer["earliest_pulse"] >= 450
        for query in (
            "first_pulse=-1",
            "first_pulse=",
            "first_pulse=1e9",
            "pulse=9",
            "first_pulse=1&first_pulse=2",
        ):
            assert low.request("PATCH", f"/scenario?{query}", {"clutter.power_db": 1})[0] == 400
    assert [frame.targets[0]["cell"] for frame in seen[3:400]] == [n // 3 * 3 % 16 for n in range(3, 400)]


@pytest.mark.parametrize("most", [10_000, 50])
def test_a_recording_of_a_closed_loop_replays(tmp_path, monkeypatch, most):
    monkeypatch.setattr("cluttercast.wire.growing_manifest._MOST_CHANGES", most)
    recording, out = tmp_path / "run.sigmf-meta", tmp_path / "out.npy"
    with Serve(*flags(PULSES), "--pace=free", http=True) as source:
        with remote_of(source) as remote:
            for pulse in range(0, 600, 2):
                steer(remote, 1, first_pulse=pulse)
                remote.change({"speckle.doppler_hz": pulse}, first_pulse=pulse + 1)
        assert main(["tap", source.url, "--frames=500", "-o", str(recording)]) == 0
    assert (tmp_path / "run.changes.jsonl").exists() == (most == 50)
    assert main(["render", str(recording), "-o", str(out)]) == 0
    with open_recording(recording) as held:
        assert np.load(out).tobytes() == held.read(0, 500).tobytes()
    if most == 50:
        assert main(["verify", "--from", str(recording)]) == 2
        (tmp_path / "run.changes.jsonl").unlink()
        assert main(["render", str(recording), "-o", str(out), "--force"]) == 2


def test_a_killed_closed_loop_goes_on_and_its_log_stays_true(tmp_path):
    log, out = tmp_path / "run.jsonl", tmp_path / "out.npy"
    options = ["--backpressure=block", "--checkpoint", tmp_path / "state", "--change-log", log]
    with Serve(*flags(SMALL), *options, http=True) as source, subscribe(source.url) as frames:
        seen = [next(frames)]
        with remote_of(source) as remote:
            steer(remote, MOST_LISTED + 40)
            seen += islice(frames, 10)
            source.kill()
            source.start()
            source.wait_for_log("HTTP on")
            last = steer(remote, 5)[-1]
        while seen[-1].first_pulse < last:
            seen.append(next(frames))
        assert (frames.counts.missed, frames.counts.restarts) == (0, 0)
        assert_replays(frames.manifest, seen)
        wait_until(lambda: source.status()["pulse"] > last)
        assert source.stop() == 0
    assert "lacks" not in source.log
    whole = np.concatenate([frame.iq for frame in seen])
    assert main(["render", str(log), "--pulses", str(len(whole)), "-o", str(out)]) == 0
    assert np.load(out).tobytes() == whole.tobytes()

    before = log.read_bytes()
    done = cluttercast("serve", "--change-log", log)
    assert (done.returncode, "is not this run's" in done.stderr, log.read_bytes()) == (2, True, before)


@pytest.mark.parametrize("http", [False, True])
def test_one_pulse_a_frame_has_the_samples_truth_and_times_of_the_library(http):
    scene = {**PULSES, "radar.prf_hz": 20_000, "noise.cnr_db": 9}
    scene |= {"target.0.cells_per_s": 300, "target.0.swerling": 2, "target.1.start_s": 0.01}
    with Serve(*flags(scene), "--backpressure=block", "--frames=1001", http=http) as source:
        seen = list(subscribe(source.url))
    reference = ClutterSource(load_scenario("default", scene))
    assert np.concatenate([frame.iq for frame in seen]).tobytes() == reference.read(1001).tobytes()
    assert [frame.targets for frame in seen] == [reference.truth(pulse, 1) for pulse in range(1001)]
    assert set(np.diff([frame.t0_ns for frame in seen])) == {50_000}
