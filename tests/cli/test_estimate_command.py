"""`cluttercast estimate`, run as a user would."""

import tomllib

import numpy as np
import pytest

from cluttercast import ClutterSource, load_scenario
from cluttercast.cli.main import main
from cluttercast.recording import create_recording
from support import plain_seas as seas
from support.commands import cluttercast
from support.receivers import receiver


@pytest.fixture
def recording(tmp_path):
    rng = np.random.default_rng(4)
    iq = seas.sea(rng, seas.gamma_texture(rng, 32_768, 4, 1, 0.2), cnr_db=20)
    np.save(tmp_path / "<b>.npy", seas.spoil(iq, 0.5j, 1, 4))
    return tmp_path / "<b>.npy"


def test_command_writes_a_scenario_and_a_report(recording, tmp_path):
    done = cluttercast("estimate", recording, "--prf-hz", 2000, "-o", tmp_path / "sea.toml", "--report")
    assert done.returncode == 0, done.stderr
    for words in (
        "DC offset removed",
        "I/Q imbalance corrected",
        "K misses",
        "PTαS",
        "inverse Gaussian",
        "Pareto",
    ):
        assert words in done.stdout
    scenario = load_scenario(tmp_path / "sea.toml")
    assert (scenario.radar.prf_hz, scenario.radar.range_cells) == (2000, 4)
    assert scenario.speckle.doppler_hz == pytest.approx(120, abs=3)
    page = (tmp_path / "sea.html").read_text(encoding="utf-8")
    assert "The clone matches" in page
    assert "&lt;b&gt;.npy" in page
    assert "<b>.npy" not in page


def test_command_takes_the_prf_channel_and_cells_of_a_recording(tmp_path):
    rng = np.random.default_rng(4)
    iq = seas.white(rng, (8192, 2, 6)).astype(np.complex64)
    iq[:, 1, 2:5] = 10 * seas.sea(rng, np.ones((8192, 3)))
    with create_recording(tmp_path / "two.sigmf-meta", prf_hz=500) as writer:
        writer.write(iq)
    done = cluttercast("estimate", tmp_path / "two.sigmf-meta", "--channel", 1, "--cells", "2:5")
    scenario = load_scenario(tomllib.loads(done.stdout))
    assert (scenario.radar.prf_hz, scenario.radar.range_cells) == (500, 3)
    assert scenario.clutter.power_db == pytest.approx(20, abs=0.4)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([], "--prf-hz"),
        (["--prf-hz", 1000, "-o", "kept.toml"], "--force"),
        (["--prf-hz", 1000, "-o", "<b>.npy", "--force"], "is also the recording"),
        (["--prf-hz", 1000, "--cells", "2:9"], "beyond the 4"),
    ],
)
def test_command_refuses_and_loses_nothing(recording, tmp_path, flags, words):
    (tmp_path / "kept.toml").write_text("seed = 1")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    done = cluttercast("estimate", recording, *flags, cwd=tmp_path)
    assert (done.returncode, words in done.stderr, "Traceback" in done.stderr) == (2, True, False), (
        done.stderr
    )
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_raw_samples_are_refused_if_the_file_says_so_and_remarked_on_if_not(tmp_path, capsys, caplog):
    rows = ClutterSource(receiver(80, 64, 10, **{"texture.law": "constant", "noise": {}})).read(600)
    for name in ("raw.sigmf-meta", "raw.npy"):
        with create_recording(tmp_path / name, prf_hz=1000, sample_rate_hz=80e3) as writer:
            writer.write(rows)
    assert main(["estimate", str(tmp_path / "raw.sigmf-meta")]) == 2
    assert main(["estimate", str(tmp_path / "raw.npy"), "--prf-hz", "1000", "--law", "constant"]) == 0
    said = capsys.readouterr().err + caplog.text
    assert "holds raw fast-time samples" in said
    assert "Neighbouring cells share their phase" in said
