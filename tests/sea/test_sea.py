"""The sea-state formulas against published and hand-worked values, and the `sea` command."""

import math
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cluttercast import ClutterSource, InputError, load_scenario, sea
from cluttercast.model import fit_model
from cluttercast.sea import formulas
from support.commands import cluttercast

SITE = sea.Site(
    frequency_ghz=9.4, polarisation="V", height_m=30, range_m=(1000, 2500), resolution_m=15,
    beamwidth_deg=1, sea_state=3,
)  # fmt: skip
FLAGS = (
    "--frequency-ghz 9.4 --polarisation vv --height-m 30 --range-m 1000:2500 --resolution-m 15 "
    "--beamwidth-deg 1 --sea-state 3"
)


def test_reflectivity_matches_the_published_example():
    assert 10 ** (formulas.reflectivity_db(10, 30, 2, "H") / 10) == pytest.approx(2.1555e-4, rel=1e-4)


def test_vertical_reflectivity_by_hand():
    # 1°, 10 GHz, sea state 3: -50.796 - 45.589 + 14.466 + 40.727 + 0.002
    assert formulas.reflectivity_db(1, 10, 3, "V") == pytest.approx(-41.19, abs=0.02)


@pytest.mark.parametrize(
    ("look_deg", "polarisation", "exponent"),
    [
        (45, "V", 5 - 1.39),
        (0, "V", 5 - 1.39 - 1 / 3),
        (90, "H", 5 - 2.09 + 1 / 3),
        (180, "H", 5 - 2.09 - 1 / 3),
    ],
)
def test_k_shape(look_deg, polarisation, exponent):
    assert formulas.k_shape(8, 1e8, look_deg, polarisation) == pytest.approx(4 * 10**exponent)


def test_grazing_angle_is_that_of_a_curved_sea():
    assert formulas.grazing_deg(100, 200) == pytest.approx(30, abs=0.001)
    # The familiar horizon of 4.12 km × √(height in m).
    assert formulas.grazing_deg(100, 41_218) == pytest.approx(0, abs=1e-4)


def test_a_site_worked_by_hand():
    made = sea.sea_scenario(SITE)
    texture = made.scenario.texture
    assert (made.scenario.version, made.scenario.radar.range_cells) == (2, 100)
    assert made.warnings == ()
    # At 1742.5 m: grazing 0.9806°, area 456.3 m². Wind 6 m/s, wavelength 31.9 mm.
    assert texture.shape == pytest.approx(0.9806 ** (2 / 3) * 456.3**0.625 / 10 ** (1.39 + 1 / 3), rel=2e-3)
    assert texture.range_acf.length_cells == pytest.approx(math.pi * 36 / 9.81 / 15, rel=2e-3)
    assert made.scenario.speckle.doppler_std_hz == pytest.approx(2 * 0.66 / 0.03189, rel=2e-3)
    across = sea.sea_scenario(replace(SITE, look_deg=90)).scenario.texture
    assert across.range_acf.length_cells == pytest.approx(texture.range_acf.length_cells / 2, rel=2e-3)


def test_generated_power_follows_the_radar_equation():
    scenario = sea.sea_scenario(replace(SITE, decorrelation_s=0.01, power_db=7)).scenario
    with ClutterSource(load_scenario(scenario, {"seed": 1})) as source:
        power_db = 10 * np.log10(np.mean(np.abs(source.read(50_000)) ** 2, axis=0))
    ranges = 1000 + 15.0 * np.arange(100)
    expected = formulas.reflectivity_db(formulas.grazing_deg(30, ranges), 9.4, 3, "V") - 30 * np.log10(ranges)
    np.testing.assert_allclose(power_db, 7 + expected - expected[0], atol=0.6)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"frequency_ghz": 94, "prf_hz": 1e4}, "0.5 to 35 GHz"),
        ({"height_m": 300}, "0.1° to 10° of the K shape"),
        ({"height_m": 950}, "0.1° to 60° of the reflectivity"),
        ({"range_m": (1000, 20_000)}, "0.1° to 60° of the reflectivity"),
        ({"sea_state": 7}, "extrapolated"),
        ({"prf_hz": 100}, "aliases"),
        ({"resolution_m": 0.002}, "4096 is written"),
        ({"beamwidth_deg": 0.001}, "CDF is off"),
        ({"range_m": (31, 22_000), "power_db": -200}, "cut back to lie between -99 and 200 dB"),
    ],
)
def test_warns_outside_the_formulas(change, words):
    made = sea.sea_scenario(replace(SITE, **change))
    assert any(words in warning for warning in made.warnings)
    assert "# Warning:" in made.text


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"range_m": (1000, 30_000)}, "horizon at 22576 m"),
        ({"range_m": (20, 500)}, "beyond the height"),
        ({"range_m": (2000, 1000)}, "must rise"),
        ({"range_m": (1000, 1010)}, "holds 0 cells"),
        ({"frequency_ghz": 9.4e9}, "--frequency-ghz"),
        ({"sea_state": 12}, "--sea-state"),
        ({"power_db": 250}, "--power-db"),
        ({"cnr_db": -250}, "--cnr-db"),
        ({"decorrelation_s": 1e7}, "--decorrelation-s"),
        ({"prf_hz": 1e11}, "--prf-hz"),
    ],
)
def test_refuses_what_cannot_be(change, words):
    with pytest.raises(InputError, match=words):
        sea.sea_scenario(replace(SITE, **change))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    height=st.floats(1, 10_000),
    near=st.floats(1e-4, 0.9),
    state=st.floats(0, 9),
    frequency=st.floats(0.1, 100),
    cells=st.integers(5, 3000),
    polarisation=st.sampled_from("HV"),
    beamwidth=st.sampled_from([0.001, 1, 360]),
    prf=st.sampled_from([1e-6, 1000, 1e10]),
    decorrelation=st.sampled_from([1e-9, 1, 1e6]),
    power=st.sampled_from([-200, 0, 200]),
)
def test_any_site_gives_text_that_loads_and_fits(
    height, near, state, frequency, cells, polarisation, beamwidth, prf, decorrelation, power
):
    horizon = 4120 * math.sqrt(height)
    first = height + near * (horizon - height)
    made = sea.sea_scenario(
        replace(
            SITE, height_m=height, range_m=(first, horizon), resolution_m=(horizon - first) / (cells + 0.5),
            sea_state=state, frequency_ghz=frequency, polarisation=polarisation, beamwidth_deg=beamwidth,
            prf_hz=prf, decorrelation_s=decorrelation, power_db=power, cnr_db=power,
        )
    )  # fmt: skip
    assert load_scenario(tomllib.loads(made.text)) == made.scenario
    assert made.scenario.radar.range_cells == cells
    assert fit_model(made.scenario).law().variance > 0


def test_command_writes_a_scenario_and_keeps_an_existing_one(tmp_path):
    path = tmp_path / "sea.toml"
    first = cluttercast(
        "sea", *FLAGS.split(), "--doppler-hz", "-40", "--cnr-db", "35", "--prf-hz", "200", "-o", path
    )
    assert first.returncode == 0, first.stderr
    assert "aliases" in first.stderr
    scenario = load_scenario(path)
    assert (scenario.speckle.doppler_hz, scenario.noise.cnr_db, scenario.texture.law) == (-40, 35, "gamma")
    again = cluttercast("sea", *FLAGS.split(), "-o", path)
    assert (again.returncode, "--force" in again.stderr) == (2, True)
    assert load_scenario(path) == scenario


def test_swell_period_and_wind_factor_by_hand():
    assert formulas.peak_period_s(10) == pytest.approx(7.30, abs=0.01)
    # 3 cm at 1°: exp(2 × 0.2 × 0.951 / 0.045^0.4)
    assert formulas.upwind_db(1, 10) == formulas.upwind_db(1, 35) == pytest.approx(5.71, abs=0.01)
    assert formulas.upwind_db(40, 10) == 0


def test_a_turning_antenna_brings_swell_wind_and_geometry():
    site = replace(SITE, rpm=20, swell_from_deg=350, look_deg=30, doppler_hz=80, speed_m_s=5, course_deg=90)
    written = sea.sea_scenario(site)
    scenario = load_scenario(tomllib.loads(written.text))
    assert scenario == written.scenario
    assert (scenario.antenna.rpm, scenario.antenna.azimuth_deg, scenario.antenna.beamwidth_deg) == (20, 20, 1)
    assert (scenario.carrier_hz, scenario.first_range_m, scenario.cell_m) == (9.4e9, 1000, 15)
    assert (scenario.swell.from_deg, scenario.swell.period_s) == (350, pytest.approx(4.38, abs=0.01))
    assert (scenario.wind.from_deg, scenario.wind.upwind_doppler_hz, scenario.speckle.doppler_hz) == (
        350,
        80,
        0,
    )
    assert (scenario.platform.speed_m_s, scenario.platform.course_deg) == (5, 90)
    assert scenario.texture.shape == sea.sea_scenario(replace(SITE, look_deg=45)).scenario.texture.shape
    assert sea.sea_scenario(SITE).scenario.swell is None


@pytest.mark.parametrize(
    ("keys", "flag"),
    [
        ({"rpm": -1}, "--rpm"),
        ({"swell_period_s": 99}, "--swell-period-s"),
        ({"rpm": 1, "beamwidth_deg": 120}, "--beamwidth-deg"),
    ],
)
def test_an_impossible_swell_or_antenna_is_refused_by_its_flag(keys, flag):
    with pytest.raises(InputError, match=flag):
        sea.sea_scenario(replace(SITE, **keys))
