"""The figures of roughness against closed forms, and what `auto` makes of them in each version."""

import logging

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cluttercast import ClutterSource, InputError, load_scenario
from cluttercast.model import filters, fit_model
from cluttercast.model.laws import make_law
from cluttercast.model.roughness import expected_roughness
from support.commands import cluttercast
from support.roughness import BELL, TRIANGLE
from support.scenes import AR2, SWELL, VECTOR_AR, WHITE, gamma, ptas, scenario_with

RANGE = {"length_cells": 8}


def fitted(texture, version=2, **tables):
    return fit_model(scenario_with(version=version, texture=texture, **tables))


@settings(max_examples=25)
@given(st.floats(0.01, 0.999), st.floats(0.1, 100))
def test_one_pole_has_the_skew_of_its_closed_form(pole, shape):
    # V' = pole·V + input, so the change is input - (1 - pole)·V, of two independent parts.
    second, third = (
        cumulant * (1 - pole**n + (pole - 1) ** n) for n, cumulant in ((2, 1 / shape), (3, 2 / shape**2))
    )
    found = expected_roughness(make_law("gamma", shape=shape), filters.one_pole(pole))
    assert found.skew == pytest.approx(third / second**1.5, rel=1e-3)


def test_a_box_has_no_skew_but_is_rough():
    # V is the sum of 100 inputs and its change is the difference of two: 50 times V's excess kurtosis of 6.
    found = expected_roughness(make_law("gamma", shape=1), filters.moving_average(np.ones(100)))
    assert (found.skew, found.jumpiness) == pytest.approx((0, 300 / 6.5))
    assert len(found.faults) == 1


@pytest.mark.parametrize(
    ("texture", "method", "symmetric"),
    [
        (gamma(1, acf=WHITE), "ar", False),
        (gamma(50, acf=BELL), "ar", False),
        (gamma(0.5, acf=BELL), "ar", True),
        # The filter is long beside a step, so it is taken only because ZMNL misses the ACF.
        (ptas(0.99, 2, 4, acf={**BELL, "lags_s": np.divide(BELL["lags_s"], 4)}), "ar", True),
        (gamma(0.5, acf=BELL, range_acf=RANGE), "zmnl", False),
        (gamma(0.5, acf=WHITE, range_acf=RANGE), "zmnl", False),
        (gamma(0.5, acf=AR2), "zmnl", False),
        (gamma(0.5, rate_hz=1000, acf={"decorrelation_s": 1e4}), "zmnl", False),
        ({"law": "pas", "acf": SWELL}, "zmnl", False),
    ],
)
def test_auto_keeps_the_papers_method_where_it_is_smooth(texture, method, symmetric):
    model = fitted(texture)
    assert (model.method, "symmetric" in model.textures[0].details) == (method, symmetric)
    assert (model.rough, model.misses) == (False, [])


@settings(max_examples=8)
@given(st.floats(0.05, 0.99), st.floats(-1, 1.5), st.floats(-2, 2), st.sampled_from([0, 0.2, 0.45, 0.7]))
def test_version_2_is_as_true_as_version_1_and_states_any_roughness(alpha, log_k, log_seconds, depth):
    acf = {**SWELL, "depth": depth, "decorrelation_s": 10**log_seconds, "period_s": 10**log_seconds}
    texture = ptas(alpha, 10**log_k, 1, acf=acf)
    try:
        old = fitted(texture, version=1)
    except InputError:
        return
    new = fitted(texture)
    assert new.cdf_error <= max(0.002, 1.1 * old.cdf_error)
    assert new.acf_error <= max(0.01, 1.1 * old.acf_error)
    assert new.rough == any("rough" in miss for miss in new.misses)
    assert depth or not new.rough
    assert (old.advice is not None) == (old.rough and not new.rough)


@pytest.mark.parametrize(
    ("texture", "channels"),
    [(gamma(2, acf=TRIANGLE), []), ({"acf": VECTOR_AR}, [ptas(0.7, 2, 2), ptas(0.7, 2, 1.5)])],
    ids=["triangle", "vector_ar"],
)
def test_where_no_smooth_method_is_as_true_the_roughness_is_a_miss(texture, channels):
    new, old = (fitted(texture, version, channel=channels) for version in (2, 1))
    assert (new.method, len(new.misses)) == ("ar", 1)
    assert f"skew of {new.textures[0].roughness.skew:.3g}" in new.misses[0]
    assert (old.rough, old.misses, old.advice) == (True, [], None)


@pytest.mark.parametrize("method", ["ar", "johnson"])
def test_a_named_method_is_the_same_in_both_versions_and_its_roughness_is_a_remark(method):
    new, old = (fitted(gamma(3, acf=AR2, method=method), version) for version in (2, 1))
    assert new.summary(terms=True) == old.summary(terms=True)
    assert new.summary()["rough"]
    assert "rough" in new.remarks[0]
    assert not any("rough" in miss for miss in new.misses)
    assert old.advice is None


@pytest.mark.parametrize(("version", "cnr_db", "count"), [(2, 30, 1), (2, 5, 0), (1, 30, 0)])
def test_a_cnr_above_the_clean_one_is_stated(version, cnr_db, count):
    model = fitted(gamma(0.5, acf={"decorrelation_s": 0.1}), version, noise={"cnr_db": cnr_db})
    assert sum("above a CNR of about 9 dB" in remark for remark in model.remarks) == count


def test_pas_takes_zmnl_only_in_version_2_and_says_what_its_acf_is():
    assert "normal scores" in fitted({"law": "pas", "method": "zmnl"}).remarks[0]
    assert fitted({"law": "pas"}, version=1).method == "ar"


@pytest.mark.parametrize(("preset", "lines"), [("default", 1), ("k-sea", 0), ("scene", 0), ("paper-1", 0)])
def test_version_1_is_told_once_where_version_2_is_truer(preset, lines, caplog):
    with caplog.at_level(logging.INFO, "cluttercast"):
        source = ClutterSource(load_scenario(preset, {"seed": 1}))
    assert [record.levelname for record in caplog.records if "version = 2" in record.message] == [
        "INFO"
    ] * lines
    assert sum("version = 2" in remark for remark in source.model.remarks) == lines
    assert source.model.misses == []


def test_fit_prints_the_roughness():
    printed = cluttercast("fit", "k-sea", "--set", "version=1").stdout
    assert "roughness        skew 29.8;" in printed
    assert printed.count("version = 2") == 1
