"""`verify` fails a rough texture where the scenario promises a smooth one, and elsewhere gives the figure."""

import numpy as np
import pytest

from cluttercast import load_scenario
from cluttercast.verify import verify
from cluttercast.verify.meters.roughness import EQUAL, SKEW
from support.foreign_lines import RIGHT, WRONG
from support.foreign_seas import saved
from support.seas import PULSES, QUICK, named, read

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def k_sea(**more):
    return load_scenario("k-sea", {**QUICK, "texture.acf.decorrelation_s": 0.3, "seed": 1, **more})


@pytest.mark.parametrize(("name", "check"), [("smooth texture", SKEW), ("smooth IQ", f"{SKEW} through IQ")])
def test_a_smooth_texture_from_elsewhere_passes(tmp_path, name, check):
    scenario, make = RIGHT[name]
    result = verify(scenario, saved(tmp_path / "a.npy", make(np.random.default_rng(1))))
    assert result.passed, str(result)
    assert check in named(result, "pass")


@pytest.mark.parametrize("name", ["sawtooth texture", "sawtooth IQ", "rectangles"])
def test_a_rough_texture_fails_though_its_law_and_acf_are_right(tmp_path, name):
    scenario, make, check = WRONG[name]
    result = verify(scenario, saved(tmp_path / "a.npy", make(np.random.default_rng(1))))
    assert named(result, "fail") == {check}


def test_our_own_smooth_texture_passes():
    result = verify(k_sea(), pulses=PULSES)
    assert result.passed, str(result)
    assert {SKEW, EQUAL} <= named(result, "pass")


@pytest.mark.parametrize("rough", [{"version": 1}, {"texture.method": "ar"}])
def test_our_own_sawtooth_passes_only_where_it_was_asked_for(tmp_path, rough):
    result = verify(k_sea(**rough), pulses=PULSES)
    (skew,) = [check for check in result.checks if check.name == SKEW]
    assert (result.verdict, skew.status) == ("pass", "not checked"), str(result)
    assert skew.measured > 1
    path = saved(tmp_path / "a.npy", read(k_sea(**rough)))
    assert named(verify(k_sea(), path), "fail") == {f"{SKEW} through IQ"}
