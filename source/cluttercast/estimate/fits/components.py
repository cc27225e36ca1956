"""Decides whether a sea needs several Doppler lines, and fits as many as help.

The quick theory in `mixture` steers the search, and the generator corrects it: after each fit the clone is
simulated and measured as the recording was, and the aim is moved by what the theory got wrong.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from cluttercast.estimate.fits.line_search import Candidate, LineSearch
from cluttercast.estimate.fits.line_table import LineTable
from cluttercast.estimate.fits.mixture import Setting
from cluttercast.estimate.simulation import simulate
from cluttercast.estimate.statistics.dwells import DwellPlan, Dwells, measure_dwells
from cluttercast.estimate.statistics.measurement import Measurement
from cluttercast.measure.detectors import detector_figures
from cluttercast.model import ClutterModel, fit_model
from cluttercast.model.distortion import Distortion
from cluttercast.model.shares import PER_DB
from cluttercast.scenario import Scenario, load_scenario
from cluttercast.scenario.limits import DECIBELS

MOST_LINES = 7
#: No line is added below this misfit, and a line is kept only if those up to it remove this much.
_CLOSE_DB, _WORTH_DB = 0.45, 0.1
#: Several lines must leave at most this share of the misfit of one.
_MOST_LEFT = 0.6
#: Samples in a simulation while lines are added, and in each of the last rounds.
_ROUGH_SAMPLES, _FINE_SAMPLES, _FINE_ROUNDS = 1 << 20, 1 << 23, 3
_DWELLS_IN_A_CELL = 64
#: The share of each correction that is taken, since a simulation has its own scatter.
_TRUST = 0.7
#: Cells weaker than this, beside the strong ones, are raised to it.
_WEAKEST_CELL = 0.03

#: One line is enough if the detectors' figures are within these.
_ENOUGH_DB, _ENOUGH_RATIO = 1.0, 2.0
#: For the levels from the median to 0.1%: how far below its peak the spectrum is compared, and the root mean
#: square miss there that shows more lines. Further down, the splashes of jumps in power would show too.
_DEPTHS_DB, _SHOWING_DB = np.array([40, 30, 25, 25]), np.array([1.3, 1.0, 1.0, 1.0])
#: The matched filter takes no notice of splashes, so it shows a line however faint.
_SHOWING_RATIO = 2.5


def with_components(one_line: Scenario, measured: Measurement, speckle_pulses: int) -> Scenario:
    """The scenario with several lines in place of its one, or itself if they would do no better."""
    plan = DwellPlan.for_sea(measured.excerpt, speckle_pulses)
    clone, powers = _simulated(one_line, plan, _ROUGH_SAMPLES)
    if _is_enough(measured.excerpt, clone, plan):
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
    return (iq * (power**-0.5).astype(np.float32)).T, power


def _is_enough(recording: np.ndarray, clone: np.ndarray, plan: DwellPlan) -> bool:
    """Whether the detectors find the clone close, or miss in it only what no further line would give."""
    dwells, of_clone = measure_dwells(recording, plan), measure_dwells(clone, plan)
    figures, chance = detector_figures(recording, clone), 1 + 8 / np.sqrt(dwells.count)
    ratios = np.abs(np.log(np.maximum([figures.fixed, figures.cfar, figures.matched], 1e-3)))
    if figures.bins_db < _ENOUGH_DB * chance and not (ratios > np.log(_ENOUGH_RATIO) * chance).any():
        return True
    theirs, ours = (side.statistics.levels[1:5] / PER_DB for side in (dwells, of_clone))
    floors = (theirs.max(1) - _DEPTHS_DB)[:, None]
    misses_db = np.sqrt(np.mean((np.maximum(theirs, floors) - np.maximum(ours, floors)) ** 2, axis=1))
    return not ((misses_db > _SHOWING_DB * chance).any() or figures.matched > _SHOWING_RATIO * chance)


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
            if len(fits) > 2 and fits[-1].misfit_db > fits[-3].misfit_db - _WORTH_DB:
                break
            self._correct(fits[-1].table, _ROUGH_SAMPLES)
            fits.append(search.with_one_more(fits[-1].table))
        least_db = min(fit.misfit_db for fit in fits)
        return next(fit.table for fit in fits if fit.misfit_db < least_db + _WORTH_DB)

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
