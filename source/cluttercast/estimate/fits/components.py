"""Fits as many Doppler lines as help, to a sea for which one is not enough.

The quick theory in `mixture` steers the search, and the generator corrects it: after each fit the clone is
simulated and measured as the recording was, and the aim is moved by what the theory got wrong.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from cluttercast.estimate.fits.line_search import Candidate, LineSearch
from cluttercast.estimate.fits.line_table import LineTable
from cluttercast.estimate.fits.mixture import Setting
from cluttercast.estimate.fits.one_line import one_line_is_enough
from cluttercast.estimate.simulation import simulate
from cluttercast.estimate.statistics.dwells import DwellPlan, Dwells, measure_dwells
from cluttercast.estimate.statistics.measurement import Measurement
from cluttercast.model import ClutterModel, fit_model
from cluttercast.model.distortion import Distortion
from cluttercast.model.shares import PER_DB
from cluttercast.scenario import Scenario, load_scenario
from cluttercast.scenario.limits import DECIBELS

MOST_LINES = 7
#: No line is added below this misfit. One is kept only if those up to it remove a part of this size, in
#: squares, so that a miss which no line can mend hides no others.
_CLOSE_DB, _WORTH_DB = 0.45, 0.38
#: Several lines must leave at most this share of the misfit of one.
_MOST_LEFT = 0.6
#: Samples in a simulation while lines are added, and in each of the last rounds.
_ROUGH_SAMPLES, _FINE_SAMPLES, _FINE_ROUNDS = 1 << 20, 1 << 23, 3
_DWELLS_IN_A_CELL = 64
#: The share of each correction that is taken, since a simulation has its own scatter.
_TRUST = 0.7
#: Cells weaker than this, beside the strong ones, are raised to it.
_WEAKEST_CELL = 0.03


def with_components(one_line: Scenario, measured: Measurement, speckle_pulses: int) -> Scenario:
    """The scenario with several lines in place of its one, or itself if they would do no better."""
    plan = DwellPlan.for_sea(measured.excerpt, speckle_pulses)
    clone, powers = _simulated(one_line, plan, _ROUGH_SAMPLES)
    if one_line_is_enough(measured.excerpt, clone):
        return one_line
    fitter = _Fitter(fit_model(one_line), plan, measured)
    table = fitter.grown()
    if len(table.rows) == 1:
        return one_line
    best = fitter.polished(table)
    helps = best.misfit_db < _MOST_LEFT * fitter.dwells.misfit_db(fitter.statistics_of(clone, powers))
    return fitter.scenario_of(best.table) if helps else one_line


def _simulated(scenario: Scenario, plan: DwellPlan, samples: int) -> tuple[np.ndarray, np.ndarray]:
    """(cells, pulses), with each cell at unit mean power, and the powers that they had."""
    pulses = _DWELLS_IN_A_CELL * plan.length
    iq, power = simulate(scenario, cells=samples // pulses, pulses=pulses, apart=True)
    return np.multiply(iq.T, (power**-0.5).astype(np.float32)[:, None], order="C"), power


class _Fitter:
    def __init__(self, one_line: ClutterModel, plan: DwellPlan, measured: Measurement) -> None:
        self._model, self._plan = one_line, plan
        powers = np.sort(measured.excerpt_power)
        self._strong = np.quantile(powers, 0.9)
        self.dwells = dwells = self._measured(measured.excerpt_for_lines, measured.excerpt_power)
        levels, noise_shares = self._levels(powers), np.minimum(one_line.noise_power / powers, 0.999)
        setting = Setting(
            plan,
            one_line.law(),
            texture_acf=_score_acf(one_line),
            clutter=levels * (1 - noise_shares),
            noise=levels * noise_shares,
        )
        self._search = LineSearch(setting, aim=dwells.statistics.flat(), weights=dwells.weights)

    def grown(self) -> LineTable:
        """Lines are added until two in a row have not helped. The fewest that do about as well are taken."""
        search, speckle, prf_hz = (
            self._search,
            self._model.scenario.speckle,
            self._model.scenario.radar.prf_hz,
        )
        fits = [
            search.refined(search.first(speckle.doppler_hz / prf_hz, (speckle.doppler_std_hz or 0) / prf_hz))
        ]
        while len(fits) < MOST_LINES and fits[-1].misfit_db > _CLOSE_DB:
            if len(fits) > 2 and np.hypot(fits[-1].misfit_db, _WORTH_DB) > fits[-3].misfit_db:
                break
            self._correct(fits[-1].table, _ROUGH_SAMPLES)
            fits.append(search.with_one_more(fits[-1].table))
        least_db = min(fit.misfit_db for fit in fits)
        return next(fit.table for fit in fits if fit.misfit_db < np.hypot(least_db, _WORTH_DB))

    def polished(self, table: LineTable) -> Candidate:
        """The best of a few more rounds, with the misfit that its simulation has."""
        tried = [Candidate(table, self._correct(table, _FINE_SAMPLES))]
        for _ in range(_FINE_ROUNDS):
            table = self._search.refined(table).table
            tried.append(Candidate(table, self._correct(table, _FINE_SAMPLES)))
        return min(tried, key=lambda candidate: candidate.misfit_db)

    def scenario_of(self, table: LineTable) -> Scenario:
        scenario = self._model.scenario
        tables: dict[str, Any] = scenario.to_dict()
        tables["speckle"] = table.speckle_keys(self._model.law(), scenario.radar.prf_hz)
        if noise := tables.get("noise"):
            noise["cnr_db"] = round(
                float(np.clip(noise["cnr_db"] - table.log_noise_gain / PER_DB, *DECIBELS)), 2
            )
        return load_scenario(tables)

    def _correct(self, table: LineTable, samples: int) -> float:
        """Move the aim by what theory gets wrong about this table, and return the table's true misfit."""
        found = self.statistics_of(*_simulated(self.scenario_of(table), self._plan, samples))
        search = self._search
        aim = self.dwells.statistics.flat() - (found - search.predict(table).statistics.flat())
        search.aim += _TRUST * (aim - search.aim)
        return self.dwells.misfit_db(found)

    def statistics_of(self, segments: np.ndarray, powers: np.ndarray) -> np.ndarray:
        """Flat, of segments at unit power that had these powers."""
        return self._measured(segments, powers).statistics.flat()

    def _measured(self, segments: np.ndarray, powers: np.ndarray) -> Dwells:
        return measure_dwells(segments * np.sqrt(self._levels(powers), dtype=np.float32)[:, None], self._plan)

    def _levels(self, powers: np.ndarray) -> np.ndarray:
        """Cells keep their relative powers, or the weak ones' noise would pass for the strong ones' skirt."""
        return np.maximum(powers / self._strong, _WEAKEST_CELL)


def _score_acf(model: ClutterModel) -> Callable[[np.ndarray], np.ndarray]:
    """The correlation of the texture's normal scores, at lags in pulses."""
    law, prf_hz = model.law(), model.scenario.radar.prf_hz
    if not law.variance:
        return np.ones_like
    distortion = Distortion(law.at_score, law.variance)
    return lambda lags: distortion.inverse(model.acf(lags / prf_hz))
