"""`verify` on swell and scanning. tests/benchmarks/verify_errors.py runs more cases, and more seeds."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cluttercast import ClutterSource, load_scenario
from cluttercast.model.beam import Beam
from cluttercast.recording import create_recording
from cluttercast.verify import verify
from cluttercast.verify.crests import CrestFit
from cluttercast.verify.page import report
from cluttercast.verify.sweep import Sweep
from support import scanning_seas
from support.foreign_seas import saved
from support.receivers import receiver
from support.scanning_seas import FAULTS, PULSES, sea
from support.seas import named
from support.swells import deep_water

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def row(result, name):
    return next(check for check in result.checks if check.name == name)


def test_a_ship_s_recording_passes_by_its_manifest_with_the_textbook_figures(tmp_path):
    source, path = ClutterSource(sea("ship")), tmp_path / "a.sigmf-meta"
    with create_recording(path, prf_hz=400, manifest=source.manifest()) as writer:
        writer.write(source.read(PULSES))
    result = verify(samples=path)
    assert result.passed, str(result)
    of_the_sea = {"wave speed", "wave length", "wave direction", "texture after a turn through IQ"}
    of_the_beam = {"scan broadening", "Doppler by bearing", "power by bearing", "target power"}
    assert of_the_sea | of_the_beam <= named(result, "pass")
    assert row(result, "wave speed").measured == pytest.approx(deep_water(5)[1], rel=0.04)
    assert row(result, "scan broadening").measured == pytest.approx(np.hypot(15, 0.265 * 180 / 3), rel=0.01)


def test_a_staring_swell_passes_and_is_drawn():
    result = verify(sea("staring ship"), pulses=PULSES)
    assert not named(result, "fail"), str(result)
    assert row(result, "wave speed").measured == pytest.approx(deep_water(5)[1], rel=0.04)
    speed_alone = replace(result, checks=(row(result, "wave speed"),), pictures=())
    assert "Wave speed: pass" in report(speed_alone).html()


@pytest.mark.parametrize("name", ["aircraft", "gale"])
def test_a_width_or_a_noise_that_swings_far_fails_nothing(name):
    result = verify(sea(name), pulses=PULSES // 2)
    assert not named(result, "fail"), str(result)
    assert {"Doppler spectrum", "intensity law"} <= named(result, "pass")


def test_waves_are_followed_through_changes_that_come_more_often_than_the_beam():
    changes = [{"first_pulse": n * 500, "set": {"clutter": {"power_db": n % 3}}} for n in range(1, 12)]
    result = verify(sea("slow texture", change=changes), pulses=6000)
    assert not named(result, "fail"), str(result)
    assert "wave speed" in named(result, "pass")


def test_channels_with_textures_of_their_own_lie_on_one_swell():
    result = verify(sea("slow texture", channel=[{}, {"law": "gamma", "shape": 1}]), pulses=PULSES // 2)
    assert not named(result, "fail"), str(result)


@pytest.mark.parametrize(
    "fault",
    [
        "period 20% short, staring",
        "swell reversed, ship",
        "swell stands, staring",
        "texture too slow",
        "rpm 25% low",
        "no wind in the Doppler",
        "no wind in the power",
    ],
)
def test_a_planted_fault_fails_the_check_that_is_there_for_it(tmp_path, fault):
    name, make, meant = FAULTS[fault]
    result = verify(sea(name), saved(tmp_path / "a.npy", make(sea(name))))
    assert meant in named(result, "fail"), str(result)


@pytest.mark.parametrize(
    ("name", "changes", "why"),
    [
        ("along the crests", {}, "along the crests"),
        ("staring", {"radar.range_cells": 1}, "fewer than two waves"),
        ("staring", {"swell.share": 0}, "swell.share is 0"),
        ("staring", {"radar.first_range_m": 50_000}, "average it away"),
        ("ship", {}, "two whole turns"),
    ],
)
def test_a_speed_that_cannot_show_is_not_checked(name, changes, why):
    check = row(verify(sea(name, **changes), pulses=600), "wave speed")
    assert check.status == "not checked"
    assert why in check.note


def test_raw_samples_are_judged_with_the_swing_taken_out():
    tables = scanning_seas.ANTENNA | scanning_seas.WIND | {"platform": {"speed_m_s": 100}}
    boat = {"range_m": 80_000, "azimuth_deg": 100, "scr_db": 35}  # beyond the cells of no waveform
    scenario = load_scenario(receiver(100, 60, 10, texture={"law": "constant"}, **tables), {"target": [boat]})
    result = verify(scenario, pulses=6000)
    assert not named(result, "fail"), str(result)
    assert {"raw power", "raw Doppler spectrum", "raw target power"} <= named(result, "pass")


@settings(max_examples=20, derandomize=True, deadline=None)
@given(stretch=st.floats(-0.6, 0.6), veer=st.floats(-1, 1), phase=st.floats(-3, 3), local=st.floats(0, 5))
def test_crests_are_found_whatever_the_local_texture_adds(stretch, veer, phase, local):
    offsets, bearings = np.arange(-15, 16) / 2, np.arange(36) * np.pi / 18
    peak, along = np.exp(-np.abs(offsets)), np.outer(np.cos(bearings - veer), np.exp(stretch) * offsets)
    covariances = np.cos(along - phase) * np.exp(-((0.12 * along) ** 2) / 2) + local * peak + 0.3
    fit = CrestFit(offsets=offsets, bearings=bearings, strengths=np.ones(36), spread=0, local=peak)
    assert fit.of(covariances, np.ones(36)) == pytest.approx((stretch, veer, phase, 1), abs=1e-3)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(first_pulse=st.integers(0, 1 << 40), course=st.floats(0, 359))
def test_steadying_leaves_no_doppler_at_any_bearing(first_pulse, course):
    sweep = Sweep(
        Beam.of(load_scenario(sea("antenna"), {"platform": {"speed_m_s": 5, "course_deg": course}}))
    )
    bearings = sweep.bearings(first_pulse, 900)
    hertz = 2 * 5 * 3e9 / 299_792_458 * np.cos(np.radians(bearings - 0.225 - course))
    steadied = sweep.steadied(np.exp(2j * np.pi * np.cumsum(hertz) / 400)[:, None], bearings)
    assert np.abs(steadied - steadied[0]).max() < 0.01
