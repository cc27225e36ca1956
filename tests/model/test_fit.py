import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from cluttercast import InputError, load_scenario
from cluttercast.model import filters, fit_model
from cluttercast.model.clock import Clock
from cluttercast.model.distortion import Distortion
from cluttercast.model.laws import make_law
from cluttercast.model.methods.implied import ImpliedLaw, Jumps
from support.scenes import AR2, SWELL, WHITE, gamma, ptas, scenario_with

LAWS = [gamma(0.1), gamma(1), gamma(50), ptas(0.05, 0.2, 10), ptas(0.5, 1, 2), ptas(0.99, 2, 4)]


def fitted(texture, **tables):
    return fit_model(scenario_with(texture=texture, **tables))


def name(value):
    return "-".join(str(part) for part in value.values() if not isinstance(part, list)) or "exponential"


@pytest.mark.parametrize("acf", [{}, WHITE, AR2], ids=name)
@pytest.mark.parametrize("law", LAWS, ids=name)
def test_the_ar_method_is_within_tolerance_where_the_response_is_not_negative(law, acf):
    model = fitted({**law, "acf": acf})
    assert model.method == "ar"
    assert model.cdf_error <= 0.002
    assert model.acf_error <= 0.01
    assert model.tail_error <= 0.01
    assert model.misses == []


@settings(max_examples=12)
@given(st.floats(0.05, 0.99), st.floats(-1, 1.5), st.floats(-3, 2))
def test_any_ptas_law_with_an_exponential_acf_is_met(alpha, log_k, log_seconds):
    model = fitted(ptas(alpha, 10**log_k, 1, acf={"decorrelation_s": 10**log_seconds}))
    assert (model.method, model.misses) == ("ar", [])


@settings(max_examples=12)
@given(st.floats(-1, 1.7), st.floats(-2, 0))
@example(0.0, -0.398)
def test_any_gamma_law_with_an_exponential_acf_is_met(log_shape, log_seconds):
    model = fitted(gamma(10**log_shape, acf={"decorrelation_s": 10**log_seconds}))
    assert (model.method, model.misses) == ("ar", [])


def test_pade_is_used_where_it_serves_and_the_nonnegative_fit_where_not():
    assert fit_model(load_scenario()).summary()["textures"][0]["input_fit"] == "pade"
    assert fitted(gamma(0.1, acf=WHITE)).summary()["textures"][0]["input_fit"] == "nonnegative"


def test_the_implied_law_tells_a_right_input_from_a_wrong_one():
    # Through a pole p, gamma of shape 1 needs jumps at rate -log p, whose means lie between p and 1.
    pole, law = 0.9, make_law("gamma", shape=1)
    implied = ImpliedLaw(law, filters.one_pole(pole).response(400), 0, Clock(1, 1, 1.0))
    nodes, weights = np.polynomial.legendre.leggauss(4)
    rates, sizes = -np.log(pole) * weights[None] / 2, pole ** ((nodes[None] + 1) / 2)
    assert implied.errors(Jumps(rates, sizes, np.zeros(1)), 0.0).cdf < 1e-9
    v = np.linspace(0.01, 10, 5000)
    wanted = np.abs(law.cdf(v) - law.cdf(v / 1.1)).max()
    wrong = implied.errors(Jumps(rates, 1.1 * sizes, np.zeros(1)), 0.0)
    assert wrong.cdf == pytest.approx(wanted, rel=0.01)
    assert wrong.tail > 1


@settings(max_examples=25)
@given(st.floats(-4, -0.5), st.floats(-3.5, 0.2), st.floats(0.001, 1))
def test_the_closed_form_gives_the_damped_cosine_at_any_rate(log_decay, log_turn, depth):
    decay, turn = 10**log_decay, 10**log_turn
    acf = filters.damped_cosine(decay, turn, depth).acf()
    wanted = np.exp(-decay * acf.lags) * (depth * np.cos(turn * acf.lags) + 1 - depth)
    np.testing.assert_allclose(acf.values, wanted, atol=1e-8)


@pytest.mark.parametrize("shape", [1, 2, 10, 50])
def test_auto_meets_the_swell_for_gamma_shapes_from_one(shape):
    model = fitted(gamma(shape, acf=SWELL))
    assert model.cdf_error <= 0.002
    assert model.acf_error <= 0.01
    assert model.misses == []


def test_auto_avoids_drawing_thousands_of_jumps_in_range():
    assert fitted(gamma(1e4, acf=WHITE, range_acf={"length_cells": 2})).method == "zmnl"


@pytest.mark.parametrize("sigma", [0.5, 2, 4])
def test_the_distortion_of_a_lognormal_curve_has_its_closed_form(sigma):
    r = np.linspace(-1, 1, 41)
    found = Distortion(make_law("lognormal", sigma=sigma).at_score)(r)
    np.testing.assert_allclose(found, np.expm1(sigma**2 * r) / np.expm1(sigma**2), atol=1e-5)


def test_a_miss_is_stated_with_its_size():
    model = fit_model(load_scenario("paper-2"))
    assert 0.01 < model.cdf_error < 0.025
    assert f"{model.cdf_error:.2g}" in model.misses[0]
    assert model.summary()["misses"] == model.misses


def test_a_bad_miss_is_refused_unless_a_method_is_named():
    with pytest.raises(InputError, match=r"texture\.method"):
        fitted(gamma(0.1, acf=SWELL))
    model = fitted(gamma(0.1, acf=SWELL, method="zmnl"))
    assert model.acf_error > 0.05
    assert "ACF" in model.misses[0]


def test_a_low_rate_is_named_as_the_cause_of_its_miss():
    model = fitted(gamma(2, acf=AR2, rate_hz=100))
    assert model.cdf_error <= 0.002
    assert "texture.rate_hz" in model.misses[-1]
    with pytest.raises(InputError, match=r"Raise texture\.rate_hz"):
        fitted(gamma(2, rate_hz=1))


@pytest.mark.parametrize(
    ("lags_s", "values"),
    [
        (np.arange(31) / 10, np.exp(-np.arange(31) / 10)),
        ([0, 1], [1, 0]),
        (np.arange(40) / 10, np.exp(-((np.arange(40) / 10) ** 2))),
        ([0, 0.5, 1, 2, 4], [1, 0.55, 0.35, 0.15, 0.02]),
    ],
    ids=["exponential", "triangle", "gaussian", "coarse"],
)
def test_tables_are_met(lags_s, values):
    model = fitted(gamma(2, acf={"model": "table", "lags_s": lags_s, "values": values}))
    assert model.misses == []
    np.testing.assert_allclose(model.acf(lags_s), values, atol=1e-9)


def vector_ar(first, second):
    acf = {"model": "vector_ar", "matrices": [[[0.8, 0.1], [0.05, 0.7]]]}
    return fitted({"acf": acf, "method": "ar"}, channel=[ptas(*first), ptas(*second)])


def test_the_vector_ar_meets_one_pair_of_laws_and_states_its_miss_of_another():
    assert vector_ar((0.7, 2, 2), (0.7, 2, 1.5)).cdf_error <= 0.0005
    missed = vector_ar((0.5, 1, 2), (0.5, 1.5, 1))
    assert missed.cdf_error > 0.002
    assert "CDF" in missed.misses[0]


@pytest.mark.parametrize(
    ("texture", "cause"),
    [
        ({"acf": {"model": "ar", "coefficients": [-0.9, 0.1]}}, "coefficients make an unstable filter"),
        ({"acf": {"model": "ar", "coefficients": [1.0]}}, "unstable"),
        ({"acf": {"model": "ar", "coefficients": -np.poly([0.998] * 4)[1:]}}, "ill-conditioned"),
        ({"acf": {"model": "table", "lags_s": [0, 1, 2, 3], "values": [1, 0.99, -0.99, 0]}}, "not an ACF"),
        ({"law": "lognormal", "method": "ar"}, "use zmnl"),
        ({"law": "pas", "method": "zmnl"}, "variance"),
        ({"law": "pas", "acf": SWELL}, "negative"),
        ({"law": "inverse_gamma", "shape": 1.5}, "shape must be above 2"),
        ({"law": "inverse_gamma", "shape": 3, "method": "johnson"}, "four moments"),
        (ptas(0.5, 1e-15, 1e15), "too spiky"),
        (ptas(0.5, 1e12, 1), "hardly varies"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_its_cause(texture, cause):
    with pytest.raises(InputError, match=cause):
        fitted(texture)


def test_an_impossible_speckle_correlation_is_refused():
    with pytest.raises(InputError, match="positive semi-definite"):
        fitted({}, channel=[{}, {}, {}], speckle={"correlation": -0.9})
