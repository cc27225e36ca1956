"""The speckle under a turning antenna, on a moving platform and in a wind, against the textbook."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cluttercast import ClutterSource, InputError, load_scenario
from support.scenes import LINES, scenario_with, source_with

WAVELENGTH_M = 299_792_458 / 9.4e9
FLAT = {"law": "constant"}
SHIP = {"speed_m_s": 12, "course_deg": 45}
WIND = {"from_deg": 200, "upwind_db": 8, "upwind_doppler_hz": 60}


def pulse_pair(iq, prf_hz, lag=1):
    """For each pulse, over the cells: the centre and width of a Gaussian spectrum."""
    power = np.mean(np.abs(iq) ** 2, axis=1)
    rho = np.mean(iq[lag:] * iq[:-lag].conj(), axis=1) / np.sqrt(power[lag:] * power[:-lag])
    scale = prf_hz / (2 * np.pi * lag)
    return np.angle(rho) * scale, np.sqrt(-2 * np.log(np.abs(rho))) * scale


@pytest.mark.parametrize(("own_hz", "rpm", "beamwidth_deg"), [(0, 24, 1.2), (20, 45, 2), (30, 6, 0.5)])
def test_scanning_adds_the_textbook_width(own_hz, rpm, beamwidth_deg):
    antenna = {"rpm": rpm, "beamwidth_deg": beamwidth_deg}
    iq = source_with(1024, texture=FLAT, speckle={"doppler_std_hz": own_hz}, antenna=antenna).read(1000)
    expected_hz = np.hypot(own_hz, 0.265 * 6 * rpm / beamwidth_deg)
    for lag in (1, 5):
        assert pulse_pair(iq, 1000, lag)[1].mean() == pytest.approx(expected_hz, rel=0.01)


@pytest.mark.parametrize("speed_m_s", [12, 150])
def test_doppler_width_and_power_follow_the_bearing(speed_m_s):
    prf_hz, ship = 2000, {**SHIP, "speed_m_s": speed_m_s}
    tables = {"antenna": {"rpm": 30, "azimuth_deg": 350, "beamwidth_deg": 6}, "platform": ship, "wind": WIND}
    source = source_with(2048, prf_hz=prf_hz, texture=FLAT, speckle={"doppler_std_hz": 5}, **tables)
    source.skip(4000 * 10**8)
    iq = source.read(4001)
    bearing = np.radians(350 + 180 * (np.arange(4000) + 0.5) / prf_hz)
    off_course, off_wind = bearing - np.radians(45), bearing - np.radians(200)
    shift_hz = 2 * speed_m_s * np.cos(off_course) / WAVELENGTH_M + 60 * np.cos(off_wind)
    motion_hz = 0.60 * speed_m_s * np.radians(6) * np.sin(off_course) / WAVELENGTH_M
    width_hz = np.sqrt(5**2 + (0.265 * 180 / 6) ** 2 + motion_hz**2)

    def by_sector(values):
        return values[:4000].reshape(40, -1).mean(axis=1)

    centres_hz, widths_hz = pulse_pair(iq, prf_hz)
    errors_hz = (
        centres_hz - scenario_with().speckle.doppler_hz - shift_hz + prf_hz / 2
    ) % prf_hz - prf_hz / 2
    assert np.abs(by_sector(errors_hz) / by_sector(width_hz)).max() < 0.06
    assert by_sector(widths_hz) == pytest.approx(by_sector(width_hz), rel=0.05)
    power_db = by_sector(10 * np.log10(np.mean(np.abs(iq) ** 2, axis=1)))
    assert power_db == pytest.approx(by_sector(4 * np.cos(off_wind)), abs=0.3)


def test_a_staring_beam_has_the_values_of_its_bearing():
    antenna = {"rpm": 0, "azimuth_deg": 125, "beamwidth_deg": 6}
    speckle = {"doppler_hz": 0, "doppler_std_hz": 5}
    source = source_with(1024, texture=FLAT, speckle=speckle, antenna=antenna, platform=SHIP, wind=WIND)
    iq, off_course, off_wind = source.read(2000), np.radians(80), np.radians(75)
    centres_hz, widths_hz = pulse_pair(iq, 1000)
    assert centres_hz.mean() == pytest.approx(
        24 * np.cos(off_course) / WAVELENGTH_M + 60 * np.cos(off_wind), abs=0.3
    )
    motion_hz = 0.60 * 12 * np.radians(6) * np.sin(off_course) / WAVELENGTH_M
    assert widths_hz.mean() == pytest.approx(np.hypot(5, motion_hz), rel=0.01)
    assert source.model.power(0) == pytest.approx(10 ** (0.4 * np.cos(off_wind)))
    assert np.mean(np.abs(iq) ** 2) == pytest.approx(source.model.power(0), rel=0.01)


def test_the_speckle_alone_keeps_unit_power_in_a_wind():
    source = source_with(1024, component="speckle", texture=FLAT, antenna={"rpm": 60}, wind=WIND)
    assert np.mean(np.abs(source.read(1000).reshape(4, -1)) ** 2, axis=1) == pytest.approx(1, abs=0.03)


def test_a_changing_width_puts_nothing_outside_the_band():
    antenna, ship = {"rpm": 6, "beamwidth_deg": 3}, {"speed_m_s": 3}
    iq = source_with(16, prf_hz=2000, texture=FLAT, antenna=antenna, platform=ship).read(20_000)
    spectrum = np.mean(np.abs(np.fft.fft(iq * np.kaiser(len(iq), 20)[:, None], axis=0)) ** 2, axis=1)
    is_outside = np.abs(np.fft.fftfreq(len(iq), 1 / 2000)) > 600
    assert spectrum[is_outside].sum() / spectrum.sum() < 1e-8


@settings(max_examples=12)
@given(
    sizes=st.lists(st.integers(0, 150), min_size=1, max_size=6),
    first=st.integers(0, 39),
    speckle=st.sampled_from([{"doppler_std_hz": 0}, {"doppler_std_hz": 300}, {"component": LINES}]),
    drafts=st.booleans(),
)
def test_the_samples_do_not_depend_on_how_they_are_asked_for(sizes, first, speckle, drafts):
    targets = [{"range_m": 1000 + 15 * first, "azimuth_deg": 8, "speed_m_s": 900, "swerling": 1}]
    tables = {"antenna": {"beamwidth_deg": 4}, "platform": SHIP, "wind": WIND, "target": targets, "noise": {}}
    scenario = scenario_with(40, texture=FLAT, speckle=speckle, channel=[{}, {}], **tables)
    whole = ClutterSource(scenario).read(7 + sum(sizes))
    with ClutterSource(scenario, threads=2, cells=range(first, 40)) as shard:
        shard.skip(7)
        parts = [shard.finish(own := shard.draft(n), own.pulses) if drafts else shard.read(n) for n in sizes]
    assert np.array_equal(np.concatenate(parts), whole[7:, :, first:])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"antenna.rpm": 6000}, "antenna.rpm turns the beam 36° between pulses"),
        ({"antenna.rpm": 1e-9}, "antenna.rpm must be 0, or at least"),
        ({"antenna.beamwidth_deg": 0}, "antenna.beamwidth_deg must be at least"),
        ({"platform.speed_m_s": -1}, "platform.speed_m_s must be at least 0"),
        ({"platform.speed_m_s": 9000, "antenna.beamwidth_deg": 20}, "platform.speed_m_s makes the spectrum"),
        ({"antenna.rpm": 1, "version": 1}, "antenna needs version = 2"),
    ],
)
def test_impossible_geometry_is_refused_by_name(keys, cause):
    with pytest.raises(InputError, match=cause):
        ClutterSource(load_scenario({"texture": FLAT}, keys))


def test_a_power_law_and_the_radar_share_their_ranges():
    radar = {"cell_m": 5, "first_range_m": 400}
    from_radar = load_scenario({"radar": radar, "clutter": {"profile": {"exponent": 2}}}).clutter.profile
    assert (from_radar.cell_m, from_radar.first_range_m) == (5, 400)
    from_profile = load_scenario({"clutter": {"profile": radar}, "antenna": {}})
    assert (from_profile.cell_m, from_profile.first_range_m) == (5, 400)


def test_a_line_comes_and_goes_as_fast_as_the_beam_moves_on():
    lines = [
        {"doppler_hz": hertz, "doppler_std_hz": 60, "spread_db": 8, "decorrelation_s": 5}
        for hertz in (-250, 250)
    ]

    def lean_after_half_a_second(rpm):
        iq = source_with(
            256, texture=FLAT, speckle={"component": lines}, antenna={"rpm": rpm, "beamwidth_deg": 6}
        ).read(541)
        leans = (iq[1:] * iq[:-1].conj()).imag
        return np.corrcoef(leans[:40].mean(axis=0), leans[500:].mean(axis=0))[0, 1]

    assert lean_after_half_a_second(0) > 0.7
    assert abs(lean_after_half_a_second(6)) < 0.2
