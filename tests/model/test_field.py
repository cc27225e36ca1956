"""What the fit says of a swell and a turning antenna, and what it refuses."""

import pytest

from cluttercast import InputError
from cluttercast.model import fit_model
from support.scenes import AR2, SWELL, VECTOR_AR, gamma
from support.swells import sea


def fitted(**keys):
    return fit_model(sea(**{"prf_hz": 2000, **keys}))


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"swell": {}, "texture": {"law": "constant"}}, r"\[swell\].*constant"),
        ({"swell": {}, "texture": gamma(1, method="ar")}, r"texture.method ar.*\[swell\]"),
        ({"antenna": {}, "texture": gamma(1, method="johnson")}, r"texture.method johnson.*\[antenna\]"),
        ({"antenna": {}, "texture": gamma(1, acf=VECTOR_AR)}, "vector_ar"),
        ({"swell": {}, "texture": {"law": "inverse_gamma", "shape": 2}}, "texture.shape"),
        ({"antenna": {}, "texture": gamma(1, rate_hz=100)}, "texture.rate_hz.*at least 240"),
        ({"antenna": {}, "prf_hz": 10}, "antenna.rpm"),
        ({"swell": {}, "texture": gamma(0.1, acf={**SWELL, "depth": 1})}, "Set texture.method"),
    ],
)
def test_what_cannot_be_had_is_refused_by_name(keys, named):
    with pytest.raises(InputError, match=named):
        fitted(**keys)


@pytest.mark.parametrize(
    "keys",
    [
        {"antenna": {}, "texture": {"law": "constant"}},
        {"antenna": {}, "swell": {"spread_deg": 0, "share": 1}, "cells": 4096},
        {"antenna": {}, "texture": gamma(2, acf=AR2)},
        {"antenna": {}, "texture": gamma(2, acf={"model": "white"})},
        {"antenna": {"rpm": 0.001}, "swell": {}},
        {"antenna": {}, "prf_hz": 50},
    ],
)
def test_a_field_meets_its_goals(keys):
    model = fitted(**keys)
    assert model.misses == []
    assert model.tail_error < 0.006


def test_the_fit_states_the_wavelength_and_the_speed():
    swell = fitted(swell={"period_s": 10}).summary()["swell"]
    assert swell == pytest.approx({"wavelength_m": 156.1, "speed_m_s": 15.61, "mean_share": 0.6}, rel=1e-3)


def test_a_memory_of_too_many_turns_is_a_miss_and_one_under_way_a_remark():
    model = fitted(antenna={}, platform={"speed_m_s": 5}, texture=gamma(3, acf={"decorrelation_s": 1000}))
    assert model.acf_error > 0.5
    assert any("64 turns" in miss for miss in model.misses)
    assert any("moves with the platform" in remark for remark in model.remarks)
