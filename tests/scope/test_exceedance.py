"""With white texture and speckle the samples are independent, so the counts are binomial."""

import numpy as np
import pytest
from scipy import special

from cluttercast import ClutterSource
from support.scenes import WHITE, gamma, scenario_with
from support.scopes import Watcher

SLOPE = {"profile": {"exponent": 4}, "edge": [{"cell": 100, "step_db": 12}]}
BARKER = {"sample_rate_hz": 300e3, "model": "barker", "length_s": 13 / 300e3}


def source_of(texture, shard=None, **tables):
    scenario = scenario_with(256, version=2, texture=texture, speckle={"doppler_std_hz": 2000}, **tables)
    return ClutterSource(scenario, cells=shard, quiet=True)


def curves_of(source, looks=20, **options):
    watcher = Watcher(source, **options)
    return [watcher.look(2, 128) for _ in range(looks)][-1]["exceedance"]


def assert_counts_follow(curves, shares, correlation=1):
    expected = curves["samples"] * np.array(shares)
    assert curves["samples"] > 100_000
    assert np.all(np.abs(curves["above"] - expected) < 4.5 * np.sqrt(correlation * expected) + 2)


def test_a_k_sea_follows_its_closed_form_whatever_its_profile_and_targets():
    targets = [{"cell": 7, "scr_db": 25}, {"cell": 20, "scr_db": 25, "cells_per_s": 40}]
    curves = curves_of(source_of(gamma(1, acf=WHITE), clutter=SLOPE, target=targets))
    root = 2 * np.sqrt(10 ** (np.array(curves["levels_db"]) / 10))
    np.testing.assert_allclose(curves["theory"], root * special.k1(root), rtol=1e-3, atol=1e-12)
    assert_counts_follow(curves, root * special.k1(root))


@pytest.mark.parametrize("scale", [None, 0.01])
def test_the_theory_allows_for_noise_wind_channels_and_changes_of_power(scale):
    source = source_of(
        gamma(0.5, acf=WHITE),
        clutter=SLOPE,
        noise={"cnr_db": 10},
        antenna={"rpm": 200, "beamwidth_deg": 0.5},
        wind={"upwind_db": 12},
        channel=[{}, {"power_db": -4}],
    )
    for number in range(1, 50):
        source.change({"clutter.power_db": -9 * (number % 3)}, first_pulse=101 * number)
    curves = curves_of(source, channel=1, scale=scale)
    assert_counts_follow(curves, curves["theory"])


def test_new_noise_starts_the_count_again():
    watcher = Watcher(source := source_of(gamma(0.5, acf=WHITE)))
    before = [watcher.look(2, 128) for _ in range(3)][-1]["exceedance"]
    source.change({"noise.cnr_db": -30})
    after = watcher.look(2, 128)["exceedance"]
    assert after["samples"] == before["samples"] / 3
    assert after["theory"][15] == pytest.approx(np.exp(-(10**0.5)), rel=0.01)


@pytest.mark.parametrize("shard", [None, (20, 200)])
def test_compressed_pulses_without_texture_are_rayleigh_about_their_own_mean(shard):
    tables = {"waveform": BARKER, "clutter": SLOPE, "noise": {"cnr_db": 20}}
    source = source_of({"law": "constant"}, shard, target=[{"cell": 60, "scr_db": 40}], **tables)
    curves = curves_of(source)
    rayleigh = np.exp(-(10 ** (np.array(curves["levels_db"]) / 10)))
    np.testing.assert_allclose(curves["theory"], rayleigh, atol=1e-12)
    assert_counts_follow(curves, rayleigh, correlation=1.2)


def test_compressed_pulses_of_a_textured_sea_have_no_theory():
    curves = curves_of(source_of(gamma(1), waveform=BARKER), looks=1)
    assert (curves["theory"], "sums the textures" in curves["caveat"]) == (None, True)
