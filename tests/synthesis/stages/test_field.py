"""The texture under a swell and a turning antenna, measured from its samples."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.interpolate import BSpline

from cluttercast import ClutterSource, InputError
from cluttercast.model.swell import WAVES, crest_speed_m_s
from cluttercast.synthesis.kernels.white import TILE, fill_gaussian
from cluttercast.synthesis.streams import Stream, stream_key
from support.scenes import cdf_error, correlation, gamma, kolmogorov_bound
from support.swells import LOGNORMAL, deep_water, scores, sea, texture_of

#: Waves of 39 cm, which are forgotten in a few seconds, so that a short run holds many independent seas.
RIPPLES = {"period_s": 0.5, "spread_deg": 0, "share": 1, "from_deg": 0}


@pytest.mark.parametrize(
    ("tables", "along_beam", "closing_m_s"),
    [
        ({"swell": {"from_deg": 0}}, 1, 0),
        ({"swell": {"from_deg": 180}}, -1, 0),
        ({"swell": {"from_deg": 100}, "antenna": {"rpm": 0, "azimuth_deg": 160}}, 0.5, 0),
        ({"swell": {"from_deg": 0}, "platform": {"speed_m_s": 10, "course_deg": 60}}, 1, 5),
    ],
)
def test_a_staring_beam_sees_bands_that_move_at_the_deep_water_speed(tables, along_beam, closing_m_s):
    source = texture_of(cells=512, prf_hz=2, **{**tables, "swell": {**tables["swell"], "spread_deg": 2}})
    power = np.abs(np.fft.rfft2(scores(source.read(2048)).T)) ** 2
    power[power < 0.01 * power.max()] = 0
    wavenumbers, frequencies = 2 * np.pi * np.fft.fftfreq(512, 7.5), 2 * np.pi * np.fft.rfftfreq(2048, 0.5)
    k, omega = power.sum(1) @ wavenumbers / power.sum(), power.sum(0) @ frequencies / power.sum()
    wavenumber, speed = deep_water(8)
    assert k == pytest.approx(wavenumber * along_beam, rel=0.04)
    assert -omega / k == pytest.approx(-(speed + closing_m_s) / along_beam, rel=0.03)
    geometry = source.model.surface.geometry
    in_theory = crest_speed_m_s(source.scenario.swell, geometry.azimuth_deg(0), geometry.velocity)
    assert in_theory == pytest.approx(-omega / k, rel=0.03)


@pytest.mark.parametrize("velocity", [0, 6 * np.exp(1j * np.radians(100))])
def test_a_scanning_beam_sees_the_same_crests_moved_on_a_turn_later(velocity):
    """Each turn is drawn on a map of the sea. It takes no whole number of pulses."""
    rpm, prf_hz, turns = 23.3, 300, 9
    source = texture_of(
        cells=160,
        prf_hz=prf_hz,
        first_range_m=0,
        antenna={"rpm": rpm, "azimuth_deg": 40},
        swell={"from_deg": 300, "share": 0.8},
        platform={"speed_m_s": abs(velocity), "course_deg": 100},
    )
    times = np.arange(int(turns * 60 / rpm * prf_hz))[:, None] / prf_hz
    ranges, turn = 7.5 * np.arange(160), times * rpm / 60
    places = velocity * times + ranges * np.exp(1j * (np.radians(40) + 2 * np.pi * turn))
    weights = scores(source.read(len(times))) * ranges
    edges = [np.arange(turns + 1), *[np.linspace(-1600, 1600, 257)] * 2]
    points = [part.ravel() for part in np.broadcast_arrays(turn, places.real, places.imag)]
    spectra = np.fft.fft2(np.histogramdd(points, edges, weights=weights.ravel())[0])
    k = 2 * np.pi * np.fft.fftfreq(256, 12.5)
    k = k[:, None] + 1j * k
    # Of a wave's two peaks, the one that points the way it travels falls behind in phase.
    later, power = (spectra[1:] * spectra[:-1].conj()).mean(0), (np.abs(spectra) ** 2).mean(0)
    peak = (power > 0.05 * power.max()) & (later.imag < 0)
    wavenumber, _ = deep_water(8)
    assert np.degrees(np.angle(power[peak] @ k[peak])) == pytest.approx(120, abs=4)
    assert np.average(np.abs(k[peak]), weights=power[peak]) == pytest.approx(wavenumber, rel=0.04)
    assert -np.angle(later[peak].sum()) == pytest.approx(2 * np.pi / 8 * 60 / rpm, rel=0.03)
    assert np.abs(later[peak]).sum() / power[peak].sum() > 0.85


def test_there_is_no_seam_at_any_bearing_or_range():
    texture = {**LOGNORMAL, "acf": {"decorrelation_s": 0.02}, "range_acf": {"length_cells": 8}}
    source = texture_of(
        cells=96,
        prf_hz=1000,
        cell_m=0.02,
        first_range_m=0,
        texture=texture,
        antenna={"rpm": 233, "beamwidth_deg": 12},
        swell={**RIPPLES, "spread_deg": 180, "share": 0.6},
    )
    z = scores(source.read(60_000))
    bearing = (np.arange(len(z) - 1) * 233 / 60_000 % 1 * 257).astype(int)
    by_bearing = np.bincount(bearing, (np.diff(z, axis=0) ** 2).mean(1)) / np.bincount(bearing)
    assert by_bearing.max() < 1.2 * np.median(by_bearing)
    by_cell = (np.diff(z, axis=1) ** 2).mean(0)
    assert np.abs(by_cell[1:-1] / np.minimum(by_cell[2:], by_cell[:-2]) - 1).max() < 0.12


@pytest.mark.parametrize(
    ("seed", "texture", "antenna"),
    [
        (1, gamma(0.3), False),
        (2, {"law": "ptas"}, {"rpm": 0, "beamwidth_deg": 20}),
        (3, {"law": "inverse_gamma", "shape": 3}, {"rpm": 7.3, "beamwidth_deg": 10}),
        (4, {"law": "pas"}, False),
    ],
)
def test_every_cell_has_the_law_even_in_a_swell_of_one_direction(seed, texture, antenna):
    texture = {**texture, "method": "zmnl", "acf": {"decorrelation_s": 0.5}}
    keys = {"cells": 16, "prf_hz": 9, "cell_m": 0.11, "first_range_m": 0, "swell": RIPPLES}
    source = texture_of(seed=seed, texture=texture, antenna=antenna, **keys)
    values = source.read(20 * 8000)[::20]
    assert max(cdf_error(source.model.law(), cell) for cell in values.T) < 1.2 * kolmogorov_bound(8000)


def test_the_tail_of_a_pure_swell_is_gaussian_between_the_steps():
    z = scores(texture_of(cells=2048, prf_hz=47, cell_m=0.07, swell=RIPPLES).read(20_000))
    assert z.var() == pytest.approx(1, abs=0.012)
    assert np.mean(np.abs(z) > 3) == pytest.approx(2 * stats.norm.sf(3), rel=0.1)


def swell_in_double_precision(source, pulses, cells):
    """The sum of plane waves, at exact bearings. A stretch of 32 cells has the gains of its middle."""
    waves, scenario = source.model.surface.waves, source.scenario
    turns = [
        Fraction(scenario.antenna.rpm) * pulse / 60 / Fraction(scenario.radar.prf_hz) for pulse in pulses
    ]
    azimuths = scenario.antenna.azimuth_deg + 360 * np.array([[float(turn % 1)] for turn in turns])
    gains, _ = waves.seen(scenario.first_range_m + scenario.cell_m * (cells // 32 * 32 + 15.5), azimuths)
    places = (scenario.first_range_m + scenario.cell_m * cells) * np.exp(1j * np.radians(azimuths))
    # The swell's own time starts five steps before pulse 0.
    times = np.array(pulses) / scenario.radar.prf_hz + 5 / waves.clock.rate_hz
    places = places + waves.geometry.velocity * times[:, None]
    ages = np.sqrt(9.80665 * np.abs(waves.wavenumbers)) * times[:, None, None]
    knots = times * waves.clock.rate_hz / round(waves.knot_s * waves.clock.rate_hz)
    tile, white = int(knots[0]) // (TILE // 2), np.zeros((2 * TILE, WAVES))
    fill_gaussian(white, stream_key(scenario.seed, Stream.SWELL), tile, 0)
    spline = BSpline.design_matrix(knots - tile * (TILE // 2), np.arange(-3.0, TILE + 1), 3).toarray()
    amplitudes = spline / np.linalg.norm(spline, axis=1, keepdims=True) @ (white[::2] + 1j * white[1::2])
    phases = (waves.wavenumbers.conj() * places[..., None]).real - ages
    return (gains * amplitudes[:, None] * np.exp(1j * phases)).real.sum(-1), (gains**2).sum(-1)


@pytest.mark.parametrize("first_pulse", [0, 10**12])
def test_the_swell_is_its_sum_of_waves_even_after_years_of_sailing(first_pulse):
    """The local part is taken from a twin without a swell. Both are moved on through their snapshots."""
    keys = {"cells": 1200, "prf_hz": 2000, "antenna": {"rpm": 23.3, "azimuth_deg": 300}}
    tables = {"swell": {"share": 1}, "platform": {"speed_m_s": 9, "course_deg": 45}}
    sources = texture_of(**keys, **tables), texture_of(**keys)
    for source in sources if first_pulse else ():
        clock = source.model.correlation.clock
        tiles = first_pulse * clock.steps // clock.pulses // TILE
        source.restore({**source.snapshot(), "position": first_pulse, "tiles": tiles})
    cells, pulses = np.arange(0, 1200, 13), range(first_pulse, first_pulse + 700, 23)
    made, local = (scores(source.read(700)[::23, cells]) for source in sources)
    swell, resolved = swell_in_double_precision(sources[0], pulses, cells)
    assert np.ptp(resolved) > 0.6
    # The generator leaves out waves whose gain is under 0.008.
    assert np.abs(made - swell - np.sqrt(1 - resolved) * local).max() < 0.02


@pytest.mark.parametrize(("rpm", "decorrelation_s"), [(233, 0.6), (20, 0.1)])
def test_the_local_part_follows_the_overlap_of_the_beams_times_its_own_acf(rpm, decorrelation_s):
    texture = gamma(3, acf={"decorrelation_s": decorrelation_s}, range_acf={"length_cells": 2})
    source = texture_of(cells=1024, prf_hz=500, texture=texture, antenna={"rpm": rpm, "beamwidth_deg": 12})
    values, turn = source.read(12_000), 60 * 500 / rpm
    lags = np.rint([*(turn / 30 * np.array([0.2, 0.5, 1, 2])), turn / 2, turn, 1.01 * turn, 3 * turn]).astype(
        int
    )
    apart = (lags / turn + 0.5) % 1 * 360 - 180
    # The overlap of two-way power patterns, summed on a fine grid.
    pattern = np.exp(-8 * np.log(2) * ((np.linspace(-90, 90, 721) - np.append(apart, 0)[:, None]) / 12) ** 2)
    wanted = (
        (pattern @ pattern[-1])[:-1] / (pattern[-1] @ pattern[-1]) * np.exp(-lags / 500 / decorrelation_s)
    )
    np.testing.assert_allclose(source.model.acf(lags / 500), wanted, atol=1e-4)
    np.testing.assert_allclose(correlation(values, lags), wanted, atol=source.model.acf_error + 0.008)
    np.testing.assert_allclose(correlation(values, [1, 3], axis=1), np.exp([-0.5, -1.5]), atol=0.012)
    assert source.model.misses == []


def test_the_theory_gives_the_correlation_over_range_azimuth_and_time():
    texture = gamma(1, acf={"decorrelation_s": 0.2}, range_acf={"length_cells": 2})
    source = texture_of(
        cells=128,
        prf_hz=200,
        cell_m=0.05,
        first_range_m=0.5,
        texture=texture,
        antenna={"rpm": 300, "beamwidth_deg": 8},
        swell={**RIPPLES, "spread_deg": 20, "share": 0.7},
        platform={"speed_m_s": 0.3, "course_deg": 30},
    )
    values, field = source.read(80_000) - 1, source.model.field()
    ranges, azimuths = 0.5 + 0.05 * np.arange(120), np.arange(0, 90, 9.0)[:, None]
    for pulses, cells in [(0, 4), (1, 0), (40, 0), (40, 3), (41, 6), (80, 2)]:
        rows = np.flatnonzero(np.arange(79_000) % 40 < 10)
        measured = np.mean(values[rows, :120] * values[rows + pulses, cells : 120 + cells])
        lags = {"lag_m": 0.05 * cells, "lag_deg": 9 * pulses, "lag_s": pulses / 200}
        in_theory = field.correlation(range_m=ranges, azimuth_deg=azimuths, **lags).mean()
        assert measured == pytest.approx(in_theory, abs=0.015)


def test_the_share_is_that_of_the_variance_of_the_texture_itself():
    """Two channels see one swell over separate local parts, so their correlation is the swell's share."""
    keys = {"cells": 1024, "prf_hz": 7, "cell_m": 0.05, "swell": {**RIPPLES, "share": 0.4}}
    values = texture_of(channel=[gamma(0.5)] * 2, texture=gamma(1, acf={"model": "white"}), **keys).read(4000)
    assert np.corrcoef(values[:, 0].ravel(), values[:, 1].ravel())[0, 1] == pytest.approx(0.4, abs=0.012)


def test_a_share_of_zero_and_a_beam_that_stares_leave_the_samples_alone():
    plain = ClutterSource(sea(version=2)).read(200)
    assert np.array_equal(ClutterSource(sea(swell={"share": 0}, antenna={"rpm": 0})).read(200), plain)


@pytest.mark.parametrize(
    "keys", [{"cell_m": 90}, {"first_range_m": 1e5, "antenna": {"rpm": 0, "azimuth_deg": 40}}]
)
def test_a_swell_that_the_cell_cannot_resolve_is_averaged_away_and_not_aliased(keys):
    texture = {**LOGNORMAL, "acf": {"model": "white"}}
    source = texture_of(prf_hz=2, texture=texture, swell={"from_deg": 0, "share": 1, "spread_deg": 5}, **keys)
    z = scores(source.read(2000))
    assert z.var() == pytest.approx(1, abs=0.02)
    assert np.abs(correlation(z, [1, 8, 16])).max() < 0.02
    assert any("average part of the swell away" in remark for remark in source.model.remarks)


def test_the_field_does_not_repeat_in_range_or_time():
    z = scores(texture_of(cells=1 << 15, prf_hz=1, cell_m=0.07, swell=RIPPLES).read(128))
    acf = np.fft.irfft2(np.abs(np.fft.rfft2(z)) ** 2)
    acf[np.ix_(np.arange(-4, 5), np.arange(-200, 201))] = 0
    assert np.abs(acf).max() < 0.25 * (z**2).sum()


@settings(max_examples=8)
@given(
    beamwidth_deg=st.sampled_from([1, 3, 6, 14, 40]),
    edges=st.sets(st.integers(0, 1300), min_size=2, max_size=2),
    counts=st.lists(st.integers(0, 150), min_size=2, max_size=4),
)
def test_shards_of_a_wide_scene_agree_for_any_beam(beamwidth_deg, edges, counts):
    scenario = sea(cells=1300, prf_hz=1000, cell_m=2, antenna={"beamwidth_deg": beamwidth_deg}, swell={})
    whole, cells = ClutterSource(scenario, component="texture").read(sum(counts)), range(*sorted(edges))
    shard = ClutterSource(scenario, 2, cells=cells, component="texture")
    shard.skip(counts[0])
    made = np.concatenate([shard.read(count) for count in counts[1:]])
    assert made.tobytes() == whole[counts[0] :, cells.start : cells.stop].tobytes()


def test_a_snapshot_of_a_field_and_one_of_a_plain_texture_are_not_mistaken_for_each_other():
    plain, field = ClutterSource(sea(version=2)), ClutterSource(sea(swell={}))
    for source, other in ((plain, field), (field, plain)):
        with pytest.raises(InputError, match="swell or a turning antenna"):
            source.restore(other.snapshot())
