"""What we write is read back by other people's readers, also after a kill or a full disk."""

import json
import os
import subprocess
import sys
import warnings
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import scipy.io
import sigmf
from hypothesis import given
from hypothesis import strategies as st

from cluttercast import InputError, RunError
from cluttercast.recording import Gap, create_recording, open_recording
from cluttercast.recording.writers import mat, writer
from support.commands import ROOT, tool
from support.samples import noise

FORMATS = [".npy", ".sigmf-meta", ".mat"]
MANIFEST = {"format": "cluttercast-manifest", "version": 1, "note": "α"}


def load(path, shape):
    """The whole pulses in a file, by the format's usual reader."""
    if path.suffix == ".npy":
        return np.load(path)
    if path.suffix == ".mat":
        variables = scipy.io.loadmat(path)
        if "unfinished" in variables:
            return (variables["unfinished"][0] + 1j * variables["unfinished"][1]).T.reshape(-1, *shape)
        return variables.get("iq", variables.get("texture"))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        recording = sigmf.fromfile(path)
        recording.validate()
    samples = recording.read_samples()
    return samples[: len(samples) - len(samples) % np.prod(shape)].reshape(-1, *shape)


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("shape", [(1,), (7,), (3, 5)])
@pytest.mark.parametrize("component", ["iq", "texture"])
def test_round_trip(tmp_path, suffix, shape, component):
    path = tmp_path / f"a{suffix}"
    samples = noise(9, *shape) if component == "iq" else abs(noise(9, *shape))
    with create_recording(path, prf_hz=1250.5, manifest=MANIFEST, component=component, first_cell=4) as out:
        out.write(samples[:4])
        out.write(samples[4:])
    np.testing.assert_array_equal(load(path, shape), samples, strict=True)
    with open_recording(path, pulse_axis=0, allow_real=True) as back:
        np.testing.assert_array_equal(back.read(), samples, strict=True)
        assert back.component == component
        if suffix != ".npy":
            assert (back.prf_hz, back.manifest, back.first_cell) == (1250.5, MANIFEST, 4)
    assert len(os.listdir(tmp_path)) == (2 if suffix == ".sigmf-meta" else 1)


@pytest.mark.parametrize("suffix", FORMATS)
@given(
    frames=st.lists(st.tuples(st.sampled_from([0, 0, 3, 10**12]), st.integers(1, 5)), min_size=1, max_size=5)
)
def test_every_pulse_keeps_its_number(tmp_path_factory, suffix, frames):
    path = tmp_path_factory.mktemp("gaps") / f"a{suffix}"
    position, written = 0, {}
    with create_recording(path, prf_hz=1) as out:
        for index, (skipped, pulses) in enumerate(frames):
            position += skipped if index or suffix != ".npy" else 0
            samples = noise(pulses, 3, seed=index)
            out.write(samples, position)
            written.update(enumerate(samples.tolist(), position))
            position += pulses
    with open_recording(path, pulse_axis=0) as back:
        assert {
            n: row for first, block in back.blocks(2) for n, row in enumerate(block.tolist(), first)
        } == written


@pytest.mark.parametrize("suffix", [".sigmf-meta", ".npy"])
def test_gaps_are_sigmf_captures_and_a_new_manifest_keeps_them(tmp_path, suffix):
    with create_recording(tmp_path / f"a{suffix}", prf_hz=10) as out:
        out.write(noise(2, 3), 4, t0_ns=1_700_000_000_000_000_007)
        out.write(noise(2, 3), 8)
        out.set_manifest(MANIFEST)
        out.write(noise(2, 3), 20)
    theirs = sigmf.fromfile(next(tmp_path.glob("*.sigmf-meta")))
    theirs.validate()
    captures = theirs.get_captures()
    assert [(c["core:sample_start"], c["core:global_index"]) for c in captures] == [
        (0, 12),
        (6, 24),
        (12, 60),
    ]
    assert captures[0]["core:datetime"] == "2023-11-14T22:13:20.000000007Z"
    assert theirs.get_global_field("cluttercast:manifest") == MANIFEST
    np.testing.assert_array_equal(theirs.read_samples(0, 6), noise(2, 3).ravel())


def test_forcing_drops_the_gaps_of_the_old_recording(tmp_path):
    for force, second in [(False, 9), (True, 2)]:
        with create_recording(tmp_path / "a.npy", prf_hz=1, force=force) as out:
            out.write(noise(2, 3))
            out.write(noise(2, 3), second)
    assert os.listdir(tmp_path) == ["a.npy"]


def test_ci16_is_labelled_scaled_and_clipped(tmp_path):
    samples = noise(50, 4)
    samples[0, 0] = 99 - 99j
    with create_recording(tmp_path / "a.sigmf-meta", prf_hz=1, sample_type="ci16_le", scale=1e-3) as out:
        out.write(samples)
    samples[0, 0] = 32.767 - 32.767j
    assert out.clipped == 1
    np.testing.assert_allclose(load(out.path, (4,)) * 32768e-3, samples, atol=7.1e-4)
    with open_recording(out.path) as back:
        assert back.scale == 1e-3
        np.testing.assert_allclose(back.read(), samples, atol=7.1e-4)


@pytest.mark.parametrize("name", ["a.npy", "a.mat", "a.sigmf-meta", "a.sigmf-data"])
def test_nothing_is_overwritten_without_force_or_before_the_first_write(tmp_path, name):
    (tmp_path / name).write_text("precious")
    path = tmp_path / name.replace("-data", "-meta")
    with pytest.raises(InputError, match=f"{name} exists.*--force"):
        create_recording(path, prf_hz=1)
    create_recording(path, prf_hz=1, force=True).close()
    assert (tmp_path / name).read_text() == "precious"


def test_samples_that_do_not_fit_are_refused(tmp_path):
    with create_recording(tmp_path / "a.npy", prf_hz=1) as out:
        out.write(noise(2, 3))
        for samples, first in [(noise(2, 4), 2), (noise(3), 2), (noise(2, 3).real, 2), (noise(2, 3), 1)]:
            with pytest.raises(InputError):
                out.write(samples, first)
    assert np.load(out.path).shape == (2, 3)


# Frames of 3 pulses of 100 cells are written until the size limit stops them. With SIGXFSZ at its default
# the process dies there, in mid-pulse, as under SIGKILL; ignored, the write fails as on a full disk.
RECORD = """
import resource, signal, sys
from cluttercast.recording import create_recording
from support.samples import noise
signal.signal(signal.SIGXFSZ, getattr(signal, sys.argv[2]))
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[3]),) * 2)
with create_recording(sys.argv[1], prf_hz=1, pulses_per_frame=3) as out:
    for index, block in enumerate(noise(10, 9, 100)):
        out.write(block, 9 * index + 5 * bool(index))
"""


def record_until_stopped(path, handler):
    limit = 16 * 2400 + 2000
    command = [sys.executable, "-B", "-c", RECORD, path, handler, str(limit - 1000 * (path.suffix != ".mat"))]
    return subprocess.run(command, cwd=ROOT / "tests", capture_output=True, text=True, check=False)


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("handler", ["SIG_IGN", "SIG_DFL"])
def test_a_full_disk_or_a_kill_leaves_the_whole_frames(tmp_path, suffix, handler):
    path = tmp_path / f"a{suffix}"
    result = record_until_stopped(path, handler)
    kept = load(path, (100,))
    if handler == "SIG_IGN":
        assert "File too large; it holds the first 48 pulses" in result.stderr
        assert len(kept) == 48
    else:
        assert result.returncode < 0
        assert len(kept) >= 45
    np.testing.assert_array_equal(kept, noise(90, 100)[: len(kept)])
    with open_recording(path) as back:
        np.testing.assert_array_equal(back.read(), kept)
        assert back.gaps == (Gap(9, 5),)


def test_octave_loads_finished_and_unfinished_files(tmp_path):
    octave = tool("octave-cli")
    record_until_stopped(tmp_path / "killed.mat", "SIG_DFL")
    with create_recording(tmp_path / "whole.mat", prf_hz=500, manifest=MANIFEST) as out:
        out.write(noise(5, 3, 7))
        out.write(noise(1, 3, 7), 9)
    script = """
        load whole.mat; load killed.mat unfinished;
        mended = squeeze(permute(complex(unfinished(1,:,:,:), unfinished(2,:,:,:)), [4 3 2 1]));
        note = jsondecode(cluttercast).manifest.format;
        save -v7 back.mat iq mended prf_hz gaps note
    """
    subprocess.run([octave, "--norc", "--no-history", "--eval", script], cwd=tmp_path, check=True)
    back = scipy.io.loadmat(tmp_path / "back.mat")
    np.testing.assert_array_equal(back["iq"][:5], noise(5, 3, 7), strict=True)
    np.testing.assert_array_equal(back["mended"], noise(90, 100)[:45])
    assert (back["prf_hz"].item(), back["gaps"].tolist()) == (500, [[5, 4]])
    assert back["note"].item() == "cluttercast-manifest"


def test_a_mat_file_is_transposed_across_tiles(tmp_path, monkeypatch):
    monkeypatch.setattr(mat, "_TILE_SAMPLES", 64)
    with create_recording(tmp_path / "a.mat", prf_hz=1) as out:
        out.write(noise(37, 3, 11))
    np.testing.assert_array_equal(scipy.io.loadmat(out.path)["iq"], noise(37, 3, 11))


def test_a_mat_file_stops_at_its_limit(tmp_path, monkeypatch):
    with create_recording(tmp_path / "a.mat", prf_hz=1, pulses_per_frame=2) as out:
        out.expect((2**18 - 1, 1024))
        with pytest.raises(InputError, match=r"262,143 would fit.*2 GiB"):
            out.expect((2**18, 1024))
        monkeypatch.setattr(mat, "MAX_BYTES", 7 * 80)
        with pytest.raises(RunError, match=r"2 GiB.*first 6 pulses"):
            out.write(noise(20, 10))
    np.testing.assert_array_equal(scipy.io.loadmat(out.path)["iq"], noise(20, 10)[:6])


def test_a_mat_file_leaves_the_room_that_finishing_needs(tmp_path, monkeypatch):
    path, disk = tmp_path / "a.mat", 1 << 20
    monkeypatch.setattr(
        writer.shutil, "disk_usage", lambda _: SimpleNamespace(free=disk - path.stat().st_size)
    )
    with (
        create_recording(path, prf_hz=1, pulses_per_frame=1) as out,
        pytest.raises(RunError, match="No space"),
    ):
        out.write(noise(200, 1000))
    assert 0.45 < path.stat().st_size / disk < 0.5
    np.testing.assert_array_equal(scipy.io.loadmat(path)["iq"], noise(200, 1000)[: out.pulses])


@pytest.mark.parametrize("suffix", [".sigmf-meta", ".mat"])
def test_version_1_recordings_still_open(suffix):
    with open_recording(ROOT / "tests/fixtures/v1" / f"recording{suffix}") as old:
        assert (old.prf_hz, old.first_pulse, old.first_cell, old.gaps) == (2000, 4, 1, (Gap(4, 8),))
        assert old.manifest["scenario"]["seed"] == 7
        ramp = np.arange(48).reshape(8, 2, 3)
        np.testing.assert_array_equal(old.read(), 0.25 * (ramp - 1j * (ramp + 100)))


def test_a_later_version_is_refused(tmp_path):
    with create_recording(tmp_path / "a.sigmf-meta", prf_hz=1) as out:
        out.write(noise(2, 2))
    document = json.loads(out.path.read_text())
    document["global"]["cluttercast:version"] = 3
    out.path.write_text(json.dumps(document))
    with pytest.raises(InputError, match="version 3"):
        open_recording(out.path)


def captures_of(path):
    return json.loads(path.read_text())["captures"]


def test_a_slip_of_the_schedule_starts_a_capture_but_is_no_gap(tmp_path):
    for name in ("a.sigmf-meta", "b.npy"):
        with create_recording(tmp_path / name, prf_hz=3) as out:
            for frame in range(6):
                out.write(noise(2, 3), t0_ns=round(frame * 2e9 / 3) + 5 * 10**9 * (frame >= 3))
    found = [
        (c["core:sample_start"], c["core:datetime"][17:]) for c in captures_of(tmp_path / "a.sigmf-meta")
    ]
    assert found == [(0, "00.000000000Z"), (18, "07.000000000Z")]
    assert not (tmp_path / "b.npy.sigmf-meta").exists()
    with open_recording(tmp_path / "a.sigmf-meta") as recording:
        assert (recording.pulses, recording.gaps) == (12, ())


def test_times_that_jitter_do_not_swell_the_metadata(tmp_path, monkeypatch):
    monkeypatch.setattr("cluttercast.recording.writers.metadata._SLIPS_PER_DOUBLING", 5)
    with create_recording(tmp_path / "a.sigmf-meta", prf_hz=100) as out:
        for pulse in range(500):
            out.write(noise(1, 1), t0_ns=pulse * 10**7 + pulse % 2 * 10**6)
    assert len(captures_of(tmp_path / "a.sigmf-meta")) == 1 + 5 * 10  # ten doublings of 1 µs pass 1 ms


@pytest.mark.parametrize("name", ["a.mat", "a.npy", "a.sigmf-meta"])
def test_no_open_file_is_replaced_or_removed_as_windows_would_refuse(tmp_path, monkeypatch, name):
    def guarded(action):
        def act(*paths, **options):
            open_now = {file.path for file in psutil.Process().open_files()}
            assert not open_now & set(map(str, paths))
            return action(*paths, **options)

        return act

    monkeypatch.setattr(os, "replace", guarded(os.replace))
    monkeypatch.setattr(os, "unlink", guarded(os.unlink))
    for force in (False, True):
        with create_recording(tmp_path / name, prf_hz=1, force=force) as out:
            out.write(noise(2, 3))
            out.write(noise(2, 3), 5)
            out.set_manifest({"seed": 1})
    with open_recording(tmp_path / name) as recording:
        assert (recording.pulses, recording.gaps) == (4, (Gap(2, 3),))
