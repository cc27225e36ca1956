import json
import resource
import signal
import subprocess

import numpy as np
import pytest
import scipy.io
import sigmf

from cluttercast import ClutterSource, load_scenario
from cluttercast.cli.main import main
from cluttercast.recording import open_recording
from support.commands import CLUTTERCAST, cluttercast
from support.network import wait_until

KEYS = {"seed": 3, "radar.range_cells": 24, "radar.pulses_per_frame": 10}
SET = [f"--set={key}={value}" for key, value in KEYS.items()]


def expected(pulses, **options):
    with ClutterSource(load_scenario("k-sea", KEYS), **options) as source:
        return source.read(pulses)


def render(*args):
    return main(["render", *map(str, args)])


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_each_format_holds_the_samples_of_the_source():
    for name in ("a.npy", "a.mat", "a.sigmf-meta"):
        assert render("k-sea", *SET, "--pulses", "5e4", "-o", name, "--threads", 2) == 0
    iq = expected(50_000)
    np.testing.assert_array_equal(np.load("a.npy"), iq, strict=True)
    np.testing.assert_array_equal(scipy.io.loadmat("a.mat")["iq"], iq, strict=True)
    np.testing.assert_array_equal(sigmf.fromfile("a.sigmf-meta").read_samples(), iq.ravel(), strict=True)


@pytest.mark.parametrize("component", ["texture", "speckle"])
def test_components(component):
    assert render("k-sea", *SET, "--pulses", 33, "-o", "a.npy", "--component", component) == 0
    np.testing.assert_array_equal(np.load("a.npy"), expected(33, component=component), strict=True)


def test_ci16(caplog):
    flags = ["--dtype", "ci16_le", "--full-scale", 1]
    assert render("k-sea", *SET, "--pulses", 99, "-o", "a.sigmf-meta", *flags) == 0
    with open_recording("a.sigmf-meta") as recording:
        np.testing.assert_allclose(
            recording.read().view("f4"), expected(99).view("f4").clip(-1, 1), atol=4e-5
        )
    assert "samples were clipped" in caplog.text


@pytest.mark.parametrize("name", ["a.sigmf-meta", "a.mat"])
def test_a_recording_or_a_manifest_replays_a_run_whose_seed_was_drawn(name):
    change = 'change=[{first_pulse=40, set={"clutter.power_db"=20}}]'
    span = ["--first-pulse", 25, "--pulses", 50]
    flags = ["--set", "radar.range_cells=24", "--set", change, "--cells", "8:20", "--save-manifest", "m.json"]
    assert render("k-sea", *flags, *span, "-o", name) == 0
    assert render(name, "-o", "b.npy") == 0
    assert render("m.json", "--pulses", 75, "-o", "c.npy") == 0
    with open_recording(name) as recording, open("m.json") as file:
        assert (recording.first_pulse, recording.first_cell, recording.manifest) == (25, 8, json.load(file))
        iq = recording.read()
    assert np.mean(abs(iq[15:]) ** 2) > 10 * np.mean(abs(iq[:15]) ** 2)
    np.testing.assert_array_equal(np.load("b.npy"), iq)
    np.testing.assert_array_equal(np.load("c.npy")[25:], iq)


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        ("--pulses 9 -o old.npy", "old.npy exists; use --force"),
        ("--pulses 9 -o a.npy --save-manifest old.npy", "old.npy exists"),
        ("--pulses 9 -o a.wav", "must end in .npy"),
        ("--pulses 9 -o no/a.npy", "no folder"),
        ("--pulses 1e6 -o a.mat", "2 GiB"),
        ("--pulses 1e15 -o a.npy", "too many"),
        ("-o a.npy", "--pulses"),
        ("--pulses 9 -o a.npy --dtype ci16_le --full-scale 9", "sigmf-meta"),
        ("--pulses 9 -o a.sigmf-meta --dtype ci16_le", "--full-scale"),
        ("old.npy -o a.npy", "no manifest"),
        ("--pulses 9 -o old.npy --force --cells 0:9999", "cells"),
    ],
)
def test_bad_input_is_named_and_touches_nothing(tmp_path, capsys, args, cause):
    np.save("old.npy", [1j, 2])
    assert render(*args.split()) == 2
    assert cause in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["old.npy"]
    assert np.load("old.npy").tolist() == [1j, 2]


def test_a_full_disk_leaves_whole_frames():
    iq = expected(520)  # this also fills the compiler's cache, which the limit would cut short

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    result = cluttercast("render", "k-sea", *SET, "--pulses", 9999, "-o", "a.npy", preexec_fn=limit)
    assert result.returncode == 1
    assert result.stderr.endswith("cannot write a.npy: File too large; it holds the first 520 pulses\n")
    np.testing.assert_array_equal(np.load("a.npy"), iq)


@pytest.mark.parametrize(("number", "name"), [(signal.SIGTERM, "a.mat"), (signal.SIGKILL, "a.npy")])
def test_an_interrupted_file_is_readable(tmp_path, number, name):
    command = [*CLUTTERCAST, "render", "k-sea", *SET, "--pulses", "1e7", "-o", name]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        wait_until(lambda: (tmp_path / name).exists() and (tmp_path / name).stat().st_size > 5 << 20, 200)
        process.send_signal(number)
        log = process.communicate()[1]
    iq = np.load(name) if name == "a.npy" else scipy.io.loadmat(name)["iq"]
    if number == signal.SIGTERM:
        assert process.returncode == 1
        assert f"holds {len(iq):,} of 10,000,000 pulses" in log
    assert len(iq) > 0
    assert len(iq) % 10 == 0
    np.testing.assert_array_equal(iq, expected(len(iq)))


def test_a_recording_is_known_by_its_content_and_takes_the_reading_flags(tmp_path):
    assert render("k-sea", *SET, "--pulses", 20, "-o", "a.mat") == 0
    (tmp_path / "a.mat").rename("run.bak")
    assert render("run.bak", "--variable", "iq", "-o", "b.npy") == 0
    np.testing.assert_array_equal(np.load("b.npy"), expected(20))
