import numpy as np
import pytest

from cluttercast import ClutterSource
from cluttercast.cli.main import main
from cluttercast.recording.change_log import ChangeLog, cut_change_log, start_change_log


@pytest.fixture
def logged(tmp_path):
    """A log with a change at each of pulses 0 to 1,199, its lines, and the samples."""
    source, path = ClutterSource({"seed": 1, "radar": {"range_cells": 2}}), tmp_path / "run.jsonl"
    start_change_log(path, source.manifest())
    lines = []
    for pulse in range(1200):
        source.change(
            {"speckle.doppler_hz": pulse % 300, "target": [{"doppler_hz": pulse}]}, first_pulse=pulse
        )
        lines.append(source.history.timeline.at(pulse).line)
    log = ChangeLog(path)
    log.add(lines)
    log.close()
    return path, lines, source.read(1210)


def rendered(path, *flags):
    out = path.with_name("out.npy")
    return None if main(["render", str(path), "-o", str(out), "--force", *flags]) else np.load(out)


def test_a_log_replays_from_any_pulse_and_as_an_editor_saves_it(logged):
    path, _, samples = logged
    assert rendered(path, "--first-pulse=1100", "--pulses=110").tobytes() == samples[1100:].tobytes()
    path.write_bytes(path.read_text().replace("\n", "\r\n\r\n").strip().encode("utf-16"))
    assert rendered(path, "--pulses=1210").tobytes() == samples.tobytes()


def test_a_cut_off_end_is_left_out_and_damage_elsewhere_is_named(logged, capsys):
    path, lines, samples = logged
    text = path.read_text()
    path.write_text(text[:-30])
    assert rendered(path, "--pulses=1199").tobytes() == samples[:1199].tobytes()
    for damaged in (lines[7][:-9], lines[3]):
        path.write_text(text.replace(lines[7], damaged))
        assert rendered(path, "--pulses=99") is None
        assert "line 9 of the change log" in capsys.readouterr().err


@pytest.mark.parametrize("pulse", [0, 1, 700, 1200])
def test_a_log_is_cut_back_to_a_pulse(logged, pulse):
    path, lines, _ = logged
    path.write_text(path.read_text() + lines[0][:20])
    assert cut_change_log(path, pulse) == [None, *lines][pulse]
    assert path.read_text().splitlines()[1:] == lines[:pulse]


def test_a_full_disk_ends_the_log_and_is_told(tmp_path):
    (tmp_path / "full").symlink_to("/dev/full")
    log = ChangeLog(tmp_path / "full")
    log.add(["{}"])
    log.close()
    assert "No space left" in log.trouble
