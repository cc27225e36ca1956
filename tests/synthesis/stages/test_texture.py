import numpy as np
import pytest
from scipy import stats

from cluttercast import correlated_series
from support.roughness import BELL, PROMISED, equal_share, false_alarms, rise_skew
from support.scenes import (
    AR2,
    SWELL,
    VECTOR_AR,
    WHITE,
    cdf_error,
    correlation,
    gamma,
    kolmogorov_bound,
    ptas,
    source_with,
    spaced,
)

FAST = {"decorrelation_s": 0.3}

#: Each texture, and the pulses after which its values are as good as independent.
CASES = {
    "gamma 0.1": (gamma(0.1, acf=FAST), 9000),
    "gamma 50": (gamma(50, acf=FAST), 1500),
    "alpha 0.05": (ptas(0.05, 0.2, 10, acf=FAST), 4500),
    "alpha 0.99": (ptas(0.99, 2, 4, acf=FAST), 1500),
    "white gamma 0.1": (gamma(0.1, acf=WHITE), 0),
    "white gamma 50, by dense terms": (gamma(50, acf=WHITE), 0),
    "inverse Gaussian": ({"law": "inverse_gaussian", "shape": 0.5, "acf": AR2}, 30),
    "zmnl ptas": (ptas(0.95, 2, 4, method="zmnl", acf=FAST), 1500),
    "zmnl swell": (gamma(1, acf=SWELL), 30_000),
    "pareto": ({"law": "inverse_gamma", "shape": 3, "acf": AR2}, 30),
    "lognormal, at a rate that does not divide the PRF": (
        {"law": "lognormal", "rate_hz": 377, "acf": FAST},
        1500,
    ),
    "pas": ({"law": "pas", "alpha": 0.6, "acf": AR2}, 30),
}


def texture_source(texture, cells, **tables):
    return source_with(cells, "texture", texture=texture, **tables)


@pytest.mark.parametrize("case", CASES)
def test_samples_have_the_law_to_0_002_and_so_has_the_first_pulse(case):
    texture, gap = CASES[case]
    source = texture_source(texture, 32768)
    values = spaced(source, 32, gap)
    assert cdf_error(source.model.law(), values[0]) < kolmogorov_bound(32768)
    assert cdf_error(source.model.law(), values) < 0.002
    assert source.clamped == 0


@pytest.mark.parametrize(
    "texture",
    [
        gamma(0.1, rate_hz=1000, acf={"decorrelation_s": 3}),
        gamma(0.3, rate_hz=1000, acf={"decorrelation_s": 20}, range_acf={"length_cells": 0.3}),
        ptas(0.95, 2, 4, rate_hz=1000, acf={"model": "exp_cosine", "depth": 0.1}),
        gamma(2, rate_hz=1000, acf={"decorrelation_s": 5}, method="zmnl"),
        {"law": "pas", "alpha": 0.7, "rate_hz": 1000, "acf": {"decorrelation_s": 0.6}},
    ],
    ids=["spiky", "in range", "third order", "zmnl", "pas"],
)
def test_the_first_pulse_has_the_law_when_warming_up_takes_strides(texture):
    cells = 2048 if texture["law"] == "pas" else 8192
    source = texture_source(texture, cells)
    assert source.model.textures[0].recipe.depth > 4096
    assert cdf_error(source.model.law(), source.read(1)) < kolmogorov_bound(cells)


@pytest.mark.parametrize(
    ("texture", "prf_hz", "lags"),
    [
        (gamma(2), 300, [1, 2, 30, 150, 300, 600]),
        (gamma(0.5, acf=AR2), 1000, [1, 2, 3, 5, 10]),
        (gamma(1, acf=SWELL), 25, [1, 25, 60, 125, 250]),
        (gamma(3, acf=SWELL, method="ar"), 25, [1, 25, 60, 125, 250]),
        (gamma(3, acf=AR2, method="johnson"), 1000, [1, 2, 5]),
        ({"law": "lognormal", "sigma": 0.7, "acf": AR2}, 1000, [1, 2, 5]),
        (gamma(2, acf={"model": "table", "lags_s": [0, 1], "values": [1, 0]}), 100, [1, 50, 100, 130]),
    ],
)
def test_samples_have_the_acf_to_0_01(texture, prf_hz, lags):
    source = texture_source(texture, 1024, prf_hz=prf_hz)
    values = np.concatenate([source.read(64) for _ in range(2 * max(lags) // 3 + 30)])
    wanted = source.model.acf(np.array(lags) / prf_hz)
    assert np.abs(correlation(values, lags) - wanted).max() < 0.01


@pytest.mark.parametrize(
    "texture",
    [
        ptas(0.95, 2, 4, acf=SWELL, method="ar"),
        gamma(1, acf=SWELL, method="ar"),
        gamma(1, acf=AR2, method="johnson"),
        gamma(1, acf=WHITE, rate_hz=250, method="ar"),
        gamma(1, acf=WHITE, rate_hz=250, method="zmnl"),
    ],
)
def test_a_predicted_miss_is_the_miss_that_samples_show(texture):
    source = texture_source(texture, 32768)
    values = spaced(source, 16, 30_000 if texture["acf"] is SWELL else 40)
    model = source.model
    assert model.misses
    assert cdf_error(model.law(), values) == pytest.approx(model.cdf_error, abs=0.003, rel=0.05)
    assert values.min() >= 0
    assert (source.clamped > 0) == (model.clamped_fraction > 1e-6)


@pytest.mark.parametrize("method", ["ar", "zmnl"])
def test_interpolation_does_not_thin_the_upper_tail(method):
    # At 20 steps to the decorrelation time, an uncorrected texture would be 8% short here.
    source = texture_source(gamma(1, method=method, rate_hz=100, acf={"decorrelation_s": 0.2}), 16384)
    beyond = sum(np.count_nonzero(source.read(500) > 6) for _ in range(60))
    assert beyond / (16384 * 30_000) == pytest.approx(np.exp(-6), rel=0.025)


@pytest.mark.parametrize("length", [0.7, 8, 100])
@pytest.mark.parametrize(
    "texture", [gamma(0.5), ptas(0.7, 2, 2), gamma(1, method="zmnl")], ids=["gamma", "ptas", "zmnl"]
)
def test_range_correlation_is_exponential_and_leaves_the_law(texture, length):
    cells, count = int(500 * length) + 500, 1200
    source = texture_source({**texture, "acf": WHITE, "range_acf": {"length_cells": length}}, cells)
    values = source.read(count)
    lags = np.unique(np.ceil(length * np.array([0.1, 0.5, 1, 2]))).astype(int)
    assert np.abs(correlation(values, lags, axis=1) - np.exp(-lags / length)).max() < 0.01
    law, apart = source.model.law(), values[:, :: int(5 * length) + 1]
    assert cdf_error(law, apart) < kolmogorov_bound(apart.size)
    assert cdf_error(law, values[:, 0]) < kolmogorov_bound(count)


def test_pas_keeps_its_law_when_correlated_in_range():
    source = texture_source(
        {"law": "pas", "alpha": 0.6, "acf": WHITE, "range_acf": {"length_cells": 3}}, 2048
    )
    values = source.read(500)
    assert cdf_error(source.model.law(), values[:, ::32]) < kolmogorov_bound(500 * 64)
    assert correlation(np.log(values), [1], axis=1) > 0.5


def test_a_single_cell_has_the_law_too():
    source = texture_source(ptas(0.95, 2, 0.5, acf=AR2), 1)
    assert cdf_error(source.model.law(), source.read(3_000_000)[::30]) < kolmogorov_bound(100_000)


def test_a_vector_ar_gives_each_channel_its_law_and_couples_them():
    source = texture_source({"acf": VECTOR_AR}, 1024, channel=[ptas(0.7, 2, 2), ptas(0.7, 2, 1.5)])
    values = source.read(8000).astype(float)
    for channel in (0, 1):
        assert cdf_error(source.model.law(channel), values[::20, channel]) < kolmogorov_bound(400 * 1024)
        wanted = source.model.acf([0.001, 0.005], channel)
        np.testing.assert_allclose(correlation(values[:, channel], [1, 5]), wanted, atol=0.005)
    pairs = np.moveaxis(values - values.mean(axis=(0, 2), keepdims=True), 1, 2)
    matrix = np.linalg.lstsq(pairs[:999].reshape(-1, 2), pairs[1:1000].reshape(-1, 2))[0].T
    np.testing.assert_allclose(matrix, VECTOR_AR["matrices"][0], atol=0.005)


def test_channels_share_the_texture_unless_they_name_a_law():
    values = texture_source(gamma(1), 4096, channel=[{}, {}, gamma(1)]).read(1)[0]
    assert np.array_equal(values[0], values[1])
    assert abs(np.corrcoef(values[0], values[2])[0, 1]) < 4 / 64


@pytest.mark.parametrize(
    "texture",
    [
        gamma(0.5),
        gamma(1, acf=BELL),
        gamma(0.5, rate_hz=1000),
        gamma(0.5, range_acf={"length_cells": 1}),
        {"law": "pas", "alpha": 0.6},
    ],
    ids=["k", "symmetric", "at the PRF", "in range", "pas"],
)
def test_version_2_has_the_law_and_rises_as_it_falls_where_version_1_is_a_sawtooth(texture):
    new, old = (texture_source(texture, 1024, version=version) for version in (2, 1))
    values = new.read(8192)
    assert abs(rise_skew(values)) < 0.5 < rise_skew(old.read(8192))
    assert equal_share(values) < 1e-4
    law, apart = new.model.law(), spaced(new, 4, 5000)[:, ::4]
    assert cdf_error(law, apart) < kolmogorov_bound(apart.size)


@pytest.mark.parametrize(
    ("texture", "prf_hz", "lags"),
    [
        (gamma(2, acf=BELL), 100, [10, 50, 100, 200]),
        (ptas(0.99, 2, 0.2, acf=BELL), 1000, [100, 500, 1000]),
        (gamma(2, rate_hz=400), 400, [1, 4, 100, 400]),
    ],
    ids=["zmnl", "symmetric", "strided"],
)
def test_version_2_has_the_acf_to_0_015(texture, prf_hz, lags):
    source = texture_source(texture, 2048, prf_hz=prf_hz, version=2)
    apart = min(lags)
    values = spaced(source, 100 * prf_hz // apart // 2, apart - 1)[: 1 << 12]
    wanted = source.model.acf(np.array(lags) / prf_hz)
    assert np.abs(correlation(values, np.array(lags) // apart) - wanted).max() < 0.015


def test_pas_has_the_acf_on_its_normal_scores_in_version_2():
    source = texture_source({"law": "pas", "alpha": 0.6}, 1024, prf_hz=10, version=2)
    scores, lags = source.model.law().score(source.read(1000)), np.array([1, 5, 10])
    np.testing.assert_allclose(correlation(scores, lags), np.exp(-lags / 10), atol=0.01)


@pytest.mark.parametrize(
    ("texture", "cnr_db"),
    [(gamma(0.3), 30), (gamma(0.5, rate_hz=1000), 30), (gamma(0.2, acf=BELL), 55)],
    ids=["zmnl", "at the PRF", "symmetric"],
)
def test_version_2_adds_no_false_alarms_outside_the_clutters_band(texture, cnr_db):
    (new, bins), (old, _) = (
        false_alarms(texture, version=version, cnr_db=cnr_db, pulses=16384) for version in (2, 1)
    )
    # The window ties neighbouring bins, so alarms come in twos and threes.
    assert new <= 3 * stats.poisson.ppf(0.999, PROMISED * bins / 3) < old


@pytest.mark.parametrize(("shape", "decorrelation_s"), [(0.1, 1), (0.5, 0.05), (5, 0.3), (0.5, 10)])
def test_a_smooth_texture_adds_false_alarms_only_above_its_clean_cnr(shape, decorrelation_s):
    texture = gamma(shape, acf={"decorrelation_s": decorrelation_s})
    clean_db = texture_source(texture, 1, version=2).model.textures[0].details["clean_cnr_db"]
    (clean, bins), (above, _) = (
        false_alarms(texture, version=2, cnr_db=clean_db + more, pulses=16384) for more in (0, 15)
    )
    assert clean <= 3 * stats.poisson.ppf(0.999, PROMISED * bins / 3) < above


def test_version_2_leaves_no_hole_of_zeros_in_the_deepest_fades():
    auto, named = (
        texture_source(gamma(0.1, method=method), 1024, version=2).read(2048) for method in ("auto", "zmnl")
    )
    assert named.min() == 0 < auto.min()
    np.testing.assert_allclose(auto, named, rtol=1e-6, atol=2e-37)


def test_samples_show_the_predicted_roughness():
    source = texture_source(gamma(1, acf=AR2, range_acf={"length_cells": 30}), 4096)
    values, predicted = source.read(2000).astype(float), source.model.textures[0].roughness
    in_time, in_range = (np.diff(values, axis=axis).ravel() for axis in (0, 1))
    assert stats.skew(in_time) == pytest.approx(predicted.skew, rel=0.05)
    assert stats.kurtosis(in_time) / 6.5 == pytest.approx(predicted.jumpiness, rel=0.15)
    assert stats.kurtosis(in_range) / 6.5 == pytest.approx(predicted.range_jumpiness, rel=0.15)
    assert equal_share(values) == pytest.approx(predicted.equal_cells, abs=0.03)


def test_a_series_is_a_sawtooth_as_released_unless_it_asks_for_version_2():
    keys = {"seed": 1, **gamma(0.5, acf={"decorrelation_s": 50})}
    old, new = correlated_series(50_000, **keys), correlated_series(50_000, version=2, **keys)
    assert np.mean(np.diff(old) < 0) > 0.95
    assert np.mean(np.diff(new) < 0) == pytest.approx(0.5, abs=0.02)
