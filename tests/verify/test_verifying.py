"""`verify` passes correct sources, catches faults, and says what it could not judge."""

import json
import tracemalloc
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cluttercast import ClutterSource, load_scenario
from cluttercast.verify import verify
from cluttercast.verify.page import report
from support import seas
from support.seas import PULSES, named, read, sea

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@cache
def generated(name):
    return verify(sea(name), pulses=PULSES)


@pytest.fixture
def judge(tmp_path):
    """Verify an array as a file that holds nothing but samples."""

    def run(scenario, samples):
        np.save(tmp_path / "bare.npy", samples)
        return verify(scenario, tmp_path / "bare.npy")

    return run


@pytest.mark.parametrize("name", seas.SEAS)
def test_a_correct_source_passes(name):
    result = generated(name)
    too_short = {"slow", "frozen in noise", "one cell", "one slow cell", "long range acf"}
    assert result.verdict == ("inconclusive" if name in too_short else "pass"), str(result)
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.parametrize("name", ["k", "pareto", "targets", "range acf", "vector ar"])
def test_nothing_is_left_unchecked_when_samples_are_plenty(name):
    beyond_theory = {"texture between channels"} if name == "vector ar" else set()
    not_promised_in_version_1 = {"texture skew", "equal cells"}
    assert named(generated(name), "not checked") == beyond_theory | not_promised_in_version_1


@pytest.mark.parametrize(
    ("name", "checks"),
    [
        ("pas", {"texture ACF", "texture ACF through IQ"}),
        ("flat", {"Doppler centre", "Doppler width", "breaks", "frame joins"}),
        ("one slow cell", {"texture law", "texture ACF", "intensity law", "intensity tail", "breaks"}),
    ],
)
def test_what_cannot_be_judged_is_not_passed(name, checks):
    assert checks <= named(generated(name), "not checked")


@pytest.mark.parametrize("name", ["ptas", "k"])
@pytest.mark.parametrize(
    ("fault", "check"),
    [
        (seas.texture_not_rooted, "intensity tail"),
        (seas.width_off, "Doppler width"),
        (seas.speckle_reset, "frame joins"),
        (seas.texture_reset, "texture ACF through IQ"),
        (seas.frame_dropped, "breaks"),
    ],
)
def test_a_fault_in_a_bare_recording_is_caught(judge, name, fault, check):
    assert check in named(judge(sea(name), fault(sea(name))), "fail")


def test_a_fault_in_the_generator_is_caught(monkeypatch):
    honest = ClutterSource.read

    def forgetful(self, pulses):
        self.skip(1000)
        return honest(self, pulses)

    monkeypatch.setattr(ClutterSource, "read", forgetful)
    failed = named(verify(sea("k", **{"radar.range_cells": 256}), pulses=4096), "fail")
    assert {"frame joins", "texture ACF"} <= failed


@pytest.mark.parametrize(
    ("name", "wrong", "check"),
    [
        ("k", {"speckle.doppler_std_hz": 27}, "Doppler width"),
        ("one cell", {"speckle.doppler_std_hz": 40}, "Doppler width"),
        ("frozen speckle", {"speckle.doppler_std_hz": 1}, "Doppler width"),
        ("flat", {"speckle.doppler_std_hz": 200}, "Doppler spectrum"),
        ("k", {"speckle.doppler_hz": -30}, "Doppler centre"),
        ("k", {"speckle.doppler_hz": 32}, "Doppler centre"),
        ("k", {"noise.cnr_db": 20}, "Doppler spectrum"),
        ("coupled", {"speckle.doppler_per_intensity_hz": 0}, "Doppler spectrum"),
        ("k", {"clutter.power_db": 1}, "mean power"),
        ("pas", {"clutter.power_db": 3}, "intensity law"),
        ("k", {"texture.shape": 2}, "intensity law"),
        ("rayleigh", {"texture.law": "gamma", "texture.shape": 20}, "intensity tail"),
        ("k", {"texture.acf.decorrelation_s": 0.2}, "texture ACF through IQ"),
        ("range acf", {"texture.range_acf.length_cells": 1}, "range ACF through IQ"),
        ("profile", {"clutter.edge": [{"cell": 80, "step_db": 12}]}, "range profile"),
        ("channels", {"speckle.correlation_phase_deg": -20}, "speckle between channels"),
        ("targets", {"target": [{**seas.TARGETS[0], "scr_db": 12}, *seas.TARGETS[1:]]}, "target power"),
        (
            "targets",
            {"target": [{**seas.TARGETS[0], "doppler_hz": 120}, *seas.TARGETS[1:]]},
            "target Doppler",
        ),
        ("changes", {"change": seas.CHANGES[:2]}, "mean power"),
    ],
)
def test_samples_of_another_scenario_fail(judge, name, wrong, check):
    assert check in named(judge(sea(name), read(sea(name, **wrong))), "fail")


def test_a_break_is_located_in_few_cells(judge):
    scenario = sea(**{"radar.range_cells": 24})
    (breaks,) = [
        check for check in judge(scenario, seas.frame_dropped(scenario)).checks if check.status == "fail"
    ]
    assert breaks.note.endswith(f"pulse {40 * 64}")


def test_cells_that_share_their_speckle_fail(judge):
    iq = read(sea("rayleigh"))
    iq[:, 1::2] = iq[:, ::2]
    assert "speckle between cells" in named(judge(sea("rayleigh"), iq), "fail")


@pytest.mark.parametrize("value", [0, np.nan, np.inf, 3e38])
def test_samples_of_one_value_fail(judge, value):
    result = judge(sea("targets"), np.full((2048, 128), value, np.complex64))
    assert result.verdict == "fail"
    assert value or "data:image/png" in report(result).html()


def test_one_bad_sample_fails_only_its_own_check(judge):
    iq = read(sea("k"))
    iq[100, 7] = np.nan
    assert named(judge(sea("k"), iq), "fail") == {"valid samples"}


def test_a_change_of_targets_does_not_hide_a_break_at_its_pulse(judge):
    scenario = sea("k", change=[{"first_pulse": 40 * 64, "set": {"target": seas.TARGETS[:1]}}])
    assert "breaks" in named(judge(scenario, seas.frame_dropped(scenario)), "fail")


def test_a_predicted_miss_is_a_miss():
    scenario = sea("swell", **{"texture.method": "ar"})
    assert {"fit", "texture law"} <= named(verify(scenario, pulses=PULSES), "fail")
    assert "fit" in named(verify(scenario, pulses=2), "fail")


def test_a_miss_is_stated_for_a_bare_file_and_fails_it_if_the_seed_made_it(judge):
    scenario = sea("swell", **{"texture.method": "ar"})
    assert "fit" in named(judge(scenario, read(scenario, 64)), "fail")
    unknown = judge(load_scenario(scenario, {"seed": 2}), read(scenario, 64))
    assert "fit" in named(unknown, "not checked")
    assert "CDF is off" in str(unknown)


def test_a_miss_is_logged_once(caplog):
    scenario = sea("swell", **{"texture.method": "ar", "target": seas.TARGETS})
    verify(scenario, pulses=2)
    assert sum("CDF is off" in message for message in caplog.messages) == 1


def test_memory_does_not_grow_with_length():
    def peak(pulses):
        tracemalloc.start()
        try:
            verify(sea("k"), pulses=pulses)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(8 * PULSES) < 1.2 * peak(2 * PULSES)


@settings(max_examples=30)
@given(
    name=st.sampled_from(["k", "rayleigh", "frozen speckle", "channels", "range acf", "pareto"]),
    pulses=st.sampled_from([1, 2, 3, 17, 65, 500]),
    cells=st.sampled_from([1, 2, 3, 40]),
    frame=st.sampled_from([1, 7, 64, 100_000]),
)
def test_short_runs_of_any_shape_do_not_fail(name, pulses, cells, frame):
    scenario = load_scenario(sea(name), {"radar.range_cells": cells, "radar.pulses_per_frame": frame})
    result = verify(scenario, pulses=pulses)
    assert result.verdict != "fail", str(result)
    assert result.pulses == pulses
