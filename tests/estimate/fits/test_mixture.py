"""The quick theory that steers the fit of several lines."""

from dataclasses import replace

import numpy as np
import pytest

from cluttercast import load_scenario
from cluttercast.estimate.fits import line_table
from cluttercast.estimate.fits.line_table import LineTable
from cluttercast.estimate.fits.mixture import Mixture, Setting
from cluttercast.estimate.simulation import simulate
from cluttercast.estimate.statistics.dwells import DwellPlan, measure_dwells
from cluttercast.model.laws import make_law

LAW = make_law("gamma", shape=2)
TABLE = LineTable(
    np.array(
        [
            [0.03, np.log(0.02), 0.0, 0.5, np.log(900), 0.3, 0.1, 0, 0, -0.2, 0],
            [0.15, np.log(0.03), -2.0, 1.2, np.log(600), -0.6, 0.5, 0.8, 1, 0.7, 0.4],
        ]
    ),
    log_time=np.log(800),
)


@pytest.fixture(scope="module")
def sea():
    """The table's dwells as the generator makes them, and the theory under the same texture and noise."""
    tables = {
        "texture": {"law": "gamma", "shape": 2, "acf": {"decorrelation_s": 1}},
        "speckle": TABLE.speckle_keys(LAW, 1000),
        "noise": {"cnr_db": 20},
    }
    iq = simulate(load_scenario(tables), cells=512, pulses=4096)[0].T
    plan = DwellPlan.for_sea(iq[:16], speckle_pulses=8)
    setting = Setting(
        plan, LAW, lambda lags: np.exp(-lags / 1100), clutter=np.ones(1), noise=np.array([0.01])
    )
    return measure_dwells(iq, plan), Mixture(setting, count=2, points=4096)


def test_theory_foresees_the_generators_dwells(sea):
    dwells, mixture = sea
    assert dwells.misfit_db(mixture.predict(TABLE).statistics.flat()) < 0.7
    steady = TABLE.rows.copy()
    steady[:, line_table.SPREAD] = 0
    assert dwells.misfit_db(mixture.predict(replace(TABLE, rows=steady)).statistics.flat()) > 1


def test_slopes_are_those_of_the_statistics(sea):
    dwells, mixture = sea
    slopes = mixture.predict(TABLE).slopes() * dwells.weights[:, None]
    for index, wanted in enumerate(slopes.T):
        move = np.eye(slopes.shape[1])[index] * (1e-3 if index in (0, line_table.COLUMNS) else 0.05)
        above, below = (
            mixture.predict(LineTable.of_vector(TABLE.vector() + sign * move)).statistics.flat()
            for sign in (1, -1)
        )
        found = (above - below) / (2 * move.max()) * dwells.weights
        assert np.linalg.norm(found - wanted) < 0.15 * np.linalg.norm(found) + 0.005, index
