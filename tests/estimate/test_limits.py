"""Whatever the recording, what `estimate` writes loads and fits, and a value that was cut back is stated."""

import tomllib

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from cluttercast import InputError, load_scenario
from cluttercast.estimate import RecordedChannel, estimate
from cluttercast.estimate.printing import scenario_text, summary
from cluttercast.model import fit_model
from cluttercast.scenario import fields, limits
from support import plain_seas as seas

ODDITIES = {
    "none": lambda iq, rng: iq,
    "faint": lambda iq, rng: iq * 2e-9,
    "huge": lambda iq, rng: iq * 1e8,
    "jagged": lambda iq, rng: iq * 10 ** rng.uniform(-7, 7, iq.shape[1]),
    "cliff": lambda iq, rng: iq * np.where(np.arange(iq.shape[1]) > iq.shape[1] / 2, 1e-15, 1),
    "swelling": lambda iq, rng: iq * np.geomspace(1, 1e6, len(iq))[:, None],
    "holed": lambda iq, rng: np.where(rng.random(iq.shape) < 0.05, np.nan, iq),
    "rounded": lambda iq, rng: np.round(3 * iq),
}


def written(iq, prf_hz, **options):
    found = estimate(RecordedChannel.of_array(iq), prf_hz, skip_invalid=True, **options)
    scenario = load_scenario(tomllib.loads(scenario_text(found)))
    assert scenario == found.scenario
    fit_model(scenario)
    return scenario, summary(found)


@settings(max_examples=12, deadline=None, derandomize=True, phases=[Phase.generate])
@given(
    size=st.sampled_from([(4099, 1), (65, 200), (2050, 2), (301, 17)]),
    shape=st.sampled_from([0.1, 1, 100]),
    decorrelation_s=st.sampled_from([0.02, 10]),
    doppler_hz=st.sampled_from([0, 499.99]),
    std_hz=st.sampled_from([5, 30, 400]),
    cnr_db=st.sampled_from([None, -20, 20]),
    oddity=st.sampled_from(list(ODDITIES)),
    prf_hz=st.sampled_from([1e-6, 1999.9, 1e10]),
)
def test_odd_recordings_give_scenarios_that_load(
    size, shape, decorrelation_s, doppler_hz, std_hz, cnr_db, oddity, prf_hz
):
    rng = np.random.default_rng(1)
    texture = seas.gamma_texture(rng, *size, shape, decorrelation_s)
    iq = seas.sea(rng, texture, doppler_hz=doppler_hz, std_hz=std_hz, cnr_db=cnr_db).astype(complex)
    scenario, _ = written(ODDITIES[oddity](iq / np.std(iq), rng), prf_hz)
    assert abs(scenario.speckle.doppler_hz) <= prf_hz / 2


def test_a_texture_shared_by_all_cells_gets_the_longest_range_length():
    rng = np.random.default_rng(1)
    texture = seas.smooth_texture(rng, 256, 1, 0.5, 0.05) * np.ones(1024)
    scenario, words = written(seas.sea(rng, texture), 1000, law="lognormal")
    assert scenario.texture.range_acf.length_cells == 4096
    assert "4096 is written" in words


def test_a_decorrelation_time_and_a_profile_are_cut_back_and_said():
    rng = np.random.default_rng(1)
    iq = seas.sea(rng, seas.smooth_texture(rng, 4096, 8, 1, 0.1)) * np.repeat([1, 1e-13], 4)
    scenario, words = written(iq, 1e-6, law="gamma")
    assert scenario.texture.acf.decorrelation_s == 1e6
    assert min(scenario.clutter.profile.gains_db) == -200
    assert "1e+06 is written" in words
    assert "it is cut back" in words


@pytest.mark.parametrize(
    ("key", "bounds"),
    [
        ("texture.shape", fields.SHAPES),
        ("texture.range_acf.length_cells", limits.LENGTHS_CELLS),
        ("texture.acf.decorrelation_s", limits.DURATIONS_S),
        ("clutter.power_db", limits.DECIBELS),
    ],
)
def test_the_bounds_are_the_loaders(key, bounds):
    for bound in bounds:
        load_scenario("k-sea", {key: bound})
    with pytest.raises(InputError, match="at most"):
        load_scenario("k-sea", {key: 1.001 * bounds[1]})
