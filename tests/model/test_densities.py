import numpy as np
import pytest
from scipy import integrate, special, stats

import cluttercast
from support.scenes import REFERENCE, WHITE, correlation, gamma, ptas


@pytest.mark.parametrize("fit", REFERENCE["pade"]["fits"], ids=lambda fit: f"{fit['K']}/{fit['L']}")
def test_pade_terms_agree_with_the_reference(fit):
    terms = cluttercast.pade_continuation("paper-1", fit["K"], fit["L"])
    np.testing.assert_allclose(terms.a, fit["a"], rtol=1e-10)
    np.testing.assert_allclose(terms.residues, fit["lambda"], rtol=1e-10)
    assert terms.constant == pytest.approx(fit["drift"], rel=1e-10)


@pytest.mark.parametrize("series", ["cumulant", "moment"])
def test_both_continuations_recover_a_gamma_law(series):
    terms = cluttercast.pade_continuation({"texture": gamma(2.5, scale=1, acf=WHITE)}, 16, 17, series)
    s, u = 1j * np.linspace(0, 10, 50), np.linspace(0.3, 15, 50)
    np.testing.assert_allclose(terms.transform(s), (1 + s) ** -2.5, atol=1e-6)
    np.testing.assert_allclose(terms.pdf(u), stats.gamma(2.5).pdf(u), atol=1e-5)


def test_the_moment_series_serves_a_transform_that_is_rational_already():
    terms = cluttercast.pade_continuation({"texture": gamma(2, scale=1, acf=WHITE)}, 16, 17, "moment")
    u = np.linspace(0, 15, 50)
    np.testing.assert_allclose(terms.pdf(u), u * np.exp(-u), atol=1e-6)


def test_only_the_cumulant_series_recovers_the_papers_law():
    scenario, v = {"texture": ptas(0.95, 2, 4, acf=WHITE)}, np.linspace(1.5, 6, 200)
    wanted = cluttercast.texture_pdf(scenario, v)
    by_cumulants, by_moments = (
        np.abs(cluttercast.pade_continuation(scenario, 16, 17, series).pdf(v) - wanted).max()
        for series in ("cumulant", "moment")
    )
    assert by_cumulants < 0.1 < 0.5 < by_moments


def test_the_input_density_has_the_cumulants_that_the_filter_needs():
    scenario = cluttercast.load_scenario("paper-1")
    (terms,) = cluttercast.ClutterSource(scenario).model.summary(terms=True)["textures"][0]["inputs"]
    atom, drift = np.exp(-sum(terms["lambda"])), terms["drift"]
    u = drift + np.geomspace(1e-8, 15, 1500)
    density = cluttercast.input_pdf(scenario, u)
    mass, mean = (integrate.simpson(density * u**n, x=u) + atom * drift**n for n in (0, 1))
    assert mass == pytest.approx(1, abs=1e-5)
    assert mean == pytest.approx(2 * 0.5**0.05 * (1 - 0.9 + 0.1), rel=1e-5)


def test_the_amplitude_of_a_gamma_texture_has_the_k_density():
    r, shape, power = np.linspace(0.05, 12, 40), 1.5, 4.0
    b = 2 * np.sqrt(shape / power)
    wanted = 2 * b / special.gamma(shape) * (b * r / 2) ** shape * special.kv(shape - 1, b * r)
    scenario = {"texture": gamma(shape), "clutter": {"power_db": 10 * np.log10(power)}}
    np.testing.assert_allclose(cluttercast.amplitude_pdf(scenario, r), wanted, rtol=1e-6)


def test_a_plain_series_has_its_law_and_acf():
    x = cluttercast.correlated_series(400_000, seed=3, **gamma(2, scale=3, acf={"decorrelation_s": 4}))
    assert x.shape == (400_000,)
    assert stats.kstest(x[::20], stats.gamma(2, scale=3).cdf).pvalue > 0.001
    np.testing.assert_allclose(correlation(x[:, None], [1, 4, 8]), np.exp([-0.25, -1, -2]), atol=0.015)


def test_a_method_with_no_fitted_input_says_so():
    with pytest.raises(cluttercast.InputError, match="AR method"):
        cluttercast.input_pdf({"texture": {"law": "lognormal"}}, [1.0])
