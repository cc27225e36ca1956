"""The spectrum along fast time, which is the waveform's, and along slow time, which is the speckle's.

Each is tested through its correlation, as a share of the power that the samples really had. That difference
averages zero whatever the texture did, so stretches of time that share no speckle give its spread.
"""

import numpy as np

from cluttercast.measure.lags import Pairs
from cluttercast.measure.power import intensity
from cluttercast.verify.checks import TOO_FEW, Check, Curve, judged, unchecked
from cluttercast.verify.meters.batches import normal_score, spread
from cluttercast.verify.raw.levels import NO_SAMPLES
from cluttercast.verify.raw.theory import RawPiece, RawTheory
from cluttercast.verify.sweep import narrowing

SPECTRUM, DOPPLER = "raw spectrum", "raw Doppler spectrum"
SEGMENTS = 64
_FAST_LAGS, _SLOW_LAGS = 8, 4
_FROZEN_STRIDE = 64
_ROUNDING = 2e-3
#: A spectrum that is 10% too wide moves a correlation by about 0.07.
_SHARP = 0.05


class _Correlations:
    """Sums of products at some lags, and of the clutter's energy in the samples that made them."""

    def __init__(self, expected: np.ndarray, risk: float) -> None:
        self.expected, self._risk = expected, risk / (2 * len(expected))
        self.products, self.energies = (
            np.zeros((SEGMENTS, len(expected)), complex),
            np.zeros((SEGMENTS, len(expected))),
        )
        #: The most that is known to be wrong in those sums.
        self.bias = np.zeros(len(expected))

    def check(self, name: str, x: np.ndarray, *, note: str, blurred: str) -> Check:
        is_filled, energies = self.energies.any(1), self.energies.sum(0)
        residuals = (self.products - self.expected * self.energies)[is_filled]
        errors = spread(np.stack([residuals.real, residuals.imag], -1), np.ones(len(residuals)), self._risk)
        if errors is None:
            return unchecked(name, TOO_FEW)
        by_chance = normal_score(self._risk) * np.hypot(*errors.T) * len(residuals)
        sizes = np.maximum(np.abs(energies), 1e-300)
        limits = (by_chance + self.bias) / sizes + _ROUNDING
        curve = Curve.of(np.abs(residuals.sum(0)) / sizes, x=x, high=limits)
        is_blurred = bool(np.max(self.bias / sizes) > _SHARP / 2)
        why = blurred if is_blurred else TOO_FEW
        return judged(name, curve, sharp=limits.max() < _SHARP, note=note, why=why, excused=is_blurred)


class FastLags:
    """Every whole echo has the waveform's correlation, a target's too, and noise has none."""

    def __init__(self, theory: RawTheory) -> None:
        self._theory, length, window = theory, len(theory.pulse), theory.window
        self._is_whole = len(window) == theory.fast.interval
        #: A longer lag would reach from a cell's echo into its next one.
        self._longest = min(length, theory.fast.interval - length, len(window) - 1)
        self._lags = np.unique(np.geomspace(1, max(self._longest, 1), _FAST_LAGS).round().astype(int))
        self._sums = _Correlations(theory.acf[self._lags], theory.scene.risk)
        #: The samples at each end of a row in which an echo can be cut off.
        self._head = length - 1 if window.start or theory.scene.scenario.echo_pulses else 0
        self._tail = length - 1 if window.stop < len(theory.scene.cells) + length - 1 else 0

    def add(self, piece: RawPiece) -> None:
        lines = (piece.iq.reshape(1, -1) if self._is_whole else piece.iq).astype(complex)
        power, sums = intensity(lines), self._sums
        sums.products[piece.segment] += [np.vdot(lines[:, :-lag], lines[:, lag:]) for lag in self._lags]
        sums.energies[piece.segment] += power.sum() - power.size * self._theory.powers(piece.setting)[1]
        cut = power[:, : self._head].sum() + power[:, max(power.shape[1] - self._tail, 0) :].sum()
        sums.bias += 2 * cut + self._between_targets(piece)

    def _between_targets(self, piece: RawPiece) -> np.ndarray | float:
        """Two targets may keep their phases, and then their product does not average out."""
        if len(piece.truth) < 2:
            return 0.0
        theory, model = self._theory, self._theory.scene.model
        number, cell, energy = np.array(
            [(t["id"], t["cell"], t["power"] * t["pulses"]) for t in piece.truth]
        ).T
        gain = model.reference_power(theory.scene.channel) / model.reference_power(0)
        weights = gain * np.sqrt(np.outer(energy, energy)) * (number != number[:, None])
        distances = (cell - cell[:, None]).astype(int)
        sums = [
            np.sum(weights * theory.sidelobes.take(distances + lag, mode="wrap")) for lag in (0, *self._lags)
        ]
        return sums[0] + np.array(sums[1:])

    def checks(self) -> list[Check]:
        if self._theory.is_dark.all():
            return []
        if self._longest < 1:
            return [
                unchecked(
                    SPECTRUM, "the waveform fills the interval, or the window is one sample", excused=True
                )
            ]
        note, why = (
            "error of the correlation at {x:.0f} samples",
            "the window cuts echoes off, or targets overlap",
        )
        return [self._sums.check(SPECTRUM, self._lags, note=note, blurred=why)]


class SlowLags:
    def __init__(self, theory: RawTheory) -> None:
        self._theory, scene = theory, theory.scene
        stride = 0.6 / (2 * np.pi * scene.width) if scene.width else _FROZEN_STRIDE
        self._stride = max(1, round(min(stride, scene.pulses / (SEGMENTS * _SLOW_LAGS))))
        self._near, self._far = Pairs([1]), Pairs(np.arange(1, _SLOW_LAGS + 1))
        self._lags = np.append(1, self._far.lags * self._stride)
        self._sums = _Correlations(scene.lines.mean_acf(self._lags), scene.risk)
        #: A bound on what the texture's own change takes from a correlation.
        self._drift = (
            np.abs(self._sums.expected) * np.minimum(2 * (1 - scene.acf(self._lags)), 1) * (not scene.steady)
        )

    def add(self, piece: RawPiece) -> None:
        if not piece.continues:
            self._near.forget()
            self._far.forget()
        is_lit, sums = ~self._theory.is_dark, self._sums
        sweep, some = self._theory.scene.sweep, slice(-piece.first_pulse % self._stride, None, self._stride)
        rows = sweep.steadied(piece.scaled[:, is_lit], piece.bearings)
        noise, widths = np.broadcast_to(1 - piece.share[:, is_lit], rows.shape), sweep.widths(piece.bearings)
        thinned = self._far.advance(rows[some])
        far = [(number + 1, later, earlier) for number, later, earlier in thinned]
        for at, later, earlier in [*self._near.advance(rows), *far]:
            turn = piece.setting.doppler.turn_over(-int(self._lags[at]))
            own = np.arange(len(rows))[some if at else slice(None)][-len(later) :]
            clutter = (intensity(later) + intensity(earlier)) / 2 - noise[own]
            energies = np.sum(clutter, 1, where=(later != 0) & (earlier != 0))
            # What the platform's motion takes from the correlation at these bearings is put back.
            lost = sums.expected[at] * energies @ (1 - narrowing(widths[own], self._lags[at]))
            sums.products[piece.segment, at] += turn * (later * earlier.conj()).sum() + lost
            sums.energies[piece.segment, at] += energies.sum()
            sums.bias[at] += self._drift[at] * energies.sum()

    def checks(self) -> list[Check]:
        scene = self._theory.scene
        if self._theory.is_dark.all():
            return []
        if scene.coupling or scene.lines.vary:
            return [
                unchecked(DOPPLER, "the spectrum moves with the texture, or with its shares", excused=True)
            ]
        if not self._sums.energies.any():
            return [unchecked(DOPPLER, NO_SAMPLES)]
        note, why = "error of the correlation at {x:.3g} s", "the texture changes too fast beside the speckle"
        return [self._sums.check(DOPPLER, self._lags / scene.prf_hz, note=note, blurred=why)]
