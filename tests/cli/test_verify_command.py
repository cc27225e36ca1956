import json
import os
import re
import subprocess

import numpy as np
import pytest
from scipy.io import savemat

from cluttercast.cli.main import main
from cluttercast.scenario import scenario_toml
from support import seas
from support.commands import cluttercast, tool


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scenario = seas.sea("k", channel=[{"name": "</pre><script>alert(1)</script>"}])
    (tmp_path / "sea.toml").write_text(scenario_toml(scenario))
    return tmp_path


def test_the_report_opens_in_a_browser(folder):
    browser = tool("chromium")
    done = cluttercast("verify", "sea.toml", "--pulses", 4096, "-o", "report.html", timeout=280)
    assert done.returncode == 0, done.stdout + done.stderr
    assert re.search(r"^Doppler width +pass", done.stdout, re.MULTILINE)
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += [f"--user-data-dir={folder / 'profile'}"] + ["--no-sandbox"] * (os.geteuid() == 0)
    command = [browser, *flags, "--dump-dom", (folder / "report.html").as_uri()]
    page = subprocess.run(command, capture_output=True, text=True, timeout=200, check=True).stdout
    assert all(words in page for words in ("PASS:", "Range-time", "Range-Doppler", "Intensity tail: pass"))
    assert "&lt;script&gt;" in page
    assert "<script" not in page
    assert set(re.findall(r'(?:src|href)="([^,"]*)', page)) == {"data:image/png;base64"}


@pytest.mark.parametrize("name", ["a.sigmf-meta", "a.mat"])
def test_a_rendered_shard_passes_by_its_own_manifest(folder, capsys, name):
    assert main(["render", "sea.toml", "--cells", "32:96", "--pulses", "4096", "-o", name]) == 0
    capsys.readouterr()
    assert main(["verify", "--from", name, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["verdict"], found["pulses"], found["cells"]) == ("pass", 4096, [32, 96])
    assert found["scenario"]["texture"]["law"] == "gamma"


def test_a_fault_sets_the_exit_status(folder, capsys):
    np.save("wide.npy", seas.width_off(seas.sea("k")))
    assert main(["verify", "sea.toml", "--from", "wide.npy", "--json"]) == 1
    checks = {check["name"]: check for check in json.loads(capsys.readouterr().out)["checks"]}
    assert checks["Doppler width"]["status"] == "fail"
    assert checks["Doppler width"]["measured"] == pytest.approx(33, abs=0.5)
    assert checks["sequence"]["status"] == "not checked"


def test_a_raw_file_is_read_as_the_flags_say(folder):
    seas.read(seas.sea("k"), 2048).tofile("a.cf32")
    assert main(["verify", "sea.toml", "--from", "a.cf32", "--cells-per-pulse", "128"]) == 0


def test_a_matrix_of_range_by_pulses_is_not_verified_transposed(folder, capsys):
    savemat("a.mat", {"iq": seas.read(seas.sea("k"), 2048).T})
    assert main(["verify", "sea.toml", "--from", "a.mat", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["pulses"], found["cells"]) == (2048, [0, 128])
    # Here neither axis has the scenario's cells, and either could be a part of them.
    wider = ["verify", "sea.toml", "--set", "radar.range_cells=4096", "--from", "a.mat"]
    assert main(wider) == 2
    assert "--pulse-axis" in capsys.readouterr().err
    assert main([*wider, "--pulse-axis", "1"]) == 0
    assert "128 cells, but radar.range_cells is 4,096" in capsys.readouterr().out
    np.save("short.npy", seas.read(seas.sea("k"), 100))
    assert main([*wider[:-1], "short.npy"]) != 2
    assert "100 pulses of cells 0 to 127" in capsys.readouterr().out


def test_no_evidence_is_no_pass(folder, capsys):
    assert main(["verify", "sea.toml", "--pulses", "1", "--cells", "0:1"]) == 1
    assert "INCONCLUSIVE" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["-o", "kept.html"], "--force"),
        (["-o", "sea.toml", "--force"], ".html"),
        (["--from", "absent.npy"], "absent.npy"),
        (["absent.npy"], "--from"),
        (["absent.cf32"], "--from"),
        (["--from", "a.npy", "--from", "b.npy"], "one file"),
        (["--cells", "0:5000"], "--cells"),
        (["--pulses", "1e30"], "pulses"),
    ],
)
def test_bad_input_is_named(folder, capsys, flags, words):
    (folder / "kept.html").write_text("kept")
    assert main(["verify", *flags]) == 2
    assert words in capsys.readouterr().err
    assert (folder / "kept.html").read_text() == "kept"
