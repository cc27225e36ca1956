"""SigMF of raw samples is true to any reader."""

import json

import numpy as np
import pytest
import sigmf

from cluttercast import ClutterSource, load_scenario, open_recording
from cluttercast.cli.main import main
from cluttercast.recording import Gap, create_recording
from cluttercast.recording.writers import raw_metadata
from support.receivers import receiver

TWO = {"channel": [{}, {}], "radar.frequency_hz": 9.4e9}


def test_the_reference_reader_gets_the_true_rate_carrier_and_channels(tmp_path):
    scenario, path = receiver(**TWO), tmp_path / "a.sigmf-meta"
    (tmp_path / "a.json").write_text(json.dumps(scenario.to_dict()))
    assert main(["render", str(tmp_path / "a.json"), "--pulses", "5", "-o", str(path)]) == 0
    theirs, rows = sigmf.fromfile(str(path)), ClutterSource(scenario).read(5)
    theirs.validate()
    assert theirs.get_global_field("core:sample_rate") == 200e3
    assert [capture["core:frequency"] for capture in theirs.get_captures()] == [9.4e9]
    assert np.array_equal(theirs.read_samples()[:, 1], rows[:, 1].ravel())
    assert main(["render", str(path), "-o", str(tmp_path / "again.mat")]) == 0
    for name in ("a.sigmf-meta", "again.mat"):
        with open_recording(tmp_path / name) as ours:
            assert (ours.prf_hz, ours.sample_rate_hz) == (1000, 200e3)
            assert np.array_equal(ours.read(), rows)


@pytest.mark.parametrize(("most", "pulses"), [(100, [3, 4, 5, 6, 20, 21]), (2, [3, 4, 20])])
def test_each_pulse_of_a_window_is_a_capture_and_only_lost_pulses_are_gaps(
    tmp_path, monkeypatch, most, pulses
):
    monkeypatch.setattr(raw_metadata, "MOST_GATES", most)
    source, path = ClutterSource(receiver(**TWO), cells=(50, 60)), tmp_path / "a.sigmf-meta"
    rows = source.read(6)
    with create_recording(path, prf_hz=1000, manifest=source.manifest(), first_cell=50) as writer:
        for index, pulse in ((0, 3), (2, 5), (4, 20)):
            writer.write(rows[index : index + 2], pulse, t0_ns=pulse * 10**6)
    captures = json.loads(path.read_text())["captures"]
    assert [capture["core:global_index"] for capture in captures] == [200 * pulse + 50 for pulse in pulses]
    assert captures[0]["core:datetime"] == "1970-01-01T00:00:00.003250000Z"
    sigmf.fromfile(str(path)).validate()
    with open_recording(path) as ours:
        assert (ours.first_pulse, ours.first_cell, ours.gaps) == (3, 50, (Gap(4, 13),))
        assert np.array_equal(ours.read(), rows)


def test_the_texture_of_such_a_scenario_is_not_called_raw(tmp_path):
    path = tmp_path / "a.sigmf-meta"
    assert main(["render", "receiver", "--component", "texture", "--pulses", "2", "-o", str(path)]) == 0
    with open_recording(path, allow_real=True) as ours:
        assert (ours.cells, ours.sample_rate_hz) == (load_scenario("receiver").radar.range_cells, None)
