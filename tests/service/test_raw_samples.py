"""A scenario with a waveform, served."""

import json

import numpy as np
import pytest

from cluttercast import ClutterSource, open_recording
from cluttercast.cli.main import main
from cluttercast.service import live_changes
from cluttercast.service.logging_changes import open_change_log
from cluttercast.wire.frame import Frame
from cluttercast.wire.growing_manifest import GrowingManifest
from support.receivers import receiver
from support.runs import running
from support.serving import Serve
from support.streams import Reference, header, subscribe

FREE = ["--pace", "free", "--backpressure", "block", "--wait-for", 1, "--frames", 4]


def saved(folder, scenario):
    (folder / "radar.json").write_text(json.dumps(scenario.to_dict()))
    return folder / "radar.json"


def test_joined_windows_are_the_librarys_samples_and_list_each_echo_once(tmp_path):
    scenario = receiver(200, 500, noise={}, target=[{"cell": 290}])
    path, reference = saved(tmp_path, scenario), Reference(scenario=scenario)
    with (
        Serve(path, "--cells", "0:100", *FREE, http=True) as near,
        Serve(path, "--cells", "100:200", *FREE) as far,
        subscribe([near.url, far.url]) as stream,
    ):
        frames = list(stream)
    assert [reference.check(frame) for frame in frames] == [0, 1, 2, 3]
    assert frames[1].sample_rate_hz == 200e3
    assert frames[1].targets == reference.source.truth(16, 16)


def test_a_flat_file_is_injected_into_and_tapped_at_its_true_rate(tmp_path):
    scenario, tone = receiver(), np.exp(0.1j * np.arange(64 * 200)).astype(np.complex64)
    np.save(tmp_path / "tone.npy", tone)
    with Serve(saved(tmp_path, scenario), "--inject-from", tmp_path / "tone.npy", *FREE) as serve:
        assert main(["tap", serve.url, "-o", str(tmp_path / "out.sigmf-meta")]) == 0
    with open_recording(tmp_path / "out.sigmf-meta") as recording:
        assert recording.sample_rate_hz == 200e3
        assert np.array_equal(recording.read(), ClutterSource(scenario).inject(tone.reshape(64, 200)))


@pytest.mark.parametrize("listed", [0, 128])
def test_a_resume_and_its_new_log_give_earlier_pulses_their_own_values(tmp_path, monkeypatch, listed):
    monkeypatch.setattr(live_changes, "MOST_LISTED", listed)
    scenario, log = receiver(20, 110, 30), tmp_path / "log.jsonl"
    plain = ClutterSource(scenario)
    with running(tmp_path / "state", scenario) as run:
        for pulse in (3, 27, 29, 32):
            for changed in (run, plain):
                changed.change({"clutter.power_db": pulse}, first_pulse=pulse)
        run.send(2)
        run.stop()
    expected = plain.read(48)[32:]
    with running(tmp_path / "state", scenario) as run:
        change_log = open_change_log(log, run.stream, run.source.history.timeline)
        run._packer._change_log = change_log
        run.send(1)
        change_log.close()
    assert bytes(run.frames[0].payload) == expected.tobytes()
    assert main(["render", str(log), "--pulses", "16", "-o", str(tmp_path / "again.npy")]) == 0
    assert np.array_equal(np.load(tmp_path / "again.npy"), expected)


@pytest.mark.parametrize(("changed_at", "start"), [(90, 100), (99, 102)])
def test_a_late_subscribers_manifest_starts_where_every_echo_is_known(changed_at, start):
    growing = GrowingManifest()
    growing.follow(Frame(header(50, live=json.dumps({"first_pulse": changed_at})), b""))
    sent = {"scenario": {}, "pulses": [0, 10], "echo_pulses": 3}
    assert growing.built_on(sent)["pulses"] == [start, None]
