"""The offsets that give each line its share of the mean power, against plain random trials."""

import numpy as np
import pytest
from scipy import special, stats

from cluttercast.model import fit_model
from support.scenes import LINES, WHITE, gamma, scenario_with

TRIALS = 200_000
SCORES = np.arange(-2, 4)
# Each law, and the one whose density is V times its own: that of the texture in which the power lies.
# Law pas has no mean, so its shares are those of the time.
LAWS = {
    "spiky": (gamma(0.1), stats.gamma(0.1), stats.gamma(1.1)),
    "mild": (gamma(5), stats.gamma(5), stats.gamma(6)),
    "Pareto": ({"law": "inverse_gamma", "shape": 2.5}, stats.invgamma(2.5), stats.invgamma(1.5)),
    "pas": ({"law": "pas", "alpha": 0.5}, stats.levy(), stats.levy()),
}
SEAS = {
    "three": LINES,
    "weak in the spikes": [{}, {"power_db": -40, "texture_db": -4, "spread_db": 4, "together_db": 3}],
    "weak bursts": [{"spread_db": 5}, {"power_db": -20, "texture_db": [0, 0, 0, 5, 15, 30], "spread_db": 6}],
    "wild": [{"power_db": -3 * n, "spread_db": 30, "together_db": 10 * n - 20} for n in range(4)],
    "sixteen": [{"power_db": -n, "spread_db": 5, "texture_db": n / 2 - 4} for n in range(16)],
}


@pytest.mark.parametrize("sea", SEAS)
@pytest.mark.parametrize("name", LAWS)
def test_each_line_has_its_share_of_the_mean_power(name, sea):
    texture, law, by_power = LAWS[name]
    scenario = scenario_with(texture={**texture, "acf": WHITE}, speckle={"component": SEAS[sea]})
    offsets, lines = fit_model(scenario).channels[0].shares.offsets, scenario.speckle.component
    random = np.random.default_rng(1)
    logs, knots = np.log(by_power.rvs(TRIALS, random_state=random)), np.log(law.ppf(stats.norm.cdf(SCORES)))
    common = random.standard_normal(TRIALS)
    decibels = [
        np.interp(logs, knots, line.texture_gains_db)
        + line.together_db * common
        + line.spread_db * random.standard_normal(TRIALS)
        for line in lines
    ]
    shares = special.softmax(np.log(10) / 10 * np.array(decibels) + offsets[:, None], axis=0)
    wanted = special.softmax([np.log(10) / 10 * line.power_db for line in lines])
    # The fit's own sum over points is good to 0.1 dB.
    assert (np.abs(shares.mean(axis=1) - wanted) < 4 * stats.sem(shares, axis=1) + 0.023 * wanted).all()


def test_a_constant_texture_moves_no_share():
    lines = [{"texture_db": 10}, {"power_db": -10}]
    model = fit_model(scenario_with(texture={"law": "constant"}, speckle={"component": lines}))
    np.testing.assert_allclose(model.channels[0].shares.at(1.0, 0.0, 0.0), [10 / 11, 1 / 11])


@pytest.mark.parametrize(("pulses", "misses"), [(2, 1), (5, 0)])
def test_a_share_too_quick_for_the_pulses_is_a_miss(pulses, misses):
    lines = [{}, {"spread_db": 5, "decorrelation_s": pulses / 1000}]
    model = fit_model(scenario_with(texture={"law": "constant"}, speckle={"component": lines}))
    assert sum("under 4 pulses" in miss for miss in model.misses) == misses
