"""Several Doppler lines: their spectrum, the law of their sum, and how their shares come and go."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, stats

from cluttercast import ClutterSource
from cluttercast.model.intensity import threshold
from support.scenes import LINES, WHITE, correlation, gamma, scenario_with, source_with, spaced

RAYLEIGH = {"law": "constant"}
QUICK = {"decorrelation_s": 0.1}


def shares_in_samples(lines, cells, pulses, texture=RAYLEIGH, **keys):
    """Each line's share of each sample, (pulse, cell, line).

    Channels have the same shares, and speckle of their own. So once each line's speckle is known, from a
    scene where it drowns the others, the channels give more equations than there are shares.
    """

    def speckle(components):
        tables = {"texture": texture, "speckle": {"component": components, **keys}}
        x = source_with(cells, "speckle", channel=[{}] * len(lines), **tables).read(pulses)
        return np.concatenate([x.real, x.imag], axis=1, dtype=float).swapaxes(1, 2)

    numbers = range(len(lines))
    alone = np.stack([speckle([{"power_db": 200 * (k == n)} for k in numbers]) for n in numbers], axis=-1)
    across = alone.swapaxes(-1, -2)
    return np.linalg.solve(across @ alone, across @ speckle(lines)[..., None])[..., 0] ** 2


def margins_db(shares):
    """Of each line over the last."""
    return 10 * np.log10(shares[..., :-1] / shares[..., -1:])


@pytest.mark.parametrize("std_hz", [0, 0.001, 12, 200])
def test_one_component_is_the_plain_line_whatever_its_other_keys(std_hz):
    component = {**LINES[1], "doppler_hz": 125, "doppler_std_hz": std_hz, "spread_db": 9}
    one, plain = (
        source_with(20, version=2, speckle=speckle).read(500)
        for speckle in ({"component": [component]}, {"doppler_hz": 125, "doppler_std_hz": std_hz})
    )
    assert one.tobytes() == plain.tobytes()


def test_steady_lines_have_the_sum_of_their_acfs():
    lines = [(20, 30, 0.5), (180, 15, 0.3), (-1260, 90, 0.2)]
    components = [
        {"doppler_hz": hz, "doppler_std_hz": std_hz, "power_db": 7 + 10 * np.log10(share)}
        for hz, std_hz, share in lines
    ]
    x = source_with(1024, texture=RAYLEIGH, speckle={"doppler_hz": 11, "component": components}).read(2048)
    for lag in (0, 1, 2, 3, 5, 8, 13, 21):
        wanted = sum(
            share * np.exp(2j * np.pi * (hz + 11) * lag / 1000 - 2 * (np.pi * std_hz * lag / 1000) ** 2)
            for hz, std_hz, share in lines
        )
        # The narrowest line is new every 19 pulses.
        found = np.mean(x[lag:] * x[: len(x) - lag].conj(), dtype=complex)
        assert abs(found - wanted) < 3 / np.sqrt(x.size / 19)


def test_wandering_lines_keep_their_centres_widths_and_shares_of_the_mean_power():
    lines = [{**line, **QUICK} for line in LINES]
    lines[2] |= {"doppler_std_hz": 30, "texture_db": -4}
    tables = {"texture": gamma(1, acf={"decorrelation_s": 0.3}), "speckle": {"component": lines}}
    x = source_with(2048, **tables).read(2048)
    f, spectra = signal.periodogram(x, 1000, "hann", detrend=False, return_onesided=False, axis=0)
    powers = 10 ** (np.array([line.get("power_db", 0) for line in lines]) / 10)
    for line, share, reach in zip(lines, powers / powers.sum(), (50, 100, 120), strict=True):
        band = np.abs(f - line["doppler_hz"]) < reach
        by_cell, spectrum = spectra[band].sum(axis=0) * f[1], spectra[band].mean(axis=1)
        assert by_cell.mean() == pytest.approx(share, abs=4 * stats.sem(by_cell))
        assert 4 * stats.sem(by_cell) < 0.15 * share
        centre = np.average(f[band], weights=spectrum)
        width = np.sqrt(np.average((f[band] - centre) ** 2, weights=spectrum))
        # Power that comes and goes widens a line by a hertz or so.
        assert (centre, width) == pytest.approx((line["doppler_hz"], line["doppler_std_hz"] + 0.5), abs=1.2)


@pytest.mark.parametrize("lines", [LINES, [{"spread_db": 20, **QUICK}] * 16], ids=["three", "sixteen alike"])
def test_the_speckle_stays_gaussian_and_of_unit_power_in_spikes_and_fades(lines):
    tables = {"texture": gamma(0.5, acf=WHITE), "speckle": {"component": lines}}
    z, texture = (spaced(source_with(4096, part, **tables), 12, 100) for part in ("speckle", "texture"))
    for chosen in (texture < 0.02, texture > 0, texture > 4):
        assert stats.kstest(np.abs(z[chosen]) ** 2, "expon").pvalue > 0.001


def test_the_threshold_gives_its_false_alarms():
    lines = [{**line, "doppler_std_hz": 1000, "decorrelation_s": 0.002} for line in LINES]
    tables = {"texture": gamma(0.5, acf=WHITE), "speckle": {"component": lines}, "noise": {"cnr_db": 10}}
    source = source_with(4096, **tables)
    power = np.abs(source.read(2048)) ** 2
    for rate in (1e-2, 1e-4):
        count = np.count_nonzero(power > threshold(source.model.law(), rate, noise_power=0.1))
        assert abs(count - rate * power.size) < 4 * np.sqrt(rate * power.size)


def test_shares_add_up_and_wander_by_their_spreads_and_together():
    lines = [{"spread_db": 4, "together_db": 3, "decorrelation_s": 0.002}, {"together_db": -2}, {}]
    shares = shares_in_samples(lines, 256, 400, together_s=0.002)
    np.testing.assert_allclose(shares.sum(axis=-1), 1, atol=1e-4)
    margins = margins_db(shares[::7]).reshape(-1, 2)
    common = margins[:, 1] / -2
    own = (margins[:, 0] - 3 * common) / 4
    for series in (common, own):
        assert stats.kstest(series - series.mean(), "norm").pvalue > 0.001
        assert series.std() == pytest.approx(1, abs=4 / np.sqrt(2 * len(series)))
    assert abs(np.corrcoef(common, own)[0, 1]) < 4 / np.sqrt(len(own))


def test_each_series_fades_in_its_own_time_and_along_range_as_the_texture():
    lines = [{"spread_db": 3, "decorrelation_s": 0.004}, {"together_db": 3}, {}]
    texture = gamma(2, range_acf={"length_cells": 2})
    margins = margins_db(shares_in_samples(lines, 256, 1200, texture, together_s=0.01))
    for series, pulses in zip(np.moveaxis(margins, -1, 0), (4, 10), strict=True):
        error = 3 / np.sqrt(series.size / (1.25 * pulses) / 2.2)
        lags = np.array([0.5, 1, 2, 4])
        found = correlation(series, (lags * pulses).astype(int))
        # The spline's ACF is within 0.015 of this Gaussian.
        np.testing.assert_allclose(found, np.exp(-(lags**2)), atol=error + 0.015)
        np.testing.assert_allclose(correlation(series, [1, 2, 6], 1), np.exp([-0.5, -1, -3]), atol=error)
        assert series.std() == pytest.approx(3, rel=error)


@pytest.mark.parametrize(
    ("texture", "law"),
    [(gamma(0.7, scale=5), stats.gamma(0.7, scale=5)), ({"law": "pas", "alpha": 0.5}, None)],
    ids=["gamma", "pas"],
)
def test_shares_follow_the_texture_through_their_gains(texture, law):
    gains, texture = [-9, 4, 0, 6, 7, -3], {**texture, "acf": WHITE}
    shares = shares_in_samples([{"texture_db": gains}, {"texture_db": -2}, {}], 256, 50, texture)
    source = source_with(256, "texture", version=2, texture=texture)
    levels, scores = stats.norm.cdf(np.arange(-2, 4)), np.arange(-2, 4)
    knots = np.log(law.ppf(levels) if law else source.model.law().quantile(levels))
    logs = np.log(source.read(50))
    assert logs.min() < knots[0] < knots[-1] < logs.max()
    for margin, wanted in zip(np.moveaxis(margins_db(shares), -1, 0), (gains, -2 * scores), strict=True):
        assert np.ptp(margin - np.interp(logs, knots, wanted)) < 0.05


def test_a_live_change_shifts_and_scales_every_line_with_no_step_in_phase():
    plain, changed = (source_with(20, speckle={"doppler_hz": 5, "component": LINES}) for _ in range(2))
    changed.change({"speckle.doppler_hz": 42, "clutter.power_db": 20}, first_pulse=130)
    since = np.arange(400)[:, None] - 130
    factor = np.where(since < 0, 1, 10 * np.exp(2j * np.pi * 37 * since / 1000))
    np.testing.assert_allclose(changed.read(400) / factor, plain.read(400), atol=1e-5)


def extremes(*values):
    return st.sampled_from(values)


TIMES_S = extremes(1e-300, 0.00118, 0.0137, 1e6)
COMPONENTS = st.fixed_dictionaries(
    {
        "doppler_hz": extremes(-1e12, 0, 499.9),
        "doppler_std_hz": extremes(0, 1e-12, 0.003, 56, 1e12),
        "power_db": extremes(-200, -30, 0, 200),
        "texture_db": extremes(-30, 0, 30, [-100] * 6, [100, -100] * 3),
        "spread_db": extremes(0, 30),
        "decorrelation_s": TIMES_S,
        "together_db": extremes(-30, 0, 30),
    }
)


@settings(max_examples=15)
@given(
    lines=st.lists(COMPONENTS, min_size=2, max_size=5),
    together_s=TIMES_S,
    texture=extremes(RAYLEIGH, gamma(0.05, method="zmnl"), {"law": "pas", "alpha": 0.2}),
    split=st.integers(1, 299),
)
def test_extreme_keys_give_unit_speckle_that_does_not_depend_on_the_reads(lines, together_s, texture, split):
    scenario = scenario_with(2048, texture=texture, speckle={"component": lines, "together_s": together_s})
    whole = ClutterSource(scenario, component="speckle", quiet=True).read(300)
    assert np.abs(whole).max() < 5
    assert np.mean(np.abs(whole[split]) ** 2) == pytest.approx(1, abs=4 / np.sqrt(2048))
    shard = ClutterSource(scenario, 2, cells=(1000, 1040), component="speckle", quiet=True)
    shard.skip(split)
    assert shard.read(300 - split).tobytes() == whole[split:, 1000:1040].tobytes()
