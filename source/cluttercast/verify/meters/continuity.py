"""Breaks that show in the samples themselves: one at any pulse, or one at the same place in every frame.

Both watch the roughness, 1 − cos of the phase advance between neighbouring pulses less the Doppler centre's.
It lies between 0 and 2, is small while the speckle runs on, and averages 1 across a break. Chernoff's
bound gives the limits: from the law of the advance in pure speckle, and otherwise from its mean alone.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from cluttercast.measure.lags import phase_correlation, present
from cluttercast.model.timeline import LiveValues
from cluttercast.verify.checks import Check, Curve, judged, unchecked
from cluttercast.verify.meters.batches import Mix, Piece
from cluttercast.verify.theory import PHASE_ALLOWANCE, Theory

BREAKS, JOINS = "breaks", "frame joins"
_LONGEST_FOLD = 1 << 16
#: For a pass to mean something, a break must clear the limit by this many of its standard deviations.
_SURE = 2.5
_TILTS = np.geomspace(1e-4, 30, 200)
_ADVANCES = np.geomspace(1e-4, np.pi, 500)
_GAPS = np.geomspace(1e-7, 1, 500)


@dataclass
class _Roughness:
    total: float = 0.0
    pulses: int = 0
    worst: float = -1.0
    worst_pulse: int = 0


class Continuity:
    def __init__(self, theory: Theory, mix: Mix) -> None:
        self._theory, self._mix = theory, mix
        self._frame = theory.scenario.radar.pulses_per_frame
        self._runs: dict[LiveValues, _Roughness] = {}
        self._folded = np.zeros((2, min(self._frame, _LONGEST_FOLD)))
        self._pairs = 0

    def add(self, piece: Piece, products: np.ndarray) -> None:
        """`products` are of neighbouring pulses, and end where the piece does."""
        if not len(products):
            return
        pairs = present(products, 1)
        roughness = (pairs - products.sum(1).real) / products.shape[1]
        pulses = piece.first_pulse + len(piece.level) - len(products) + np.arange(len(products))
        self._pairs += int(pairs.sum())
        run = self._runs.setdefault(piece.setting, _Roughness())
        run.total += roughness.sum()
        run.pulses += len(roughness)
        if roughness.max() > run.worst:
            run.worst, run.worst_pulse = roughness.max(), pulses[roughness.argmax()]
        places = pulses % self._frame
        near = places < _LONGEST_FOLD
        np.add.at(self._folded[0], places[near], roughness[near])
        np.add.at(self._folded[1], places[near], 1)

    def checks(self, smooth: float, *, rounded: bool) -> list[Check]:
        """`smooth` is the mean roughness that theory expects."""
        if not self._pairs:
            return [unchecked(name, "no two consecutive samples have a phase") for name in (BREAKS, JOINS)]
        theory, runs = self._theory, self._runs.values()
        pulses, cells = sum(run.pulses for run in runs), float(len(theory.cells))
        heard = self._pairs / (pulses * cells)
        pure = not (theory.coupling or theory.lines.vary or rounded or self._mix.table()[0].min() < 1)
        if not pure:
            cells = theory.states(1, cells)  # The texture and the shares then have a say in the phase.

        risk = theory.risk / pulses
        means = [max(run.total / run.pulses, smooth) for run in runs]
        limits = [_limit(mean, cells, risk, pure=pure) for mean in means]
        run, mean, limit = max(zip(runs, means, limits, strict=True), key=lambda row: row[0].worst / row[2])
        curve = Curve.of(max(run.worst, 0), x=run.worst_pulse, expected=mean, high=limit)
        dropped = heard * (1 - phase_correlation(theory.speckle_acf(self._frame + 1)))
        sharp = max(limits) < dropped - _SURE * np.sqrt(0.5 / cells)
        why = "a lost frame would not show: too few cells, or speckle too fast, slow or noisy"
        return [
            judged(BREAKS, curve, sharp=sharp, note="roughest step, into pulse {x:.0f}", why=why),
            self._joins(max(sum(run.total for run in runs) / pulses, smooth), cells, heard),
        ]

    def _joins(self, mean: float, cells: float, heard: float) -> Check:
        theory = self._theory
        places = np.flatnonzero(self._folded[1])
        sums, counts = self._folded[:, places]
        if self._frame == 1:
            return unchecked(JOINS, "every pulse is a join; the Doppler checks cover them")
        frames = max(1, counts.min() / max(1, theory.speckle_time / self._frame))
        # The texture is all but the same at every place in a frame, so its slow changes do not count.
        limit = _limit(1.05 * mean, cells * frames, theory.risk / len(places), pure=False)
        at = int(np.argmax(sums / counts))
        curve = Curve.of(max(sums[at] / counts[at], 0), x=places[at], expected=mean, high=limit)
        why = "a restart would not show: too few frames, or speckle too fast or noisy"
        sharp = limit < heard - _SURE * np.sqrt(0.5 / (cells * frames)) and places[0] == 0
        return judged(
            JOINS, curve, sharp=sharp, note="roughest mean step, into pulse {x:.0f} of a frame", why=why
        )


def _limit(mean: float, count: float, risk: float, *, pure: bool) -> float:
    """The value that an average of `count` roughnesses passes with at most this chance."""
    mean = min(mean + PHASE_ALLOWANCE, 2)
    values, weights = np.array([0.0, 2.0]), np.array([1 - mean / 2, mean / 2])
    if pure and mean < 1:
        # The phase difference of two circular Gaussians, at the correlation that gives this mean.
        near = (1 - np.interp(mean, 1 - phase_correlation(1 - _GAPS), _GAPS)) * np.cos(_ADVANCES)
        density = (1 + near * np.arccos(-near) / np.sqrt(1 - near**2)) / (1 - near**2)
        values, weights = 1 - np.cos(_ADVANCES), density * np.gradient(_ADVANCES)
    growth = special.logsumexp(np.outer(_TILTS, values), axis=1, b=weights / weights.sum())
    return float(min(((growth - np.log(risk) / count) / _TILTS).min(), 2 + PHASE_ALLOWANCE))
