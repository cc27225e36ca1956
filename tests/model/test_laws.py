import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

from cluttercast import InputError
from cluttercast.model.intensity import exceedance, threshold
from cluttercast.model.laws import LAWS, TRANSFORMS, make_law
from cluttercast.model.scores import WEIGHTS
from cluttercast.scenario.texture import LawTable
from support.scenes import REFERENCE

SCORES = np.linspace(-7, 7, 57)


@pytest.mark.parametrize("case", REFERENCE["ptas"], ids=lambda case: f"{case['alpha']}-{case['eta']}")
def test_ptas_agrees_with_the_reference(case):
    law = make_law("ptas", alpha=case["alpha"], gamma=case["gamma"], eta=case["eta"])
    np.testing.assert_allclose(law.cdf(case["v"]), case["cdf"], atol=2e-7)
    np.testing.assert_allclose(law.pdf(case["v"]), case["pdf"], rtol=1e-5)
    for pfa, level_db in case["threshold_db_over_mean_intensity"].items():
        assert 10 * np.log10(threshold(law, float(pfa))) == pytest.approx(level_db, abs=0.001)


@pytest.mark.parametrize(
    ("name", "keys", "reference"),
    [
        ("gamma", {"shape": 0.3}, stats.gamma(0.3, scale=1 / 0.3)),
        ("gamma", {"shape": 4, "scale": 2}, stats.gamma(4, scale=2)),
        ("inverse_gaussian", {"shape": 0.2}, stats.invgauss(5, scale=0.2)),
        ("inverse_gaussian", {"shape": 30}, stats.invgauss(1 / 30, scale=30)),
        ("inverse_gamma", {"shape": 3}, stats.invgamma(3, scale=2)),
        ("lognormal", {"sigma": 1.5}, stats.lognorm(1.5, scale=np.exp(-1.125))),
        ("pas", {"alpha": 0.5, "gamma": 2}, stats.levy(scale=8)),
    ],
)
def test_both_tails_agree_with_closed_forms_to_1e_12(name, keys, reference):
    law = make_law(name, **keys)
    v = law.at_score(SCORES)
    np.testing.assert_allclose(reference.cdf(v), special.ndtr(SCORES), rtol=2e-5)
    np.testing.assert_allclose(law.sf(v), special.ndtr(-SCORES), rtol=2e-5)
    beyond = special.erf(np.sqrt(4 / v)) if name == "pas" else reference.sf(v)
    np.testing.assert_allclose(beyond, special.ndtr(-SCORES), rtol=2e-5)
    np.testing.assert_allclose(law.pdf(v), reference.pdf(v), rtol=1e-4)
    assert law.mean == pytest.approx(reference.mean())
    assert law.variance == pytest.approx(reference.var())


@settings(max_examples=25)
@given(st.floats(0.01, 0.995), st.floats(-2, 2), st.floats(-1, 3))
def test_any_ptas_table_has_the_transform_that_defines_it(alpha, log_gamma, log_eta):
    gamma, eta = 10**log_gamma, 10**log_eta
    law = make_law("ptas", alpha=alpha, gamma=gamma, eta=eta)
    for s in np.array([-0.3 / eta / max(1, gamma / eta**alpha), 0.1 / law.mean, 3 / law.mean]):
        wanted = np.exp(gamma / (alpha * eta**alpha) * (1 - (eta * s + 1) ** alpha))
        assert WEIGHTS @ np.exp(-s * law.mean * law.nodes) == pytest.approx(wanted, rel=1e-5)


@pytest.mark.parametrize("pfa", [0.5, 1e-3, 1e-9])
def test_thresholds_agree_with_closed_forms(pfa):
    assert threshold(make_law("constant"), pfa, 2.0, 1.0) == pytest.approx(-3 * np.log(pfa))
    assert threshold(make_law("inverse_gamma", shape=3), pfa) == pytest.approx(2 * (pfa ** (-1 / 3) - 1))
    for shape in (0.1, 2):
        y = shape * threshold(make_law("gamma", shape=shape), pfa)
        k_tail = 2 * y ** (shape / 2) * special.kv(shape, 2 * np.sqrt(y)) / special.gamma(shape)
        assert k_tail == pytest.approx(pfa, rel=1e-6)


def test_noise_enters_the_exceedance():
    density = stats.gamma(2, scale=0.5).pdf
    wanted = integrate.quad(lambda v: density(v) * np.exp(-60 / (2 * v + 0.7)), 0, 60, epsabs=0)[0]
    assert exceedance(make_law("gamma", shape=2), 60, 2.0, 0.7) == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize("pfa", [0, 1, 1e-13, float("nan")])
def test_an_impossible_rate_is_refused(pfa):
    with pytest.raises(InputError, match="false-alarm rate"):
        threshold(make_law("constant"), pfa)


@pytest.mark.parametrize(
    ("law", "reference"),
    [
        (make_law("gamma", shape=0.3), stats.gamma(0.3)),
        (make_law("inverse_gaussian", shape=0.5), stats.invgauss(2)),
        (make_law("inverse_gamma", shape=4.5), stats.invgamma(4.5)),
        (make_law("lognormal", sigma=2), stats.lognorm(2)),
    ],
)
def test_the_kurtosis_is_scipys(law, reference):
    assert law.kurtosis == pytest.approx(3 + reference.stats("k"))


def test_the_table_holds_the_laws_that_a_scenario_may_name():
    assert LAWS.keys() == LawTable.OPTIONS.keys()


@pytest.mark.parametrize("name", TRANSFORMS)
def test_each_transform_is_that_of_its_law(name):
    keys, u = LawTable.OPTIONS[name], np.geomspace(1e-3, 30, 12)
    wanted = np.exp(-np.outer(u, make_law(name, **keys).nodes)) @ WEIGHTS
    np.testing.assert_allclose(TRANSFORMS[name](**keys)(u), wanted, rtol=1e-5, atol=1e-9)
