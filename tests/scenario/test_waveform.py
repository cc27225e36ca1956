"""The [waveform] table, and the files that it may name."""

import json

import numpy as np
import pytest
from scipy import io
from scipy.io import wavfile

from cluttercast import ClutterSource, InputError, load_scenario

PULSE = (np.hanning(66)[1:-1] * np.exp(1j * np.linspace(-3, 3, 64) ** 2)).astype(np.complex64)
PAIRS = PULSE.view(np.float32).reshape(-1, 2)


def test_a_chirp_is_the_formula_at_unit_energy():
    times = np.arange(100) / 10e6 - 5e-6
    scenario = load_scenario("receiver")
    assert np.allclose(
        scenario.waveform.samples(), np.exp(1j * np.pi * 5e6 / 10e-6 * times**2) / 10, atol=1e-7
    )
    assert (scenario.frame_cells, load_scenario("default").frame_cells) == (5000, 1024)


@pytest.mark.parametrize("chips", [2, 3, 4, 5, 7, 11, 13])
def test_a_barker_code_has_sidelobes_of_one_chip(chips):
    keys = {"waveform.model": "barker", "waveform.chips": chips}
    code = load_scenario("receiver", keys).waveform.samples()
    assert np.abs(np.correlate(code, code, "full")[: chips - 1]).max() == pytest.approx(1 / chips)
    held = load_scenario("receiver", keys | {"waveform.length_s": chips * 3e-7}).waveform.samples()
    assert np.allclose(held, code.repeat(3) / np.sqrt(3))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"radar.prf_hz": 3000}, "nearest: 9999000 and 10002000, or a PRF of 2999.40011998 or 3000.30003"),
        ({"radar.prf_hz": 2e7}, "nearest: 20000000, or a PRF of 10000000"),
        ({"radar.prf_hz": 1}, "the limit is 1,048,576"),
        ({"waveform.bandwidth_hz": -11e6}, "bandwidth_hz is wider than sample_rate_hz"),
        ({"waveform.length_s": 1e-8}, "the waveform is empty"),
        ({"waveform.length_s": 1}, "the limit is 262,144"),
        ({"waveform.length_s": float("nan")}, "finite"),
        ({"waveform": {"model": "barker", "chips": 6}}, "chips must be one of 2, 3"),
        ({"waveform": {"model": "barker", "length_s": 1e-6}}, "at least 1.3e-06"),
        ({"waveform": {"model": "file"}}, "needs file"),
        ({"waveform": {"model": "file", "i": []}}, "is empty"),
        ({"waveform": {"model": "file", "i": [0, 0]}}, "all zeros"),
        ({"waveform": {"model": "file", "i": [1, 0], "q": [1]}}, "as many entries"),
        ({"waveform.file": "pulse.npy"}, "belongs to model file"),
        ({"radar.cell_m": 16}, "14.9896, not 16"),
        ({"radar.first_range_m": 100}, "is 0 with a waveform"),
        ({"radar.prf_hz": 1e7, "radar.range_cells": 9000}, "echoes that last 9,099 pulses"),
        ({"radar.pulses_per_frame": 30000}, "times 5,000 samples a pulse"),
        ({"version": 1, "radar.frequency_hz": None}, "waveform needs version = 2"),
    ],
)
def test_refusals_name_the_cause(keys, words):
    with pytest.raises(InputError, match=words):
        load_scenario("receiver", keys)


def test_rounded_figures_are_taken():
    keys = {"radar.cell_m": 15, "radar.first_range_m": 0, "radar.prf_hz": 3000.30003}
    assert load_scenario("receiver", keys).frame_cells == 3333
    assert load_scenario({"waveform": {}}).version == 2


def sigmf(path, rate=10e6):
    PULSE.tofile(path.with_suffix(".sigmf-data"))
    path.write_text(json.dumps({"global": {"core:datatype": "cf32_le", "core:sample_rate": rate}}))


def scenario_with(folder, name, more=""):
    path = folder / "radar.toml"
    path.write_text(
        f'seed = 1\n[radar]\nrange_cells = 9\n[waveform]\nmodel = "file"\nfile = "{name}"\n{more}'
    )
    return path


@pytest.mark.parametrize(
    ("name", "write", "more"),
    [
        ("a.npy", lambda path: np.save(path, PULSE.astype(complex)), ""),
        ("row.npy", lambda path: np.save(path, PULSE[None]), ""),
        ("pairs.npy", lambda path: np.save(path, PAIRS), ""),
        ("rows.npy", lambda path: np.save(path, PAIRS.T), ""),
        ("a.mat", lambda path: io.savemat(path, {"tx": PULSE, "fs": 10e6}), ""),
        ("two.mat", lambda path: io.savemat(path, {"tx": PULSE, "rx": PULSE[:9]}), 'variable = "tx"'),
        ("a.csv", lambda path: np.savetxt(path, PAIRS, delimiter=",", header="I,Q"), ""),
        ("b.csv", lambda path: np.savetxt(path, np.tile(PAIRS[:, ::-1], 2)), "columns = [2, 3]"),
        ("a.bin", lambda path: PULSE.astype(complex).tofile(path), 'sample_type = "cf64"'),
        ("a.wav", lambda path: wavfile.write(path, 10_000_000, PAIRS), ""),
        ("a.sigmf-meta", sigmf, ""),
    ],
)
def test_a_file_of_any_format_gives_its_samples(tmp_path, name, write, more, caplog):
    write(tmp_path / name)
    waveform = load_scenario(scenario_with(tmp_path, name, more)).waveform
    assert np.allclose(waveform.samples(), PULSE / np.linalg.norm(PULSE), atol=1e-7)
    assert "PRF" not in caplog.text


@pytest.mark.parametrize(
    ("name", "write", "words"),
    [
        ("a.sigmf-meta", lambda path: sigmf(path, 20e6), "sampled at 20000000 Hz"),
        ("a.mat", lambda path: io.savemat(path, {"tx": PULSE, "Fs": 5e6}), "sampled at 5000000 Hz"),
        (
            "two.mat",
            lambda path: io.savemat(path, {"tx": PULSE, "rx": PULSE}),
            "choose with waveform.variable",
        ),
        ("a.npy", lambda path: np.save(path, PULSE.reshape(-1, 2)), "32 x 2 samples"),
        ("a.npy", lambda path: np.save(path, PULSE[:0]), "no array of samples"),
        ("a.npy", lambda path: np.save(path, 0 * PULSE), "all zeros"),
        ("a.npy", lambda path: np.save(path, [1j, np.nan]), "sample 1 of .* is not finite"),
        ("a.npy", lambda path: np.save(path, np.ones(300_000, "c8")), "the limit is 262,144"),
        ("a.bin", PULSE.tofile, "give waveform.sample_type"),
        ("a.npy", lambda path: None, "No such file"),
    ],
)
def test_a_file_that_is_no_waveform_is_refused(tmp_path, name, write, words):
    write(tmp_path / name)
    with pytest.raises(InputError, match=words):
        load_scenario(scenario_with(tmp_path, name))


def test_the_manifest_stands_alone_and_may_name_no_file(tmp_path):
    np.save(tmp_path / "code.npy", [1, 1, -1])
    source = ClutterSource(scenario_with(tmp_path, "code.npy"))
    manifest = json.loads(json.dumps(source.manifest()))
    assert "code.npy" not in json.dumps(manifest)
    assert np.array_equal(ClutterSource(manifest).read(3), source.read(3))
    assert load_scenario(manifest, {"waveform.model": "impulse"}).waveform.length == 1
    manifest["scenario"]["waveform"] = {"model": "file", "file": str(tmp_path / "code.npy")}
    with pytest.raises(InputError, match="cannot stand in a manifest"):
        load_scenario(manifest)
