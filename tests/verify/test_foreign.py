"""`verify` on samples made with NumPy and SciPy: right ones pass, wrong ones fail, and too few do neither."""

import numpy as np
import pytest

from cluttercast import InputError, load_scenario
from cluttercast.model import fit_model
from cluttercast.verify import verify
from support import foreign_seas
from support.foreign_seas import RIGHT, WRONG, renewal, speckled, tables

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture
def judge(tmp_path):
    def run(scenario, make):
        return verify(scenario, foreign_seas.saved(tmp_path / "a.npy", make(np.random.default_rng(1))))

    return run


def failures(result):
    return {check.name: check.note for check in result.checks if check.status == "fail"}


@pytest.mark.parametrize("name", RIGHT)
def test_right_samples_pass(judge, name):
    result = judge(*RIGHT[name])
    assert result.passed, str(result)


@pytest.mark.parametrize("name", WRONG)
def test_wrong_samples_fail(judge, name):
    scenario, make, check = WRONG[name]
    assert check in failures(judge(scenario, make))


def test_a_copy_is_located(judge):
    found = failures(judge(*WRONG["one cell copied, scaled"][:2]))
    assert "cell 8 and cell 45" in found["speckle copies"]
    assert "of cell 45 repeats" in found["repeats"]


@pytest.mark.parametrize("law", ["wide lognormal", "heavy pareto", "pas"])
def test_a_tail_too_heavy_for_an_acf_is_no_excuse_for_a_texture_ten_times_as_fast(judge, law):
    result = judge(tables(law), lambda rng: speckled(rng, renewal(rng, law, decorrelation_s=0.005)))
    assert not result.passed, str(result)


def test_a_law_that_no_method_of_ours_can_make_is_still_a_theory(judge):
    scenario = tables(texture={"shape": 0.01})
    with pytest.raises(InputError, match="no method"):
        fit_model(load_scenario(scenario))
    assert "intensity law" in failures(judge(scenario, RIGHT["renewed spiky k"][1]))


@pytest.mark.parametrize(
    ("shape", "decorrelation_s", "untested"),
    [
        ((400, 1), 1, ["law", "ACF", "Doppler width"]),
        ((16384, 4), 2, ["law", "ACF"]),
        ((256, 2048), 100, ["ACF"]),
        ((1, 20000), 0.05, ["ACF", "Doppler width"]),
    ],
)
def test_too_few_samples_are_inconclusive(judge, shape, decorrelation_s, untested):
    def make(rng):
        longer = (max(shape[0], 64) * 2, shape[1])
        return speckled(rng, renewal(rng, "k", longer, decorrelation_s))[: shape[0]]

    result = judge(tables(cells=shape[1], decorrelation_s=decorrelation_s), make)
    assert (result.verdict, result.to_dict()["untested"]) == ("inconclusive", untested), str(result)
    assert untested[-1] in result.summary()
