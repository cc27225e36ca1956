"""Finds and removes what the receiver added: a DC offset and unequal I and Q."""

from dataclasses import dataclass

import numpy as np

from cluttercast.estimate.intake.first_pass import MIN_PULSES, PARTS, Survey, coarse
from cluttercast.measure.power import intensity
from cluttercast.measure.spectra import whole_windows

#: A fault is corrected only if it stands this many standard errors clear of zero: subtracting a chance
#: mean would fill in the quiet spells of a spiky sea.
_SIGNIFICANCE = 4.0
#: A cell has a steady echo of its own if its mean's power is this many times its sampling variance.
_STEADY_RATIO = 25.0
_STEADY_MIN_PULSES = 2048


@dataclass(frozen=True)
class Receiver:
    """The correction y = gain · (d − leak · conj(d)), with d = x − offset of the cell."""

    common_offset: complex
    offsets: np.ndarray
    #: E[d²] / E|d|², which is 0 when I and Q are balanced.
    imbalance: complex

    @property
    def gain_db(self) -> float:
        """Power in Q over power in I."""
        return float(10 * np.log10((1 - self.imbalance.real) / (1 + self.imbalance.real)))

    @property
    def phase_deg(self) -> float:
        """How far I and Q are from quadrature."""
        return float(np.degrees(np.arcsin(self.imbalance.imag / np.sqrt(1 - self.imbalance.real**2))))

    @property
    def steady_cells(self) -> int:
        return int(np.count_nonzero(self.offsets != self.common_offset))

    def _terms(self) -> tuple[complex, float]:
        """The leak, and the gain that keeps the mean power."""
        leak = self.imbalance / (1 + np.sqrt(1 - abs(self.imbalance) ** 2))
        return leak, np.sqrt(1 + abs(leak) ** 2) / (1 - abs(leak) ** 2)

    def correct(self, iq: np.ndarray, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Correct samples whose last axis runs over those cells."""
        centred = iq - self.offsets[cells] if self.offsets.any() else iq
        if not self.imbalance:
            return centred
        leak, gain = self._terms()
        corrected = centred.conj()
        corrected *= -leak
        corrected += centred
        corrected *= gain
        return corrected

    def powers(self, survey: Survey) -> np.ndarray:
        """Sums of the corrected |x|², (parts, cells), from the raw sums."""
        offsets, (leak, gain) = self.offsets, self._terms()
        power = survey.powers - 2 * (survey.sums * offsets.conj()).real + survey.counts * intensity(offsets)
        square = survey.squares - 2 * survey.sums * offsets + survey.counts * offsets**2
        return gain**2 * ((1 + abs(leak) ** 2) * power - 2 * (np.conj(leak) * square).real)


def find_receiver(survey: Survey, pulses: int) -> Receiver:
    """Measure both faults, weighting quiet spells up so that a few spikes do not decide them."""
    offsets, common = _offsets(survey, pulses)
    blocks = whole_windows(survey.excerpt - offsets[survey.excerpt_cells, None], MIN_PULSES)
    power = intensity(blocks).mean(1)
    mean = min(power.mean(), 100 * np.quantile(power, 0.9)) or power.mean()
    imbalance = _significant_ratio((blocks**2).mean(1), power, 1 / (power + mean / 4))
    return Receiver(common, offsets, imbalance)


def _offsets(survey: Survey, pulses: int) -> tuple[np.ndarray, complex]:
    blocks = whole_windows(survey.excerpt, MIN_PULSES)
    spread = blocks.var(1)
    weights = 1 / (spread + max(survey.quantum**2, 1e-12 * (np.quantile(spread, 0.99) or spread.mean())))
    common = _significant_ratio(blocks.mean(1), np.ones(len(blocks)), weights)
    offsets = np.full(len(survey.live), common)
    if len(offsets) > 1 and pulses >= _STEADY_MIN_PULSES:
        counts = np.maximum(survey.counts.sum(0), 1)
        means = survey.sums.sum(0) / counts
        scatter = coarse(survey.sums - survey.counts * means)
        variance = intensity(scatter).sum(0) / counts**2 * PARTS / (PARTS - 1)
        # The second term keeps the error of the common offset from marking every cell.
        floor = 1e-4 * (survey.powers.sum(0) / counts - intensity(means))
        steady = survey.live & (intensity(means - common) > _STEADY_RATIO * variance + floor)
        offsets[steady] = means[steady]
    return offsets, common


def _significant_ratio(values: np.ndarray, scales: np.ndarray, weights: np.ndarray) -> complex:
    """Σ w·value / Σ w·scale, or 0 if chance explains it. Batches allow for correlated neighbours."""
    total = np.sum(weights * scales)
    ratio = np.sum(weights * values) / total
    batches = np.array([batch.sum() for batch in np.array_split(weights * (values - ratio * scales), 32)])
    error = np.sqrt(intensity(batches).sum()) / total
    return complex(ratio) if abs(ratio) > _SIGNIFICANCE * error else 0j
