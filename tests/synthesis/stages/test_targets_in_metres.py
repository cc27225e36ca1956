"""Targets with a range, a course and a speed, against plain geometry."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cluttercast import ClutterSource, InputError, load_scenario
from support.scenes import scenario_with

WAVELENGTH_M = 299_792_458 / 9.4e9
BOAT = {"range_m": 1600, "azimuth_deg": 2, "speed_m_s": 25, "course_deg": 250, "scr_db": 20}
FLAT = {"law": "constant"}


def alone(*targets, **tables):
    """A source whose clutter lies 150 dB below the targets."""
    lifted = [{**target, "scr_db": 150 + target.get("scr_db", 0)} for target in targets]
    return ClutterSource(scenario_with(texture=FLAT, clutter={"power_db": -150}, target=lifted, **tables))


def east_north(size, bearing_deg):
    return size * np.array([np.sin(np.radians(bearing_deg)), np.cos(np.radians(bearing_deg))])


def test_cell_phase_beam_pattern_and_truth_follow_from_the_geometry():
    antenna, ship = {"rpm": 20, "azimuth_deg": 300, "beamwidth_deg": 3}, {"speed_m_s": 9, "course_deg": 30}
    source, seconds = alone(BOAT, antenna=antenna, platform=ship), np.arange(16_000) / 1000
    iq = source.read(len(seconds))
    east, north = (east_north(1600, 2) + np.outer(seconds, east_north(25, 250) - east_north(9, 30))).T
    range_m, bearing_deg = np.hypot(east, north), np.degrees(np.arctan2(east, north)) % 360
    off_deg = (300 + 120 * seconds - bearing_deg + 180) % 360 - 180
    size, cells = 10 * np.exp(-4 * np.log(2) * (off_deg / 3) ** 2), np.rint((range_m - 1000) / 15).astype(int)
    expected = np.zeros_like(iq)
    expected[np.arange(len(iq)), cells] = size * np.exp(-4j * np.pi * range_m / WAVELENGTH_M)
    peak = np.unravel_index(np.abs(iq).argmax(), iq.shape)
    assert np.abs(iq - expected * np.exp(1j * np.angle(iq[peak] / expected[peak]))).max() < 1e-4

    told = np.zeros(iq.shape, bool)
    for entry in source.truth(0, len(iq), frame=7):
        pulses = slice(entry["first_pulse"], entry["first_pulse"] + entry["pulses"])
        told[pulses, entry["cell"]] = True
        assert entry["power"] == pytest.approx(np.mean(size[pulses] ** 2), rel=1e-6)
        assert entry["range_m"] == pytest.approx(range_m[pulses].mean(), abs=1e-3)
        assert entry["azimuth_deg"] == pytest.approx(bearing_deg[pulses].mean(), abs=1e-3)
        closing_m_s = -np.gradient(range_m, seconds)[pulses].mean()
        assert entry["doppler_hz"] == pytest.approx(2 * closing_m_s / WAVELENGTH_M, abs=0.01)
    assert told[np.abs(iq) > 1e-6].all()
    assert told.any(axis=1).mean() < 0.06


def test_without_an_antenna_it_is_seen_at_any_bearing_and_closing_is_positive():
    source = alone({"range_m": 1300, "azimuth_deg": 120, "speed_m_s": 3, "course_deg": 300})
    echo = source.read(100)[:, 20]
    assert np.abs(echo) == pytest.approx(1, abs=1e-5)
    assert np.angle(echo[1:] / echo[:-1]) * 1000 / (2 * np.pi) == pytest.approx(6 / WAVELENGTH_M, abs=0.01)


def test_swerling_one_holds_for_a_pass_of_the_beam_and_changes_between_passes():
    source = alone({"range_m": 1000, "swerling": 1}, cells=1, antenna={"rpm": 600, "beamwidth_deg": 20})
    source.skip(97)
    passes = np.abs(source.read(100 * 2000).reshape(2000, 100)[:, :7]) ** 2
    powers = passes / np.exp(-8 * np.log(2) * (3.6 * np.arange(-3, 4) / 20) ** 2)
    assert powers == pytest.approx(np.repeat(powers[:, :1], 7, axis=1), rel=1e-3)
    assert (powers[:, 0].mean(), powers[:, 0].std()) == pytest.approx((1, 1), abs=0.1)
    assert abs(np.corrcoef(powers[1:, 0], powers[:-1, 0])[0, 1]) < 0.08


def test_its_power_counts_from_the_clutter_where_it_starts():
    tables = {"antenna": {"azimuth_deg": 40}, "wind": {"from_deg": 40, "upwind_db": 10}}
    target = {"range_m": 1600, "azimuth_deg": 40, "scr_db": 7}
    source = ClutterSource(scenario_with(texture=FLAT, clutter={"profile": {}}, target=[target], **tables))
    assert 10 * np.log10(source.truth(0, 1)[0]["power"]) == pytest.approx(7 + 5 - 30 * np.log10(1.6))


def test_a_steered_target_is_where_it_is_put_at_that_pulse_and_keeps_its_phase():
    source = alone({**BOAT, "scr_db": 0}, platform={"speed_m_s": 10})
    source.skip(4999)
    (last,), before = source.truth(4999, 1), source.read(1)
    source.change({"target": [{"range_m": 1450, "azimuth_deg": 90, "speed_m_s": 10, "scr_db": 150}]})
    after = source.read(500)
    step = after[0, 30] / before[0, last["cell"]]
    assert step == pytest.approx(np.exp(2j * np.pi * last["doppler_hz"] / 1000), abs=1e-3)
    assert np.abs(after[:, 30] - after[0, 30]).max() < 1e-5
    assert [(own["range_m"], own["azimuth_deg"]) for own in source.truth(5400, 1)] == [
        pytest.approx((1450, 90))
    ]


_TARGETS = st.one_of(
    st.fixed_dictionaries({"cell": st.integers(0, 15), "doppler_hz": st.floats(-400, 400)}),
    st.fixed_dictionaries(
        {"range_m": st.floats(1000, 1200), "speed_m_s": st.floats(0, 999), "course_deg": st.floats(0, 360)},
        optional={"at_pulse": st.integers(0, 99), "start_s": st.floats(0, 0.1)},
    ),
)
_CHANGES = st.just({"clutter.power_db": 3}) | st.fixed_dictionaries(
    {"target": st.lists(_TARGETS, max_size=2)}
)


@settings(max_examples=25)
@given(st.lists(_CHANGES, min_size=1, max_size=5))
def test_steering_replays_from_the_manifest_and_from_the_latest_values_alone(changes):
    scenario = scenario_with(16, texture=FLAT, platform={"speed_m_s": 7}, target=[{"range_m": 1100}])
    source, parts = ClutterSource(scenario), []
    for keys in changes:
        parts.append(source.read(20))
        pulse = source.change(keys)
    run = np.concatenate([*parts, source.read(60)])
    assert np.array_equal(ClutterSource(json.loads(json.dumps(source.manifest()))).read(len(run)), run)
    latest = json.loads(source.history.timeline.at(pulse).line)
    assert np.array_equal(
        ClutterSource(load_scenario(scenario, {"change": [latest]})).read(len(run))[pulse:], run[pulse:]
    )


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        ({**BOAT, "cell": 3}, r"target\[0\].cell cannot stand beside range_m"),
        ({**BOAT, "doppler_hz": 0}, r"target\[0\].doppler_hz cannot stand beside range_m"),
        ({"azimuth_deg": 3}, r"target\[0\].azimuth_deg needs range_m"),
        ({"range_m": 990}, r"target\[0\].range_m must lie in the cells, from 1000 to 1945 m"),
        ({"range_m": 1953}, r"target\[0\].range_m must lie in the cells"),
        ({**BOAT, "speed_m_s": -2}, r"target\[0\].speed_m_s must be at least 0"),
        ({**BOAT, "dwell_pulses": 8}, r"target\[0\].dwell_pulses is for an antenna that stares"),
    ],
)
def test_a_target_that_cannot_be_is_refused_by_name_in_a_scenario_and_live(target, cause):
    with pytest.raises(InputError, match=cause):
        scenario_with(antenna={}, target=[target])
    with pytest.raises(InputError, match=cause):
        ClutterSource(scenario_with(texture=FLAT, antenna={})).change({"target": [target]})


def test_a_target_in_metres_is_of_version_two():
    assert scenario_with(target=[BOAT]).version == 2
    assert (
        scenario_with(target=[{"cell": 1}]).to_dict()["target"][0].keys().isdisjoint(BOAT.keys() - {"scr_db"})
    )
