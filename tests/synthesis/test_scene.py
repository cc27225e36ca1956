import numpy as np
import pytest
from scipy import stats

from cluttercast import ClutterSource, InputError
from support.scenes import LINES, WHITE, gamma, scenario_with, source_with

RAYLEIGH = {"law": "constant"}
TONE = {"doppler_std_hz": 0}


def echoes(pulses, *targets, cells=16, **tables):
    """The targets alone, over clutter of unit power, and their source."""
    source = source_with(cells, target=targets, **tables)
    return source.read(pulses) - source_with(cells, **tables).read(pulses), source


@pytest.mark.parametrize("lines", [None, LINES], ids=["one line", "lines"])
def test_clutter_is_root_texture_times_speckle(lines):
    tables = {
        "texture": gamma(0.7, scale=5),
        "speckle": {"doppler_per_intensity_hz": 9, "component": lines},
        "clutter": {"power_db": 20},
    }
    iq, texture, speckle = (
        source_with(40, part, **tables).read(900) for part in ("iq", "texture", "speckle")
    )
    assert (iq.dtype, texture.dtype, iq.shape) == (np.complex64, np.float32, (900, 40))
    np.testing.assert_allclose(iq, 10 * np.sqrt(texture / 3.5) * speckle, rtol=1e-5)


def test_the_intensity_has_the_moments_of_the_k_law():
    intensity = np.abs(source_with(4096, texture=gamma(2, acf=WHITE)).read(2000)) ** 2
    assert intensity.mean(dtype=float) == pytest.approx(1, abs=0.005)
    assert np.mean(intensity**2, dtype=float) == pytest.approx(2 * (1 + 1 / 2), rel=0.015)


def test_noise_is_white_has_its_power_and_leaves_the_clutter_alone():
    tables = {"clutter": {"power_db": 10}}
    noise = source_with(512, noise={"cnr_db": 13}, **tables).read(1000) - source_with(512, **tables).read(
        1000
    )
    power = 10**-0.3
    assert stats.kstest(np.abs(noise.ravel()) ** 2 / power, "expon").pvalue > 0.001
    assert abs(np.mean(noise[1:] * noise[:-1].conj())) / power < 3 / np.sqrt(noise.size)


@pytest.mark.parametrize(
    ("clutter", "gains_db"),
    [
        (
            {"profile": {"exponent": 4, "first_range_m": 100, "cell_m": 50}},
            -40 * np.log10([1, 1.5, 2, 2.5, 3]),
        ),
        ({"profile": {"model": "table", "cells": [1, 3], "gains_db": [2, -4]}}, [2, 2, -1, -4, -4]),
        ({"edge": [{"cell": 4, "step_db": -3}, {"cell": 2, "step_db": 10}]}, [0, 0, 10, 10, 7]),
    ],
)
def test_profiles_and_edges_scale_each_cell(clutter, gains_db):
    ratio = source_with(5, clutter=clutter).read(3) / source_with(5).read(3)
    np.testing.assert_allclose(ratio, np.tile(10 ** (np.array(gains_db) / 20), (3, 1)), rtol=1e-5)


def test_each_cells_doppler_follows_its_texture_with_continuous_phase():
    tables = {
        "texture": gamma(1, scale=2),
        "speckle": {**TONE, "doppler_hz": 40, "doppler_per_intensity_hz": 25},
    }
    source = source_with(30, "speckle", **tables)
    z = np.concatenate([source.read(64) for _ in range(50)])
    texture = source_with(30, "texture", **tables).read(len(z))
    measured_hz = np.angle(z[1:] * z[:-1].conj()) * 1000 / (2 * np.pi)
    np.testing.assert_allclose(measured_hz, 40 + 25 * (texture[:-1] / 2 - 1), atol=1e-3)


def test_a_live_change_takes_effect_at_its_pulse_with_continuous_phase():
    source = source_with(2, texture=RAYLEIGH, speckle={**TONE, "doppler_hz": 33})
    before = source.read(101)
    assert source.change({"speckle.doppler_hz": -210, "clutter": {"power_db": 6}}) == 101
    x = np.concatenate([before, source.read(50) / 10**0.3])
    wanted = np.exp(2j * np.pi * np.where(np.arange(150) < 101, 0.033, -0.21))
    np.testing.assert_allclose(x[1:, 0] / x[:-1, 0], wanted, atol=1e-5)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"clutter.power_db": 3, "texture.alpha": 0.5}, "cannot change live"),
        ({"clutter.power_db": float("nan")}, r"clutter\.power_db"),
        ({"target": [{"cell": 64}]}, r"target\[0\]\.cell"),
        ({}, "no key"),
        ([1], "table"),
    ],
)
def test_a_refused_change_alters_nothing(change, cause):
    source = source_with()
    with pytest.raises(InputError, match=cause):
        source.change(change)
    assert source.manifest() == source_with().manifest()
    assert np.array_equal(source.read(20), source_with().read(20))


def test_a_steady_target_has_its_power_doppler_times_and_truth():
    target = {"cell": 9, "doppler_hz": -120, "scr_db": 14, "start_s": 0.1, "end_s": 0.3}
    echo, source = echoes(400, target, clutter={"power_db": -4, "edge": [{"cell": 5, "step_db": 10}]})
    pulses, cells = np.nonzero(echo)
    assert (pulses.tolist(), set(cells)) == (list(range(100, 300)), {9})
    np.testing.assert_allclose(np.abs(echo[100:300, 9]), 10, rtol=1e-5)
    np.testing.assert_allclose(echo[101:300, 9] / echo[100:299, 9], np.exp(-0.24j * np.pi), atol=1e-5)
    truth = {
        "id": 0,
        "cell": 9,
        "first_pulse": 100,
        "pulses": 28,
        "doppler_hz": -120,
        "scr_db": 14,
        "swerling": 0,
    }
    assert source.truth(64, 64) == [{**truth, "power": pytest.approx(100)}]
    assert source.truth(0, 64) == []


def test_truth_follows_a_moving_target_until_it_leaves():
    echo, source = echoes(600, {"cell": 3, "cells_per_s": -10, "swerling": 2})
    truth = source.truth(0, 600)
    assert [(entry["cell"], entry["pulses"]) for entry in truth] == [(3, 51), (2, 100), (1, 100), (0, 100)]
    for entry in truth:
        stay = echo[entry["first_pulse"] :][: entry["pulses"], entry["cell"]]
        assert np.mean(np.abs(stay) ** 2) == pytest.approx(entry["power"], rel=1e-4)
    assert np.count_nonzero(echo) == 351


@pytest.mark.parametrize(("swerling", "shape", "held"), [(1, 1, 4), (2, 1, 1), (3, 2, 4), (4, 2, 1)])
def test_swerling_targets_fluctuate_by_their_law_and_pace(swerling, shape, held):
    echo, _ = echoes(80_000, {"swerling": swerling, "scr_db": 20, "dwell_pulses": 4}, cells=1)
    power = np.abs(echo.reshape(-1, held)) ** 2 / 100
    np.testing.assert_allclose(power, np.repeat(power[:, :1], held, axis=1), rtol=1e-3, atol=1e-6)
    assert stats.kstest(power[:, 0], stats.gamma(shape, scale=1 / shape).cdf).pvalue > 0.001
    assert abs(np.corrcoef(power[1:, 0], power[:-1, 0])[0, 1]) < 4 / np.sqrt(len(power))


def test_injection_adds_the_next_pulses_and_leaves_its_input():
    source, iq = source_with(8), np.full((5, 8), 2 - 1j, np.complex64)
    out = np.concatenate([source.inject(iq), source.inject(iq)])
    assert np.array_equal(out, source_with(8).read(10) + np.complex64(2 - 1j))
    assert (iq == 2 - 1j).all()
    for wrong, cause in ((iq.T, "shape"), (iq.real, "complex")):
        with pytest.raises(InputError, match=cause):
            source.inject(wrong)
    assert source.position == 10


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: source_with().read(-1), "pulses"),
        (lambda: source_with().read(1.5), "whole number"),
        (lambda: ClutterSource(scenario_with(), threads=0), "threads"),
        (lambda: ClutterSource(scenario_with(), cells=(60, 70)), "0:64"),
        (lambda: ClutterSource(scenario_with(), component="noise"), "component"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
