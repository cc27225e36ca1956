"""Files of each version, which every later release must open whole."""

import json
import shutil
import tomllib

import numpy as np
import pytest

from cluttercast import ClutterSource, load_scenario, open_recording
from cluttercast.cli.main import main
from support.commands import ROOT
from support.serving import Serve
from support.streams import subscribe

FIXTURES = ROOT / "tests/fixtures"
V1, V2 = FIXTURES / "v1", FIXTURES / "v2"
#: Every 20th pulse of a run of scanning.toml with 134 live changes, which left the manifest, the change log
#: and, when it was killed, the checkpoint. The last two changes are in that one's journal.
RUN = np.load(V2 / "run.npy")


def holds(whole, part):
    if isinstance(part, dict):
        return all(holds(whole[key], value) for key, value in part.items() if key != "file")
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part


@pytest.mark.parametrize("name", ["v1/scenario", "v2/lines", "v2/scanning", "v2/raw"])
def test_a_scenario_keeps_every_key_and_its_samples(name):
    path = FIXTURES / f"{name}.toml"
    scenario = load_scenario(path)
    assert holds(scenario.to_dict(), tomllib.loads(path.read_text()))
    np.testing.assert_allclose(
        ClutterSource(scenario).read(200)[::5], np.load(path.with_suffix(".npy")), atol=2e-3
    )


@pytest.mark.parametrize(
    ("folder", "stride", "samples"), [(V1, 5, np.load(V1 / "manifest.npy")), (V2, 20, RUN)]
)
def test_a_manifest_keeps_every_key_and_replays_its_samples(folder, stride, samples):
    scenario = load_scenario(folder / "manifest.json")
    assert holds(scenario.to_dict(), json.loads((folder / "manifest.json").read_text())["scenario"])
    np.testing.assert_allclose(
        ClutterSource(scenario).read(stride * len(samples))[::stride], samples, atol=2e-3
    )


def test_a_change_log_replays_its_run(tmp_path):
    out = tmp_path / "replay.npy"
    assert main(["render", str(V2 / "changes.jsonl"), f"--pulses={20 * len(RUN)}", "-o", str(out)]) == 0
    np.testing.assert_allclose(np.load(out)[::20], RUN, atol=2e-3)


def test_a_checkpoint_with_a_journal_resumes_its_run(tmp_path):
    path = shutil.copy(V2 / "checkpoint", tmp_path / "state")
    with Serve(V2 / "scanning.toml", "--pace=free", "--frames=500", "--checkpoint", path) as source:
        frames = list(subscribe(source.url))
    assert (frames[0].stream, frames[0].seq) == (
        json.loads((V2 / "manifest.json").read_text())["stream"],
        2133,
    )
    for frame in frames[2::5]:
        np.testing.assert_allclose(frame.iq[0], RUN[frame.first_pulse // 20], atol=2e-3)


def test_a_recording_of_a_window_of_raw_samples_opens_whole():
    with open_recording(V2 / "recording.sigmf-meta") as stored:
        assert (stored.sample_rate_hz, stored.prf_hz, stored.first_pulse, stored.first_cell) == (
            24e3,
            1000,
            5,
            4,
        )
        assert not stored.gaps
        np.testing.assert_array_equal(stored.read()[::5], np.load(V2 / "raw.npy")[1:3, :, 4:16])
        np.testing.assert_allclose(
            ClutterSource(stored.manifest).read(11)[5:, :, 4:16], stored.read(), atol=2e-3
        )
