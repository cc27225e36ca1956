"""How often the intensity exceeds each level: as counted, and as the scenario's law has it.

Each sample is taken over the mean of its own cell, bearing and moment. Its law then depends only on its
clutter-to-noise ratio, so the theory is a mixture of one curve for each ratio, weighted as the samples were.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from cluttercast.measure.power import decibels
from cluttercast.model import intensity
from cluttercast.model.laws import Constant, Law
from cluttercast.model.scores import Floats
from cluttercast.model.timeline import LiveValues
from cluttercast.scope.echoes import Echoes

LEVELS_DB = np.arange(-10, 41)
#: A sample between two of these ratios counts in part for each.
_CNR_STEP_DB = 0.5
_CNRS_DB = np.arange(-100, 60 + _CNR_STEP_DB, _CNR_STEP_DB)
_MOST_SAMPLES = 1 << 14
#: In ci16, a mean of fewer squared steps than this shows the rounding and not the law.
_LEAST_STEPS = 100

Spans = Sequence[tuple[range, LiveValues]]


class Exceedance:
    def __init__(self, echoes: Echoes) -> None:
        self._echoes = echoes
        self._law, self._caveat = _law_of(echoes)
        self._curve = cache(self._curve_at)
        self._cnr_db: float | None = None
        self._calls = 0
        self._start_again()

    def add(
        self, pulses: range, power: np.ndarray, *, is_free: np.ndarray, spans: Spans, step: float
    ) -> None:
        """Count some of `power`, (pulse, cell), in the free cells. `step` is that of ci16, or 0."""
        echoes, cells = self._echoes, np.flatnonzero(is_free)
        self._calls += 1
        # Which samples count never depends on their values. Far-apart pulses tell the most.
        thinning = math.ceil(len(cells) / _MOST_SAMPLES) or 1
        cells = cells[self._calls % thinning :: thinning]
        if not (len(cells) and spans):
            return
        if (cnr_db := spans[-1][1].cnr_db) != self._cnr_db:
            self._cnr_db = cnr_db
            self._start_again()
        stride = math.ceil(len(pulses) * len(cells) / _MOST_SAMPLES)
        clutter, noise = self._means(pulses[::stride], spans)
        known = clutter > 0
        power = power[::stride][known][:, cells]
        clutter, noise = np.outer(clutter[known], echoes.mean_clutter[cells]), noise[known, None]
        mean = clutter + noise
        if echoes.injected:
            finite = power[np.isfinite(power)]
            mean[:] = finite.mean(dtype=float) if finite.size else 0
        # Sums of echoes by FFT are good to 1e-7 of the strongest in amplitude, so fainter cells are rounding.
        least = max(_LEAST_STEPS * step**2, 1e-10 * mean.max(initial=0) if echoes.reach else 0)
        counts = (mean > least) & ~np.isnan(power)
        self._count(power[counts] / mean[counts], (clutter / np.maximum(noise, 1e-300))[counts])

    def curves(self) -> dict[str, Any]:
        """Plain values for JSON. `theory` is None where none holds, and `caveat` then says why."""
        samples, theory = int(self._counts.sum()), None
        if self._law and samples:
            used = np.flatnonzero(self._weights)
            theory = (
                self._weights[used] @ [self._curve(index) for index in used.tolist()] / samples
            ).tolist()
        return {
            "levels_db": LEVELS_DB.tolist(),
            "samples": samples,
            "above": np.cumsum(self._counts[::-1])[-2::-1].tolist(),
            "theory": theory,
            "caveat": self._caveat,
        }

    def _start_again(self) -> None:
        self._counts, self._weights = np.zeros(len(LEVELS_DB) + 1, np.int64), np.zeros(len(_CNRS_DB))

    def _means(self, pulses: range, spans: Spans) -> tuple[Floats, Floats]:
        """For each pulse, the clutter's gain and the noise's power. 0 if they are unknown, or changing."""
        echoes, numbers = self._echoes, np.array(pulses)
        clutter, noise, beam = np.zeros(len(pulses)), np.zeros(len(pulses)), echoes.model.beam
        for span, live in spans:
            settled = max(span.start, live.first_pulse + echoes.model.scenario.echo_pulses)
            own = (numbers >= settled) & (numbers < span.stop - echoes.lag) & (live.cnr_db == self._cnr_db)
            clutter[own], noise[own] = live.gain**2, live.noise_gain**2
        if beam.swing_db:
            turned_deg = beam.geometry.step_deg * (numbers - pulses.start)
            clutter *= 10 ** (beam.gain_db(beam.geometry.azimuth_deg(pulses.start) + turned_deg) / 10)
        return clutter, noise

    def _count(self, ratios: Floats, cnrs: Floats) -> None:
        passed = np.clip(np.ceil(decibels(ratios, 1e-30)) - LEVELS_DB[0], 0, len(LEVELS_DB))
        self._counts += np.bincount(passed.astype(int), minlength=len(self._counts))
        places = np.minimum((decibels(cnrs, 1e-10) - _CNRS_DB[0]) / _CNR_STEP_DB, len(_CNRS_DB) - 1)
        below = places.astype(int)
        upper = np.bincount(below, places - below, len(_CNRS_DB))
        self._weights += np.bincount(below, minlength=len(_CNRS_DB)) - upper + np.roll(upper, 1)

    def _curve_at(self, index: int) -> Floats:
        assert self._law
        noise = 1 / (1 + 10 ** (_CNRS_DB[index] / 10))
        return intensity.exceedance(self._law, 10 ** (LEVELS_DB / 10), 1 - noise, noise)


def _law_of(echoes: Echoes) -> tuple[Law | None, str | None]:
    """The texture's law in the cells that are shown, and what a reader of the curve must know."""
    scenario, law = echoes.model.scenario, echoes.model.law(echoes.channel)
    if echoes.injected:
        return None, "No theory: the input's law is unknown. Levels are over the measured mean of all cells."
    if 2 * echoes.reach >= scenario.frame_cells:
        return None, "No theory, and the mean is rough: the compressed pulse outlasts the pulse interval."
    if not law.variance:
        return Constant(), None
    if echoes.reach or scenario.radar.range_cells > scenario.frame_cells:
        return None, "No theory: a compressed cell sums the textures of several cells."
    if not math.isfinite(law.mean):
        return law, "This law has no mean, so levels are over the power that the scenario names."
    if echoes.model.misses:
        return law, "The theory is the law that was asked for. The fit has misses, so the samples may differ."
    return law, None
