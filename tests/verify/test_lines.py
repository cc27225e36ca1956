"""`verify` on several Doppler lines. tests/benchmarks/verify_errors.py runs more cases, and more seeds."""

import numpy as np
import pytest

from cluttercast import ClutterSource, load_scenario
from cluttercast.recording import create_recording
from cluttercast.scenario import scenario_toml
from cluttercast.verify import verify
from cluttercast.verify.meters.components import COMPONENT_CHECKS, POWERS, SPREADS, WITH_TEXTURE
from cluttercast.verify.page import report
from support import seas
from support.foreign_lines import FAULTS, PULSES, RIGHT, SHAPE, sea, tables
from support.foreign_seas import saved
from support.seas import named, read
from support.serving import Serve

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

EDGE = {"clutter.edge": [{"cell": 70, "step_db": -12}], "noise.cnr_db": 50}


@pytest.mark.parametrize("name", ["steady", "seven", "changes"])
def test_our_own_lines_pass(name):
    result = verify(sea(name), pulses=PULSES)
    assert result.passed, str(result)
    assert {POWERS, SPREADS} <= named(result, "pass")


def test_channels_whose_shares_follow_different_textures_pass_over_an_edge():
    scenario = sea("channels", channel=[{}, {"law": "gamma", "shape": 2}], **EDGE)
    result = verify(scenario, pulses=PULSES // 4)
    assert not named(result, "fail"), str(result)
    assert {"speckle between channels", "texture between channels"} <= named(result, "pass")


def test_a_stream_is_judged_by_its_manifest_and_drawn(tmp_path):
    (tmp_path / "sea.toml").write_text(scenario_toml(sea("together")))
    with Serve(tmp_path / "sea.toml", "--pace", "free", "--frames", 128) as server:
        result = verify(samples=server.url, pulses=128 * 64, timeout_s=200)
    assert result.passed, str(result)
    assert set(COMPONENT_CHECKS) <= named(result, "pass")
    assert "Component spreads: pass" in report(result).html()


@pytest.mark.parametrize("component", ["iq", "speckle"])
def test_a_recording_is_judged_by_its_manifest(tmp_path, component):
    source, path = ClutterSource(sea("tied"), component=component), tmp_path / "a.sigmf-meta"
    with create_recording(path, prf_hz=1000, manifest=source.manifest(), component=component) as writer:
        writer.write(source.read(PULSES // 2))
    result = verify(samples=path)
    assert result.passed, str(result)
    assert {POWERS, SPREADS} <= named(result, "pass")


def test_lines_from_elsewhere_pass(tmp_path):
    scenario, make = RIGHT["three lines"]
    result = verify(scenario, saved(tmp_path / "a.npy", make(np.random.default_rng(1))))
    assert not named(result, "fail"), str(result)
    assert {POWERS, SPREADS, WITH_TEXTURE} <= named(result, "pass")


@pytest.mark.parametrize(
    "name",
    [
        "skirt missing",
        "one Gaussian of the same moments",
        "bursts 10 Hz off",
        "Bragg line 20% wider",
        "bursts 2 dB down",
        "steady shares that should vary",
        "no tie to the texture",
        "apart, not together",
        "shares 4 times as fast",
    ],
)
def test_wrong_lines_fail(tmp_path, name):
    asked, made, check = FAULTS[name]
    samples = read(load_scenario(tables(made, version=2, seed=1)), SHAPE[0])
    assert check in named(verify(tables(asked), saved(tmp_path / "a.npy", samples)), "fail")


@pytest.mark.parametrize(("pulses", "cells"), [(1, 3), (65, 128), (4096, 1)])
def test_a_short_run_is_inconclusive(pulses, cells):
    result = verify(sea("tied", **{"radar.range_cells": cells}), pulses=pulses)
    assert result.verdict == "inconclusive", str(result)


def test_shares_too_slow_for_the_run_are_inconclusive(tmp_path):
    lines = [{"doppler_hz": hertz, "spread_db": 3, "decorrelation_s": 100} for hertz in (-20, 20)]
    scenario = sea("tied", **seas.QUICK | {"radar.range_cells": 32, "speckle.component": lines})
    result = verify(scenario, saved(tmp_path / "a.npy", read(scenario)))
    assert result.verdict == "inconclusive", str(result)
    assert set(result.untested) - {"Doppler width"} == {POWERS, SPREADS}
