"""The lines that stand for a spectrum table, against the table itself and against a run's Welch spectrum."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from cluttercast import ClutterSource, load_scenario
from cluttercast.cli.main import main
from cluttercast.model import fit_model

PRF_HZ = 1000
BINS_HZ = np.fft.fftfreq(256, 1 / PRF_HZ)


def bell(hertz, centre, std):
    return np.exp(-(((hertz - centre) / std) ** 2) / 2) / (std * np.sqrt(2 * np.pi))


def decibels(power):
    with np.errstate(divide="ignore"):
        return 10 * np.log10(power)


def keys_of(hertz, levels):
    return {
        "texture.law": "constant",
        "speckle.spectrum.doppler_hz": np.asarray(hertz).tolist(),
        "speckle.spectrum.power_db": np.asarray(levels).tolist(),
    }


def fitted(hertz, levels, prf_hz=PRF_HZ):
    return fit_model(load_scenario({**keys_of(hertz, levels), "radar.prf_hz": prf_hz}))


def density_db(model, hertz):
    aliases = np.add.outer(hertz, model.scenario.radar.prf_hz * np.arange(-5, 6))
    return decibels(sum(own.power * bell(aliases, own.offset_hz, own.std_hz).sum(1) for own in model.lines))


def table_db(hertz, levels, places):
    """The density of rising rows at these places, with a total power of 1."""
    dense = np.interp(np.linspace(0, len(hertz) - 1, 200_001), np.arange(len(hertz)), hertz)
    total = np.trapezoid(10 ** (np.interp(dense, hertz, levels) / 10), dense)
    return np.interp(places, hertz, levels) - decibels(total)


def sea(hertz):
    return bell(hertz, 30, 20) + 0.1 * bell(hertz, 120, 50) + 2e-6


@pytest.mark.parametrize(
    ("hertz", "centre", "std"),
    [
        (BINS_HZ, 40, 25),
        (BINS_HZ, 480, 25),
        (BINS_HZ % PRF_HZ, -10, 25),
        (BINS_HZ, 100, 200),
        (np.arange(-500, 501, 40), 20, 30),
        (np.arange(-100, 101, 5), 0, 25),
    ],
)
def test_one_gaussian_is_one_line(hertz, centre, std):
    power = sum(bell(hertz, centre + turn * PRF_HZ, std) for turn in range(-2, 3))
    (line,) = fitted(hertz, decibels(power)).lines
    assert (line.offset_hz, line.std_hz) == pytest.approx((centre, std), abs=0.01 * std)


def test_peaks_keep_their_shares_when_they_alias():
    hertz = np.linspace(-1500, 1500, 601)
    lines = fitted(hertz, decibels(0.9 * bell(hertz, 700, 60) + 0.1 * bell(hertz, -900, 30))).lines
    found = [(own.offset_hz, own.std_hz, own.power) for own in lines]
    np.testing.assert_allclose(found, [(-300, 60, 0.9), (100, 30, 0.1)], rtol=0.01)


SKIRT_HZ = np.linspace(-500, 500, 2001)
NARROW_HZ = np.linspace(-30, 30, 241)


@pytest.mark.parametrize(
    ("hertz", "levels", "prf_hz", "most_lines"),
    [
        (SKIRT_HZ, -decibels(1 + np.abs(SKIRT_HZ / 5) ** 3), PRF_HZ, 8),
        (SKIRT_HZ, decibels(sea(SKIRT_HZ)), PRF_HZ, 3),
        (NARROW_HZ, -decibels(1 + NARROW_HZ**4), 1e9, 8),
        ([-500, 500], [0, 0], PRF_HZ, 1),
        ([-250, 250], [0, 0], PRF_HZ, 24),
        ([0, 300], [0, -40], PRF_HZ, 20),
        ([-200, -30, -10, 10, 30, 200], [-50, -10, 0, 0, -10, -50], PRF_HZ, 20),
    ],
)
def test_the_lines_follow_the_table_and_end_with_it(hertz, levels, prf_hz, most_lines):
    model, margin = fitted(hertz, levels, prf_hz), 0.03 * np.ptp(hertz)
    assert (model.misses, len(model.lines) <= most_lines) == ([], True)
    inside = np.linspace(hertz[0] + margin, hertz[-1] - margin, 3001)
    wanted = table_db(hertz, levels, inside)
    # The stated error is of bands about a row wide, so single points may stray a little further.
    assert np.abs(density_db(model, inside) - wanted).max() < model.spectrum.error_db + 0.4
    assert model.spectrum.error_db <= 0.5
    if np.ptp(hertz) < prf_hz:
        assert density_db(model, np.array([hertz[0] - margin, hertz[-1] + margin])).max() < wanted.max() - 59


def test_a_lone_row_among_zeros_has_the_power_of_its_bin():
    power = 100.0 * (BINS_HZ[-60] == BINS_HZ) + 1.0 * (np.abs(BINS_HZ - BINS_HZ[40]) < 50)
    model = fitted(BINS_HZ, decibels(power))
    (spike,) = (line for line in model.lines if line.offset_hz < 0)
    assert model.misses == []
    assert spike.power == pytest.approx(100 / power.sum(), rel=0.02)
    assert abs(spike.offset_hz - BINS_HZ[-60]) + spike.std_hz < BINS_HZ[1] / 2


def test_a_deep_floor_that_holds_much_of_the_power_is_kept():
    hertz, levels = [-5e7, -30, 0, 30, 5e7], [-70, -70, 0, -70, -70]
    places = np.array([-3e7, 5, 1e5])
    found = density_db(fitted(hertz, levels, 1e8), places)
    assert found == pytest.approx(table_db(hertz, levels, places), abs=0.6)


@pytest.mark.parametrize("padding", [1, 4])
def test_a_periodogram_gives_the_spectrum_behind_it(padding):
    hertz, rng = np.fft.fftfreq(4096, 1 / PRF_HZ), np.random.default_rng(1)
    series = np.fft.ifft(np.sqrt(sea(hertz)) * ([1, 1j] @ rng.normal(size=(2, 4096))))
    rows_hz, power = signal.periodogram(series, PRF_HZ, "hann", 4096 * padding, False, return_onesided=False)
    model = fitted(rows_hz, decibels(power))
    assert (model.misses, len(model.lines) <= 4) == ([], True)
    assert "scatter" in model.summary(terms=True)["remarks"][0]
    # The narrow line has some 100 independent rows, which fix its level to 0.43 dB. Its centre and its width
    # each add as much variance on its skirts.
    misses = density_db(model, hertz) - decibels(sea(hertz) / 1.102)
    assert np.abs(misses).max() < 4 * 0.43 * np.sqrt(3)
    assert misses.std() < 0.43 * np.sqrt(3)


@pytest.mark.parametrize("noise_db", [0, 0.3])
def test_a_table_with_too_much_detail_is_a_stated_miss(noise_db):
    hertz = np.fft.fftfreq(1024, 1 / PRF_HZ)
    levels = decibels(sum(bell(hertz, centre, 2) for centre in range(-480, 500, 20)) + 1e-5)
    model = fitted(hertz, levels + noise_db * np.random.default_rng(2).normal(size=1024))
    assert len(model.lines) <= 32
    assert model.summary()["spectrum_error_db"] > 10
    assert ["off its table" in miss for miss in model.misses] == [True]


def test_a_table_has_the_same_lines_for_ever():
    """A stored seed keeps its samples only while these stay."""
    lines = fitted([-300, 0, 300], [-60, 0, -60]).lines
    assert [(own.offset_hz, own.std_hz, round(own.power, 4)) for own in lines] == [
        (0.0, 7.643, 0.1633),
        (0.0, 20.65, 0.4213),
        (0.0, 37.11, 0.322),
        (0.0, 55.87, 0.0869),
        (0.0, 78.4, 0.0065),
    ]


@settings(max_examples=3, derandomize=True, deadline=None)
@given(
    st.dictionaries(st.integers(-49, 49), st.integers(-50, 0), min_size=2, max_size=6),
    st.sampled_from([1e3, 1e6]),
)
def test_any_drawn_table_is_held_whatever_its_order_and_last_digits(rows, prf_hz):
    hertz, levels = np.array(sorted(rows.items()), float).T * [[10], [1]]
    model, middles = fitted(hertz, levels, prf_hz), (hertz[:-1] + hertz[1:]) / 2
    assert sum(line.power for line in model.lines) == pytest.approx(1)
    assert model.misses == []
    assert density_db(model, middles) == pytest.approx(table_db(hertz, levels, middles), abs=1.5)
    nudged = levels + 17 + 1e-13 * np.cos(hertz)
    assert fitted(hertz[::-1], nudged[::-1], prf_hz).lines == model.lines


@pytest.mark.parametrize("live", [False, True])
def test_a_run_has_the_spectrum_of_its_table_shifted(live):
    hertz = np.sort(BINS_HZ)
    power = 1 / (1 + np.abs((hertz - 50) / 30) ** 4) + 0.01 * bell(hertz, -200, 25) / bell(0, 0, 25) + 1e-4
    keys = {**keys_of(hertz, decibels(power)), "seed": 1, "radar.range_cells": 64, "clutter.power_db": 10}
    shift = {"speckle.doppler_hz": 32 * BINS_HZ[1]}
    with ClutterSource(load_scenario(keys if live else keys | shift)) as source:
        if live:
            source.change(shift)
        samples, error_db = source.read(16384), source.model.spectrum.error_db
    _, found = signal.welch(samples, PRF_HZ, "hann", 256, 0, detrend=False, return_onesided=False, axis=0)
    wanted = 10 * np.roll(power, 32) / (power.sum() * BINS_HZ[1])
    misses = decibels(np.fft.fftshift(found.mean(axis=1)) / wanted)
    assert np.abs(misses).max() < error_db + 4.5 * 4.34 / np.sqrt(64 * 64)


def test_a_manifest_needs_no_file_and_a_snapshot_resumes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("s.txt", np.column_stack([BINS_HZ, decibels(sea(BINS_HZ))]))
    keys = {"seed": 1, "radar.range_cells": 4, "texture.law": "constant", "speckle.spectrum.file": "s.txt"}
    with ClutterSource(load_scenario(keys)) as source:
        first, snapshot, second = source.read(100), source.snapshot(), source.read(100)
        (tmp_path / "run.json").write_text(json.dumps(source.manifest()))
    (tmp_path / "s.txt").unlink()
    assert main(["render", "run.json", "--pulses", "200", "-o", "again.npy"]) == 0
    np.testing.assert_array_equal(np.load("again.npy"), np.concatenate([first, second]))
    with ClutterSource(load_scenario("run.json")) as resumed:
        resumed.restore(snapshot)
        np.testing.assert_array_equal(resumed.read(100), second)


def test_fit_lists_the_lines_and_the_error(capsys):
    keys = keys_of(BINS_HZ, decibels(0.8 * bell(BINS_HZ, -100, 15) + 0.2 * bell(BINS_HZ, 150, 40)))
    flags = [f"--set={key}={value}" for key, value in keys.items()] + ["--set=speckle.doppler_hz=10"]
    assert main(["fit", *flags, "--json"]) == 0
    fit = json.loads(capsys.readouterr().out)
    found = [(own["doppler_hz"], own["doppler_std_hz"], own["share"]) for own in fit["speckle"]["lines"]]
    np.testing.assert_allclose(found, [(-90, 15, 0.8), (160, 40, 0.2)], rtol=0.01)
    main(["fit", *flags])
    text = capsys.readouterr().out
    assert f"spectrum error   {fit['spectrum_error_db']:.2f} dB" in text
    assert f"2 lines, {fit['speckle']['taps']} taps in all" in text


def test_fit_lists_components_and_counts_the_taps_of_all():
    def described(speckle):
        return fit_model(load_scenario({"texture.law": "constant", "speckle": speckle})).summary()["speckle"]

    narrow, wide = (described({"doppler_std_hz": width}) for width in (5, 50))
    assert list(narrow) == ["pulses_per_noise_sample", "taps"]
    both = described({"component": [{"doppler_std_hz": 5, "power_db": 10}, {"doppler_std_hz": 50}]})
    assert [own["share"] for own in both.pop("lines")] == pytest.approx([10 / 11, 1 / 11])
    assert both == wide | {"taps": narrow["taps"] + wide["taps"]}
